"""Absorbance spectra and correction factors."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skmultiway._utils import Array, import_extra, public
from skmultiway.exceptions import MultiwayError
from skmultiway.io._file import Reader
from skmultiway.io._folder import label_samples, list_files, read_files
from skmultiway.io._grid import Header, as_header, read_cells
from skmultiway.io._numbers import NumberFormat, is_number
from skmultiway.io._source import (
    OtherContent,
    OtherMeasurement,
    Row,
    Table,
    check_short_rows,
    filled_width,
    quote,
    readable,
)
from skmultiway.io._wavelengths import check_axis, read_wavelength, roles_in

if TYPE_CHECKING:
    from xarray import DataArray

_ABSORBANCE = re.compile(
    r"(?<![a-z])(abs|absorban[a-z]*|od|extinktion)(?![a-z])|吸光", re.IGNORECASE
)
_INFRARED = re.compile(r"[23]\d{3}([.,]\d*)?")  # nm: UV-visible-NIR instruments go this far
_TRANSMITTANCE = re.compile(r"%\s?T\b|\bT\s?\(?%|transmi", re.IGNORECASE)


class Spectrum(NamedTuple):
    wavelengths: Array
    values: Array


@public("skmultiway.io")
def read_spectra(
    paths: Any,
    *,
    ending: str | None = None,
    decimal: str | None = None,
    na_values: Any = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    max_file_size: float = 50e6,
) -> DataArray:
    r"""Read absorbance spectra or correction factors from text files or .xlsx workbooks.

    A file has a column of wavelengths and one of values, in either direction and with or without
    a header. Or it has many samples: a named column, pair of columns or row for each.

    Parameters
    ----------
    paths : str, path-like or iterable of them
        Files, folders or patterns. Of a folder or a pattern, the files that hold something else,
        such as notes or excitation-emission matrices, are left out with a warning.
    ending : str, optional
        Read only the files whose stem ends in this text, such as an Aqualog's ``"ABS"``, and drop
        it from the names.
    decimal, na_values, sheet, encoding, max_file_size
        As in :func:`read_eem`, for every file.

    Returns
    -------
    xarray.DataArray of shape (n_samples, n_wavelengths) or (n_wavelengths,)
        The second if ``paths`` is one file with one spectrum. Samples are named after their files
        or their columns. The wavelengths ascend, and a sample is NaN at those that it lacks.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmultiway.io import read_spectra
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "absorbance.csv")
    ...     _ = path.write_text("nm;lake;river\n260;0,2;0,4\n250;0,3;0,5\n")
    ...     absorbance = read_spectra(path)
    >>> absorbance.sel(sample="river").values
    array([0.5, 0.4])
    """
    xarray = import_extra("xarray", "read_spectra")
    reader = Reader.check(None, None, None, decimal, na_values, sheet, encoding, max_file_size)
    files = list_files(paths, ending)
    read = partial(reader.read_tables, read=partial(_read_table, numbers=reader.numbers))
    found, attrs = read_files(files, read, "spectrum")
    spectra = [spectrum for file in found.values() for spectrum in file.values()]
    axis = np.unique(np.concatenate([spectrum.wavelengths for spectrum in spectra]))
    values = np.full((len(spectra), len(axis)), np.nan)
    for row, spectrum in zip(values, spectra, strict=True):
        row[np.searchsorted(axis, spectrum.wavelengths)] = spectrum.values
    coordinates = label_samples(found, ending) | {
        "wavelength": ("wavelength", axis, {"units": "nm"})
    }
    result = xarray.DataArray(values, coordinates, ["sample", "wavelength"], attrs=attrs)
    is_single = (
        len(spectra) == 1 and isinstance(paths, str | Path) and Path(paths).expanduser() in found
    )
    return result[0] if is_single else result


def _read_table(table: Table, numbers: NumberFormat) -> dict[str, Spectrum]:
    """Return each spectrum by its name in the table, which is empty for a single one."""
    located = _locate(table) or _locate(table := _turn(table))
    if not located:
        raise OtherContent(
            "Found no column of wavelengths in nm with numbers beside it. Export the spectrum as "
            "text or .xlsx."
        )
    above, rows, margin = located
    width = max(filled_width(row.cells) for row in rows)
    check_short_rows(table, rows, width)
    if any((head := as_header(row)) and _is_excitation(head) for row in above[-20:]):
        raise OtherMeasurement("This is an excitation-emission matrix. Read it with read_eem.")
    columns = [i for i in range(margin + 1, width) if any(map(is_number, _column(rows, i)))]
    scanned = dict.fromkeys(columns, margin)
    if len(columns) > 2 and all(_is_axis(_column(rows, i)) for i in columns[1::2]):
        scanned = dict(zip(columns[::2], [margin, *columns[1::2]], strict=False))  # pairs
    if (units := _find_titles(above, scanned, _ABSORBANCE)) and len(units) == 1:
        scanned = {units[0]: scanned[units[0]]}  # the others are an instrument's raw signals
    elif not units and _find_titles(above, scanned, _TRANSMITTANCE):
        raise OtherMeasurement("This is transmittance. Export the spectrum as absorbance.")
    spectra = []
    marks = "".join(re.findall(r"\d{3}([.,])\d", " ".join(_column(rows, margin))))
    block = read_cells(table, rows, list(scanned), numbers, marks)
    axes = {axis: _read_axis(rows, axis) for axis in set(scanned.values())}
    for axis, values in zip(scanned.values(), block.T, strict=True):
        measured = ~np.isnan(axes[axis])
        spectra.append(Spectrum(axes[axis][measured], values[measured]))
    return dict(zip(_name_columns(above, scanned), spectra, strict=True))


def _locate(table: Table) -> tuple[list[Row], list[Row], int] | None:
    """Return the rows above the spectra, their own rows, and the column of their wavelengths."""
    counts = [[_starts_spectrum(row.cells[i:]) for row in table.rows] for i in range(3)]
    margin = next((i for i in range(3) if sum(counts[i]) > 0.95 * max(map(sum, counts))), 0)
    places = np.flatnonzero(counts[margin])
    if len(places) < 2:
        return None
    first, rows = places[0], []
    # The spectra go on as far as there are numbers, so that a damaged row is not passed over.
    while first and is_number("".join(table.rows[first - 1].cells[margin : margin + 1])):
        first -= 1
    for index, row in enumerate(table.rows[first:], first):
        cells = row.cells[margin:]
        if cells and (is_number(cells[0]) or (index < places[-1] and any(map(is_number, cells)))):
            rows.append(row)
    return table.rows[:first], rows, margin


def _starts_spectrum(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and bool(read_wavelength(cells[0])) and any(map(is_number, cells[1:4]))


def _turn(table: Table) -> Table:
    """Turn a table with a row for each sample, below a row of wavelengths."""
    start = next((i for i, row in enumerate(table.rows[:100]) if as_header(row)), None)
    if start is None:
        return Table([])
    rows = [row for row in table.rows[start:] if filled_width(row.cells) > 1]
    check_short_rows(table, rows, width := filled_width(rows[0].cells))
    return Table([Row(i + 1, _column(rows, i)) for i in range(width)], table.delimiter)


def _column(rows: Sequence[Row], column: int) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for row in rows]


def _is_axis(cells: Sequence[str]) -> bool:
    return all(read_wavelength(cell) for cell in cells if cell.strip())


def _is_excitation(header: Header) -> bool:
    """Tell wavelengths from the numbers of samples, which count up by one or irregularly."""
    steps = np.abs(np.diff(header.wavelengths))
    return bool(roles_in(header.labels[0]) or (steps.min() > 1 and np.ptp(steps) < steps.min() / 4))


def _read_axis(rows: Sequence[Row], column: int) -> Array:
    axis = np.full(len(rows), np.nan)
    for index, (row, cell) in enumerate(zip(rows, _column(rows, column), strict=True)):
        if wavelength := read_wavelength(cell):
            axis[index] = wavelength
        elif _INFRARED.fullmatch(cell.strip()):
            axis[index] = float(cell.replace(",", "."))
        elif cell.strip() or is_number(_column([row], column + 1)[0]):
            raise MultiwayError(
                f"Line {row.number} has {quote(cell)} in column {column + 1}, which is not a "
                "wavelength in nm. Correct or delete the line."
            )
    measured = axis[~np.isnan(axis)]
    if len(set(measured)) < len(measured) / 2 + 1:
        raise OtherMeasurement("The wavelengths repeat. Read this with read_eem or from_long.")
    check_axis(measured, f"column {column + 1}")
    return axis


def _find_titles(
    above: Sequence[Row], columns: dict[int, int], words: re.Pattern[str]
) -> list[int]:
    """Return the columns that have one of the words, and little else, in the rows above them."""
    return [
        i
        for i in columns
        if any(
            words.search(cell) and not re.search(r"[\d_]", cell) for cell in _column(above[-3:], i)
        )
    ]


def _name_columns(above: Sequence[Row], columns: dict[int, int]) -> list[str]:
    """Take the names from the nearest row that tells all columns, or all pairs, apart."""
    if len(columns) == 1:
        return [""]
    for row in reversed(above):
        # A pair is named over its first column, and R writes no corner.
        is_shifted = len(set(columns.values())) > 1 or len(row.cells) == max(columns)
        for shift in (1, 0) if is_shifted else (0,):
            names = [readable(_column([row], column - shift)[0]) for column in columns]
            if all(names) and len(set(names)) == len(names):
                return names
    raise MultiwayError(
        f"Found {len(columns)} spectra, but no row that gives each a name of its own. Add one."
    )
