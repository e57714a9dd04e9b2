"""Tables with one row per cell."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._utils import Array, check_number, format_bytes, import_extra, list_briefly, warn
from skmultiway.exceptions import MultiwayWarning
from skmultiway.io._columns import normalize, read_columns
from skmultiway.io._numbers import NumberFormat, is_number, tidy
from skmultiway.io._source import check_path, is_undecoded, naming, natural_key, open_source, quote
from skmultiway.io._workbook import as_text

if TYPE_CHECKING:
    from xarray import DataArray

# Text that a number would not give back: leading zeros, or more digits than a float holds.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")


def from_long(
    table: Any,
    modes: Sequence[Any],
    value: Any,
    *,
    decimal: str | None = None,
    na_values: Any = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    max_file_size: float = 200e6,
    memory_limit: float = 2e9,
) -> DataArray:
    """Turn a table with one row per cell into a labelled array.

    Parameters
    ----------
    table : DataFrame, dict of columns, str or path-like
        The table, or the path of a text file or .xlsx workbook that has it below a header row.
        The named levels of a DataFrame's index count as columns.
    modes : sequence of str
        The columns that say which cell a row is, in the order of the modes: the samples first.
    value : str
        The column of the cells' values.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text, if they do not show it.
    na_values : str, number or list of them, optional
        What marks a missing value, beside a blank, ``NaN``, ``NA``, ``#N/A``, a dash and the like.
    sheet : str or int, optional
        The name or number (from 0) of a workbook's sheet, if several have these columns.
    encoding : str, optional
        The code page of a text file, such as ``"cp1252"``. It is needed only if the file is not
        in Unicode and its labels go beyond ASCII.
    max_file_size : float, default=200e6
        A file of more bytes is refused before it is read.
    memory_limit : float, default=2e9
        An array of more bytes is refused.

    Returns
    -------
    xarray.DataArray
        With one mode for each of ``modes``, and NaN in the cells that have no row. Levels are
        sorted: numbers by size, names with ``s2`` before ``s10``, and pandas categories in their
        own order. Two rows for one cell are an error.

    Examples
    --------
    >>> from skmultiway.io import from_long
    >>> table = {
    ...     "wine": ["red", "red", "white"],
    ...     "judge": [1, 2, 2],
    ...     "aspect": ["nose", "nose", "nose"],
    ...     "rating": [7, 6, 9],
    ... }
    >>> X = from_long(table, ["wine", "judge", "aspect"], "rating")
    >>> X.sel(aspect="nose").values
    array([[ 7.,  6.],
           [nan,  9.]])
    """
    xarray = import_extra("xarray", "from_long")
    names = _check_names(modes, value)
    numbers = NumberFormat.check(decimal, na_values)
    memory_limit = check_number(memory_limit, "memory_limit")
    if isinstance(table, str | os.PathLike):
        path, size = check_path(table, "table"), check_number(max_file_size, "max_file_size")
        with naming(path):
            read = read_columns(open_source(path, encoding, sheet, size), list(map(str, names)))
            pivot = _Pivot(names, numbers, "line", read.line_numbers, read.delimiter, True)
            array, levels = pivot.run(read.cells, memory_limit)
    else:
        columns = _select(table, names)
        pivot = _Pivot(names, numbers, "row", range(len(columns[0])), None, False)
        array, levels = pivot.run(columns, memory_limit)
    return xarray.DataArray(array, coords=list(zip(names, levels, strict=False)), name=value)


def _check_names(modes: Any, value: Any) -> list[Any]:
    if isinstance(modes, str | set) or not isinstance(modes, Iterable):
        raise ValueError(f"modes must be a list of column names, the samples first; got {modes!r}.")
    names = [*modes, value]
    if len(names) < 2 or isinstance(value, list) or len(set(map(repr, names))) < len(names):
        raise ValueError(
            f"modes and value must name different columns, and value only one; got {names[:-1]} "
            f"and {value!r}."
        )
    return names


def _select(table: Any, names: Sequence[Any]) -> list[Any]:
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        raise ValueError(
            f"table must be a DataFrame, a dict of columns or a path; got {type(table).__name__}."
        )
    present = list(table if isinstance(table, Mapping) else table.columns)
    in_index = [name for name in getattr(getattr(table, "index", None), "names", ()) if name]
    if absent := [name for name in names if name not in present + in_index]:
        raise ValueError(
            f"The table has no column {list_briefly(map(repr, absent))}. Choose modes and value "
            f"from {list_briefly(map(repr, present + in_index), 20)}."
        )
    columns = [table[n] if n in present else table.index.get_level_values(n) for n in names]
    shapes = {name: np.shape(column) for name, column in zip(names, columns, strict=True)}
    if len(set(shapes.values())) > 1 or len(shapes[names[0]]) != 1:
        raise ValueError(f"Each name must give one column, all of one length; got shapes {shapes}.")
    return columns


@dataclass(frozen=True)
class _Pivot:
    """Turns columns, the last of which holds the values, into an array and its labels."""

    names: Sequence[Any]
    numbers: NumberFormat
    unit: str  # what a message calls a row
    row_numbers: Sequence[int]
    delimiter: str | None
    from_file: bool  # then every cell is text

    def run(self, columns: Sequence[Any], memory_limit: float) -> tuple[Array, list[Array]]:
        if not len(self.row_numbers):
            raise ValueError("The table has no rows. Check how it was exported or filtered.")
        factored = [self._factor(column, mode) for mode, column in enumerate(columns[:-1])]
        levels, codes = [pair[0] for pair in factored], [pair[1] for pair in factored]
        values = self._values(columns[-1])
        shape = tuple(map(len, levels))
        if (size := math.prod(shape) * values.itemsize) > memory_limit:
            raise ValueError(
                f"The {len(values)} rows span an array of shape {shape}, which takes "
                f"{format_bytes(size)}. Check that each of modes has few distinct labels (round "
                "measured ones), or raise memory_limit."
            )
        positions = np.ravel_multi_index(codes, shape)
        self._check_distinct(positions, levels, codes)
        array = np.full(shape, np.nan, dtype=values.dtype)
        array.reshape(-1)[positions] = values
        return array, levels

    def _where(self, column: int) -> Callable[[int], str]:
        name = self.names[column]
        return lambda row: f"{self.unit.capitalize()} {self.row_numbers[row]}, column {name!r}"

    def _values(self, column: Any) -> Array:
        if not self.from_file:
            missing, array = _find_missing(column), np.asarray(column)
            if array.dtype.kind in "fiub" and not (self.numbers.na_values or np.isinf(array).any()):
                dtype = np.float32 if array.dtype == np.float32 else np.float64
                return np.where(missing, dtype(np.nan), array.astype(dtype))
            cells = np.asarray(column, dtype=object)
            column = [
                "" if gone else as_text(cell) for cell, gone in zip(cells, missing, strict=True)
            ]
        return self.numbers.parse(column, self._where(-1), self.delimiter)

    def _factor(self, column: Any, mode: int) -> tuple[Array, Array]:
        """Return the sorted labels of a mode, and each row's level."""
        if self.from_file:
            return self._factor_text(column, mode)
        self._check_labelled(_find_missing(column), mode)
        categories = getattr(getattr(column, "dtype", None), "categories", None)
        if categories is not None:
            used, codes = np.unique(categories.get_indexer(column), return_inverse=True)
            return np.array(categories[used].tolist()), codes
        array = np.asarray(column)
        if array.dtype.kind == "O" and not any(isinstance(label, str) for label in array):
            try:
                return np.unique(array, return_inverse=True)
            except TypeError:
                pass
        if array.dtype.kind in "OUT":
            return self._factor_text([str(label) for label in array.tolist()], mode)
        return np.unique(array, return_inverse=True)

    def _factor_text(self, cells: Sequence[str], mode: int) -> tuple[Array, Array]:
        index_of: dict[str, int] = {}
        codes = np.array([index_of.setdefault(cell, len(index_of)) for cell in cells])
        texts = list(index_of)
        self._check_labelled(np.array([not normalize(text) for text in texts])[codes], mode)

        def where(text: int) -> str:
            return self._where(mode)(int(np.argmax(codes == text)))

        if self.from_file and _are_quantities(texts):
            labels = NumberFormat(self.numbers.decimal).parse(texts, where, self.delimiter)
            self._check_labelled(np.isnan(labels)[codes], mode)
            levels, merged = np.unique(labels, return_inverse=True)
            whole = (levels == levels.round()).all() and np.abs(levels).max() < 2**53
            return levels.astype(np.int64) if whole else levels, merged[codes]
        for index, text in enumerate(texts):
            if is_undecoded(text):
                raise ValueError(
                    f"{where(index)} is not in Unicode, and the file does not say its code page. "
                    f"If it reads {quote(text)}, pass encoding='cp1252'; others are 'cp1250' "
                    "(Central European), 'cp1251' (Cyrillic), 'cp932' (Japanese) and 'gb18030' "
                    "(Chinese)."
                )
        texts = [normalize(text) for text in texts]
        level_of = {text: i for i, text in enumerate(sorted(set(texts), key=natural_key))}
        _warn_lookalikes(level_of, self.names[mode])
        return np.array(list(level_of)), np.array([level_of[text] for text in texts])[codes]

    def _check_labelled(self, missing: Array, mode: int) -> None:
        if missing.any():
            raise ValueError(
                f"{self._where(mode)(int(missing.argmax()))} has no label, so its cell is unknown. "
                "Fill it in (merged cells too), or delete the row if it is a total."
            )

    def _check_distinct(self, positions: Array, levels: list[Array], codes: list[Array]) -> None:
        order = np.argsort(positions, kind="stable")
        repeats = np.flatnonzero(np.diff(positions[order]) == 0)
        if len(repeats):
            first, second = order[repeats[0] : repeats[0] + 2]
            labels = zip(self.names, levels, codes, strict=False)
            cell = ", ".join(f"{name}={level[code[first]]}" for name, level, code in labels)
            raise ValueError(
                f"{self.unit.capitalize()}s {self.row_numbers[first]} and "
                f"{self.row_numbers[second]} are duplicates: both are the cell {cell} "
                f"({len(repeats)} surplus in all). Average or drop them, or add the column that "
                "tells them apart to modes."
            )


def _find_missing(column: Any) -> Array:
    if hasattr(column, "isna"):
        return np.asarray(column.isna())
    if np.ma.isMaskedArray(column):
        return np.ma.getmaskarray(column) | _find_missing(column.data)
    if isinstance(column, np.ndarray) and column.dtype != object:
        return np.asarray(column != column)
    return np.array([cell is None or str(cell) == "<NA>" or cell != cell for cell in column], bool)


def _are_quantities(texts: Sequence[str]) -> bool:
    present = [text for text in texts if not NumberFormat().is_missing(text)]
    numeric = (is_number(text) and not _IDENTIFIER.fullmatch(tidy(text)) for text in present)
    return bool(present) and all(numeric)


def _warn_lookalikes(labels: Iterable[str], name: Any) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(label.casefold(), label)) != label:
            warn(
                f"Column {name!r} has both {other!r} and {label!r}, which become two levels. If "
                "they are one, spell them alike.",
                MultiwayWarning,
            )
            return
