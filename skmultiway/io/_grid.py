"""The search for a block of numbers with wavelengths in its margins, whoever wrote the file."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmultiway._utils import Array
from skmultiway.io._numbers import MISSING, NumberFormat, is_number
from skmultiway.io._source import (
    Row,
    Table,
    Text,
    check_short_rows,
    filled_width,
    quote,
    split_line,
)
from skmultiway.io._wavelengths import Grid, check_axis, is_even, read_wavelength

_MAX_CELLS = 25_000_000
_HEADER_WITHIN = 100_000  # cells
_LOOK_AHEAD = 300  # rows
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"']*[^,;|\t\d]{0,12}\d""")
_SPACED_NUMBERS = re.compile(r"\d\s.*\d")
_DAMAGED = re.compile(r"\d|^#|^-?inf(inity)?$", re.IGNORECASE)


class Header(NamedTuple):
    """A row of wavelengths."""

    row: Row
    columns: list[int]  # where their intensities stand, in the rows below
    wavelengths: Array
    label: str  # the first of them, as it is written


def split_grid(text: Text) -> Table:
    """Split a text at the delimiter that turns most of its lines into numbers."""
    lines = [line[:300] for line in text.lines if _STARTS_WITH_NUMBER.match(line)]
    lines = sorted(lines, key=len, reverse=True)
    probes = lines[:4] + lines[4 :: len(lines) // 12 + 1]

    def count_numeric_lines(delimiter: str) -> int:
        rows = (_first_cells(line, delimiter) for line in probes)
        return sum(2 * sum(map(is_number, cells)) > max(len(cells), 2) for cells in rows)

    counts = {delimiter: count_numeric_lines(delimiter) for delimiter in text.delimiters}
    # Spaces also split what tabs do, and commas split decimals, so the earlier ones go first.
    return text.split(next(key for key, n in counts.items() if 2 * n >= max(counts.values())))


def _first_cells(line: str, delimiter: str) -> list[str]:
    cells = (cell.strip() for cell in split_line(line, delimiter))
    present = [cell for cell in cells if cell.lower() not in MISSING][:6]
    # Split at its commas, "300 150,5 260,5" must not pass for numbers with grouped digits.
    return [] if delimiter == "," and any(map(_SPACED_NUMBERS.search, present)) else present


def find_grid(table: Table, numbers: NumberFormat) -> Grid | None:
    """Return the grid of a table; ``None`` if no row of wavelengths has one below it."""
    headers: list[Header] = []
    n_cells = 0
    for index, row in enumerate(table.rows):
        if headers and (reading := _start_reading(table, index, headers, numbers)):
            return reading
        if (n_cells := n_cells + len(row.cells)) > _HEADER_WITHIN:
            break
        if header := _as_header(row):
            headers = [*headers[-1:], header]
    return None


def _as_header(row: Row) -> Header | None:
    if len(row.cells) < 2:
        return None
    found = {i: nm for i, cell in enumerate(row.cells) if (nm := read_wavelength(cell))}
    if len(set(found.values())) < 2:
        return None
    columns = list(found)
    if sum(is_number(cell) for i, cell in enumerate(row.cells) if i not in found) > len(found):
        return None
    return Header(row, columns, np.array(list(found.values())), row.cells[columns[0]])


def _start_reading(
    table: Table, index: int, headers: list[Header], numbers: NumberFormat
) -> Grid | None:
    """Read the grid, if row ``index`` is its first."""
    header, rows = headers[-1], table.rows[index : index + _LOOK_AHEAD]
    if _is_paired(header, rows):
        return _read_pairs(table, header, table.rows[index:], numbers)
    header = _align_header(header, rows, table.delimiter)
    front = rows[0].cells[: header.columns[0]]
    margin = next((i for i, cell in enumerate(front) if read_wavelength(cell)), None)
    if margin is None or _is_real_header(rows, margin):
        return None
    rival = headers[0]
    if rival.columns == header.columns and (rival.wavelengths != header.wavelengths).any():
        raise ValueError(
            f"Lines {rival.row.number} and {header.row.number} could each hold the wavelengths of "
            "the columns. Delete the one that does not."
        )
    return _read_block(table, header, margin, index, numbers)


def _is_real_header(rows: Sequence[Row], margin: int) -> bool:
    """Tell whether the first row heads the others, so that the row above it was only a title."""
    if any(read_wavelength(cell) for row in rows[1:4] for cell in row.cells[:margin]):
        return True
    cells = rows[0].cells
    lacks_corner = len(rows) > 1 and len(rows[1].cells) == len(cells) + 1 > 2
    return lacks_corner and all(map(read_wavelength, cells))


def _align_header(header: Header, rows: Sequence[Row], delimiter: str | None) -> Header:
    """R writes no cell in the corner, and a split at spaces makes one for each of its words."""
    first, last, width = header.columns[0], header.columns[-1], len(header.row.cells)
    if (first and delimiter != " ") or filled_width(header.row.cells) != last + 1:
        return header
    if len(rows[0].cells) - width != 1 - first or _filled_width(rows) > last + 2 - first:
        return header
    return header._replace(columns=[column + 1 - first for column in header.columns])


def _filled_width(rows: Sequence[Row]) -> int:
    return max(filled_width(row.cells) for row in rows)


def _read_block(
    table: Table, header: Header, margin: int, start: int, numbers: NumberFormat
) -> Grid | None:
    rows, down = _body(table.rows, start, header, margin)
    first = header.row.cells.index(header.label)
    corner = " ".join(header.row.cells[:first]).strip()
    # A bare matrix can start with a row that looks like wavelengths, but hardly like even ones.
    is_doubtful = first > 0 and is_number(corner) and corner.strip("0.,") != ""
    if len(rows) < 2 or (is_doubtful and not (is_even(down) and is_even(header.wavelengths))):
        return None
    check_axis(header.wavelengths, f"line {header.row.number}")
    check_axis(down, f"column {margin + 1}")
    check_short_rows(table, rows, header.columns[-1] + 1)
    _check_other_columns(header, rows, margin)
    margins = [row.cells[margin] for row in rows]
    marks = "".join(re.findall(r"\d{3}([.,])\d", " ".join(margins)))
    values = read_cells(table, rows, header.columns, numbers, marks)
    return Grid(values, down, header.wavelengths, corner, margins[0], header.label)


def _body(rows: Sequence[Row], start: int, header: Header, margin: int) -> tuple[list[Row], Array]:
    """Collect the rows that have a wavelength; pass over notes, but never over intensities."""
    body: list[Row] = []
    down: list[float] = []
    summary = None
    after_header = next(i for i in range(start, -1, -1) if rows[i] is header.row) + 1
    for row in rows[after_header:]:
        label = row.cells[margin] if margin < len(row.cells) else ""
        wavelength = read_wavelength(label)
        if row.cells == header.row.cells:
            continue
        # A line of a log, such as "Ex 250", has a wavelength too, but no cells after it.
        if wavelength and (len(row.cells) > margin + 1 or is_number(label)):
            if summary is not None:
                raise _no_wavelength(summary, margin)
            body.append(row)
            down.append(wavelength)
        elif n_numbers := sum(map(is_number, row.cells[header.columns[0] :])):
            if 2 * n_numbers > len(header.columns) and not _is_remark(label):
                raise _no_wavelength(row, margin)
            if body:
                summary = row  # such as a mean, which may end the grid but not interrupt it
    return body, np.array(down)


def _is_remark(label: str) -> bool:
    """Tell a word such as "mean" from what is left of a damaged wavelength."""
    return not (_DAMAGED.search(label.strip()) or NumberFormat().is_missing(label))


def _no_wavelength(row: Row, margin: int) -> ValueError:
    return ValueError(
        f"Line {row.number} has numbers, but {quote(row.cells[margin])} in column {margin + 1} is "
        "not a wavelength in nm. Correct or delete the line, and keep one grid in a file."
    )


def _check_other_columns(header: Header, rows: Sequence[Row], margin: int) -> None:
    """Refuse numbers that stand under no wavelength, unless a word such as "mean" heads them."""
    last, names = header.columns[-1], header.row.cells
    shift = header.columns[0] - names.index(header.label)
    for column in sorted(set(range(margin + 1, _widest(rows))) - set(header.columns)):
        name = names[column - shift].strip() if 0 <= column - shift < len(names) else ""
        filled = (row for row in rows if column < len(row.cells) and is_number(row.cells[column]))
        if not (_is_remark(name) and column > last) and (row := next(filled, None)):
            raise ValueError(
                f"Line {row.number} has a number in column {column + 1}, but line "
                f"{header.row.number} has {quote(name) if name else 'nothing'} there, not a "
                "wavelength in nm. Correct the header, or look for a stray delimiter."
            )


def _widest(rows: Sequence[Row]) -> int:
    return max(len(row.cells) for row in rows)


def read_cells(
    table: Table,
    rows: Sequence[Row],
    columns: Sequence[int],
    numbers: NumberFormat,
    marks: str = "",
) -> Array:
    """Return the numbers in some columns; cells past the end of a row are missing."""
    if len(rows) * len(columns) > _MAX_CELLS:
        raise ValueError(
            f"The grid has {len(rows)} x {len(columns)} cells, and the limit is {_MAX_CELLS:,}. "
            "Check that the file holds one excitation-emission matrix."
        )
    start, stop = columns[0], columns[-1] + 1
    cells: list[str] = []
    for row in rows:
        padded = row.cells + [""] * (stop - len(row.cells))
        cells += (
            padded[start:stop] if stop - start == len(columns) else [padded[i] for i in columns]
        )

    def where(index: int) -> str:
        row, column = divmod(index, len(columns))
        return f"Line {rows[row].number}, column {columns[column] + 1}"

    return numbers.parse(cells, where, table.delimiter, marks).reshape(len(rows), -1)


def _is_paired(header: Header, rows: Sequence[Row]) -> bool:
    """Tell whether each scan has its own column of wavelengths, before that of its intensities."""
    if any(second - first != 2 for first, second in pairwise(header.columns)):
        return False
    return _pair_start(header, rows[0].cells) is not None


def _pair_start(header: Header, cells: Sequence[str]) -> int | None:
    start = next(i for i, cell in enumerate(cells) if cell.strip())
    if header.columns[0] - start not in (0, 1):
        return None
    pairs = [cells[i : i + 2] for i in range(start, start + 2 * len(header.columns), 2)]
    whole = [pair for pair in pairs if len(pair) == 2 and read_wavelength(pair[0])]
    return start if len(whole) >= 2 and any(is_number(pair[1]) for pair in whole) else None


def _read_pairs(table: Table, header: Header, rows: Sequence[Row], numbers: NumberFormat) -> Grid:
    start = _pair_start(header, rows[0].cells) or 0
    stop = start + 2 * len(header.columns)
    rows = [
        row
        for row in rows
        if sum(map(is_number, row.cells[start:stop][:4])) >= 2
        or sum(map(is_number, row.cells[start + 4 : stop])) >= 2
    ]
    if any(is_number(cell) for row in rows for cell in row.cells[stop:]):
        raise ValueError(
            f"Line {header.row.number} names the wavelengths of {len(header.columns)} scans, but "
            "more columns follow. Export the scans of one sample only."
        )
    check_axis(header.wavelengths, f"line {header.row.number}")
    check_short_rows(table, rows, stop)
    scanned = read_cells(table, rows, range(start, stop, 2), numbers)
    intensities = read_cells(table, rows, range(start + 1, stop, 2), numbers)
    down = np.unique(scanned[~np.isnan(scanned)])
    values = np.full((len(down), len(header.columns)), np.nan)
    for scan, (wavelengths, column) in enumerate(zip(scanned.T, intensities.T, strict=True)):
        measured = ~np.isnan(wavelengths)
        levels = np.searchsorted(down, wavelengths[measured])
        if (np.abs(np.diff(levels)) != 1).any() or not np.isnan(column[~measured]).all():
            raise ValueError(
                f"The scans do not share their wavelengths: see column {start + 2 * scan + 1}. "
                "Export the emission scans of one sample, on one grid."
            )
        values[levels, scan] = column[measured]
    return Grid(values, down, header.wavelengths, across_label=header.label)
