"""Names of modes and labels of levels."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from skmultiway._data._index import StoredIndex, restore_index
from skmultiway._utils import Array, import_extra, list_briefly
from skmultiway.exceptions import MultiwayError


class Labels(NamedTuple):
    """What an input says about its modes.

    All fields are ``None`` for a plain array, and ``mode_names`` is for tables with unnamed axes.
    """

    mode_names: tuple[str, ...] | None = None
    levels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None  # of the labels; None if no mode states one
    indexes: tuple[StoredIndex | None, ...] | None = None  # the labels with their pandas types

    def of(self, mode: int) -> Array | None:
        return self.levels[mode] if self.levels else None

    def unit(self, mode: int) -> str | None:
        return self.units[mode] if self.units else None

    def stored_index(self, mode: int) -> StoredIndex | None:
        return self.indexes[mode] if self.indexes else None

    def table_index(self, mode: int, length: int, unnamed: str = "level") -> Any:
        """Return the pandas index of a table that has a row for each level of a mode."""
        pandas = import_extra("pandas", "A table")
        stored, labels = self.stored_index(mode), self.of(mode)
        if stored is not None:
            index = restore_index(stored)
        elif labels is not None:
            index = pandas.Index(labels, copy=True, tupleize_cols=False)
        else:
            index = pandas.RangeIndex(length)
        if index.nlevels > 1:
            return index
        return index.rename(self.mode_names[mode] if self.mode_names else unnamed)

    def as_keywords(self) -> dict[str, Any]:
        """Return the fields under the names that results and displays give them."""
        return {"mode_names": self.mode_names, "labels": self.levels, "units": self.units}

    def name_mode(self, mode: int) -> str:
        """Return ``"mode 1"`` or ``"mode 1 (emission)"``, for a message."""
        return f"mode {mode}" + (f" ({self.mode_names[mode]})" if self.mode_names else "")

    def name_levels(self, mode: int, levels: Iterable[int]) -> str:
        """Return the levels' numbers with their labels, for a message."""
        labels = None if self.only_counts(mode) else self.of(mode)
        return list_briefly(i if labels is None else f"{i} ({labels[i]})" for i in levels)

    def name_cell(self, cell: Iterable[int]) -> str:
        """Return the level of each mode with its label, for a message."""
        return ", ".join(self.name_levels(mode, [level]) for mode, level in enumerate(cell))

    def only_counts(self, mode: int) -> bool:
        """Tell whether a mode has no labels but the 0, 1, 2, ... that pandas gives by default."""
        labels = self.of(mode)
        return labels is None or (self.mode_names is None and is_counting(labels))

    def check_same(self, other: Labels, first_mode: int = 1) -> None:
        """Refuse ``other`` if it is labelled differently, from ``first_mode`` on."""
        if self.mode_names and other.mode_names and self.mode_names[1:] != other.mode_names[1:]:
            raise MultiwayError(
                f"X has the modes {other.mode_names}, but the fit had {self.mode_names}. "
                "Transpose or rename X to match."
            )
        for mode in range(first_mode, len(self.levels or ())):
            ours, theirs = self.of(mode), other.of(mode)
            if ours is None or theirs is None or not (differs := differ(ours, theirs)).any():
                continue
            shuffled = (find_levels(ours, theirs) >= 0).all()
            if shuffled or not (self.only_counts(mode) or other.only_counts(mode)):
                level = int(differs.argmax())
                raise MultiwayError(
                    f"X has other coordinates in {self.name_mode(mode)} than the fit had: level "
                    f"{level} is {theirs[level]}, not {ours[level]}. Select or interpolate X onto "
                    f"labels_[{mode}]."
                )


def is_counting(labels: Array) -> bool:
    return labels.dtype.kind in "iu" and bool((labels == np.arange(len(labels))).all())


def find_levels(wanted: Array, given: Array) -> Array:
    """Return where each wanted label stands among the given; -1 if it is not there exactly once.

    Labels that are the same throughout are matched by position, even if some repeat.
    """
    wanted, given = _comparable(wanted, given)
    if len(wanted) == len(given) and not differ(wanted, given).any():
        return np.arange(len(given))
    if not {wanted.dtype.kind, given.dtype.kind} <= set("fiu"):
        places: dict[Any, int] = {}
        for place, label in enumerate(given.tolist()):
            places[label] = -1 if label in places else place
        return np.array([places.get(label, -1) for label in wanted.tolist()], dtype=np.intp)
    order = np.argsort(given)
    slack: Any = _slack(wanted) if "f" in (wanted.dtype.kind, given.dtype.kind) else 0
    first = np.searchsorted(given[order], wanted - slack, "left")
    last = np.searchsorted(given[order], wanted + slack, "right")
    return np.where(last - first == 1, np.append(order, -1)[first], -1)


def differ(ours: Array, theirs: Array) -> Array:
    """Compare two labellings of one length, level by level."""
    ours, theirs = _comparable(ours, theirs)
    if ours.dtype.kind in "fiu" and theirs.dtype.kind in "fiu":
        if "f" not in (ours.dtype.kind, theirs.dtype.kind):
            return ours != theirs
        return (np.abs(ours - theirs) > _slack(ours)) | (np.isnan(ours) != np.isnan(theirs))
    # A missing label is NaN, which is unequal even to itself.
    pairs = zip(ours.tolist(), theirs.tolist(), strict=True)
    return np.array([a != b and (a == a or b == b) for a, b in pairs], dtype=bool)


def _slack(labels: Array) -> Array:
    """A wavelength that went through float32 is still the same wavelength."""
    step = np.diff(np.unique(labels[~np.isnan(labels)]).astype(float)).min(initial=np.inf)
    return np.fmin(1e-6 * np.abs(labels), 0.1 * step)


def _comparable(a: Array, b: Array) -> tuple[Array, Array]:
    """Give dates one resolution, and read the numbers and dates that a file left as text."""
    kinds = {a.dtype.kind, b.dtype.kind}
    if kinds in ({"M"}, {"m"}):
        return a.astype(np.result_type(a, b)), b.astype(np.result_type(a, b))
    if kinds & set("fiu") and kinds & set("OUT"):
        with suppress(TypeError, ValueError):
            return a.astype(float), b.astype(float)
    if kinds <= set("MOUT"):  # one moment has another text in each time zone
        with suppress(TypeError, ValueError):
            return _comparable(_as_times(a), _as_times(b))
    return a, b


def _as_times(labels: Array) -> Array:
    if labels.dtype.kind == "M":
        return labels
    times = [datetime.fromisoformat(text) for text in labels.tolist()]
    in_utc = [time.replace(tzinfo=None) - (time.utcoffset() or timedelta()) for time in times]
    return np.array(in_utc, dtype="datetime64[us]")
