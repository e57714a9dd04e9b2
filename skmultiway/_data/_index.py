"""A pandas index of any type as arrays and builtins, which a model can store, and the way back."""

import ast
import datetime
import decimal
import fractions
import pathlib
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from skmultiway._utils import Array, import_extra

StoredIndex: TypeAlias = dict[str, Any]

# Labels of these types are stored as their text. Those of any other type come back as text.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),  # it is a date too
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "bytes": (bytes, ast.literal_eval),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "fraction": (fractions.Fraction, fractions.Fraction),
    "path": (pathlib.PurePath, pathlib.Path),
    "uuid": (uuid.UUID, uuid.UUID),
}


def plain(labels: Any) -> Array:
    """Copy labels into an array that needs no other package to unpickle; other objects as text."""
    labels = np.array(labels)
    if labels.dtype != object:
        return labels
    if not all(isinstance(label, str | int | float | tuple | None) for label in labels):
        return labels.astype(str)
    return np.fromiter(map(_builtin, labels), dtype=object, count=len(labels))


def _builtin(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_builtin, label))
    if isinstance(label, np.number | np.bool_ | np.str_) and label.dtype.kind != "m":
        return label.item()
    return label if type(label) in (str, int, float, bool, type(None)) else str(label)


def store_index(index: Any) -> StoredIndex:
    """Return all that ``restore_index`` needs."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.MultiIndex):
        levels = [store_index(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"kind": "multi", "levels": levels, "names": list(map(_builtin, index.names))}
    if isinstance(index, pandas.CategoricalIndex):
        parts = {"codes": np.array(index.codes), "ordered": bool(index.ordered)}
        return {"kind": "categories", "categories": store_index(index.categories), **parts}
    if isinstance(index, pandas.IntervalIndex):
        ends = [store_index(index.left), store_index(index.right)]
        return {"kind": "intervals", "ends": ends, "closed": index.closed}
    if isinstance(index, pandas.PeriodIndex):
        ordinals = np.array(index.array.asi8)
        return {"kind": "periods", "ordinals": ordinals, "dtype": str(index.dtype)}
    if isinstance(index, pandas.DatetimeIndex):
        return {
            "kind": "times",
            "values": np.array(index if index.tz is None else index.tz_convert(None)),
            "zone": _zone(index),
            "step": index.freqstr,
        }
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return {"kind": "numbers", "values": np.array(index)}
    labels = index.to_numpy(object)
    if isinstance(index.dtype, np.dtype):
        types = [_type_of(label) for label in labels]
    else:  # pandas' own strings and numbers, which have their own marks for a missing label
        labels, types = np.where(index.isna(), None, labels), []
    values = [_builtin(label) for label in labels]
    return {"kind": "objects", "values": values, "types": types, "dtype": str(index.dtype)}


def _type_of(label: Any) -> str | None:
    if isinstance(label, str):
        return None
    return next((name for name, (kind, _) in _FROM_TEXT.items() if isinstance(label, kind)), None)


def _zone(index: Any) -> str | None:
    """Return the name of the time zone; for one without a name, its offset, or else UTC."""
    if index.tz is None:
        return None
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    if name is None and (offset := index.tz.utcoffset(None)) is not None:
        name = str(datetime.timezone(offset))
    return name or "UTC"


def restore_index(stored: StoredIndex) -> Any:
    """Return a new index. Only a ``MultiIndex`` has its names."""
    pandas, kind = import_extra("pandas", "A table"), stored["kind"]
    if kind == "multi":
        levels = [restore_index(level) for level in stored["levels"]]
        return pandas.MultiIndex.from_arrays(levels, names=stored["names"])
    if kind == "categories":
        categories = restore_index(stored["categories"])
        return pandas.CategoricalIndex(
            pandas.Categorical.from_codes(stored["codes"], categories, stored["ordered"])
        )
    if kind == "intervals":
        left, right = map(restore_index, stored["ends"])
        return pandas.IntervalIndex.from_arrays(left, right, stored["closed"])
    if kind == "periods":
        periods = pandas.arrays.PeriodArray(stored["ordinals"], dtype=stored["dtype"], copy=True)
        return pandas.PeriodIndex(periods)
    if kind == "times":
        times = pandas.DatetimeIndex(stored["values"], copy=True)
        if stored["zone"] is not None:
            times = times.tz_localize("UTC").tz_convert(stored["zone"])
        with suppress(ValueError):  # the name of a step does not hold its holidays
            times.freq = stored["step"]
        return times
    if kind == "numbers":
        return pandas.Index(stored["values"], copy=True)
    labels = list(stored["values"])
    for level, name in enumerate(stored["types"]):
        if name is not None:
            with suppress(ValueError):  # as for pandas' NaT, which then stays text
                labels[level] = _FROM_TEXT[name][1](labels[level])
    with suppress(TypeError, ImportError):  # another version of pandas may not know the type
        return pandas.Index(labels, dtype=stored["dtype"], tupleize_cols=False)
    return pandas.Index(labels, tupleize_cols=False)
