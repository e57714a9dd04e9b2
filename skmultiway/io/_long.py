"""Tables with one row per cell."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._utils import (
    MEMORY_LIMIT,
    check_memory_limit,
    check_number,
    import_extra,
    list_briefly,
    public,
)
from skmultiway.exceptions import MultiwayError
from skmultiway.io._columns import read_columns
from skmultiway.io._numbers import NumberFormat
from skmultiway.io._pivot import Pivot
from skmultiway.io._source import check_path, naming, open_source

if TYPE_CHECKING:
    from xarray import DataArray


@public("skmultiway.io")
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
    memory_limit: float = MEMORY_LIMIT,
) -> DataArray:
    """Turn a table with one row per cell into a labelled array.

    Parameters
    ----------
    table : DataFrame, dict of columns, str or path-like
        The table, or the path of a text file or .xlsx workbook that has it below a header row.
        The named levels of a DataFrame's index count as columns.
    modes : sequence of str
        The columns that say which cell a row is, in the order of the modes: the samples first.
    value : str or list
        The column of the cells' values. Several columns, such as the attributes that a panel
        rated or ``range(2000, 2021)`` for years, become a last mode in their given order. It has
        the name of a DataFrame's ``columns``, or else ``"variable"``.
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
    several = isinstance(value, Iterable) and not isinstance(value, str | tuple | set)
    values = list(value) if several else [value]
    names = _check_names(modes, values)
    modes = names[: -len(values)]
    numbers = NumberFormat.check(decimal, na_values)
    memory_limit = check_memory_limit(memory_limit)
    if isinstance(table, str | os.PathLike):
        path, size = check_path(table, "table"), check_number(max_file_size, "max_file_size")
        with naming(path):
            read = read_columns(open_source(path, encoding, sheet, size), list(map(str, names)))
            pivot = Pivot(names, numbers, "line", read.line_numbers, read.delimiter, True)
            array, levels = pivot.run(read.cells, len(modes), memory_limit)
    else:
        columns = _select(table, names)
        pivot = Pivot(names, numbers, "row", range(len(columns[0])), None, False)
        array, levels = pivot.run(columns, len(modes), memory_limit)
    coordinates = list(zip(modes, levels, strict=True))
    if several:
        name = getattr(getattr(table, "columns", None), "name", None)
        name = name if isinstance(name, str) and name not in modes else "variable"
        while name in modes:
            name += "_"
        return xarray.DataArray(array, coords=[*coordinates, (name, values)])
    return xarray.DataArray(array[..., 0], coords=coordinates, name=value)


def _check_names(modes: Any, values: list[Any]) -> list[Any]:
    if isinstance(modes, str | set) or not isinstance(modes, Iterable):
        raise MultiwayError(
            f"modes must be a list of column names, the samples first; got {modes!r}."
        )
    names = [*modes, *values]
    if not 0 < len(values) < len(names) or len(set(map(repr, names))) < len(names):
        raise MultiwayError(
            f"modes and value must name different columns, at least one each; got {modes!r} and "
            f"{values!r}."
        )
    return names


def _select(table: Any, names: Sequence[Any]) -> list[Any]:
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        raise MultiwayError(
            f"table must be a DataFrame, a dict of columns or a path; got {type(table).__name__}."
        )
    present = list(table if isinstance(table, Mapping) else table.columns)
    in_index = [name for name in getattr(getattr(table, "index", None), "names", ()) if name]
    as_text = {str(name): name for name in present}  # a year may have been read as text
    names = [name if name in present else as_text.get(str(name), name) for name in names]
    if absent := [name for name in names if name not in present + in_index]:
        raise MultiwayError(
            f"The table has no column {list_briefly(map(repr, absent))}. Choose modes and value "
            f"from {list_briefly(map(repr, present + in_index), 20)}."
        )
    columns = [table[n] if n in present else table.index.get_level_values(n) for n in names]
    shapes = {name: np.shape(column) for name, column in zip(names, columns, strict=True)}
    if len(set(shapes.values())) > 1 or len(shapes[names[0]]) != 1:
        raise MultiwayError(
            f"Each name must give one column, all of one length; got shapes {shapes}."
        )
    return columns
