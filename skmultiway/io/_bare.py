"""Matrices that lack the wavelengths of one margin or of both, which the user then supplies."""

from collections.abc import Iterator

import numpy as np

from skmultiway._data._grids import ROLES
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError
from skmultiway.io._grid import as_header, read_cells
from skmultiway.io._numbers import NumberFormat, is_number
from skmultiway.io._source import OtherContent, Row, Table, check_short_rows, filled_width
from skmultiway.io._wavelengths import NANOMETRES, Grid, check_axis

Given = dict[str, Array]


class NoGrid(OtherContent):
    """The table has no grid; ``shape`` is that of the numbers that it has."""

    shape: tuple[int, int] = (0, 0)


def numeric_rows(table: Table, numbers: NumberFormat) -> list[Row]:
    """Return the rows that start with a number or a missing cell, and hold no word up front."""

    def is_numeric(cells: list[str]) -> bool:
        return all(is_number(cell) or numbers.is_missing(cell) for cell in cells[:2])

    return [row for row in table.rows if len(row.cells) > 1 and is_numeric(row.cells)]


def find_bare_grid(
    table: Table, numbers: NumberFormat, given: Given, row_role: str | None
) -> tuple[Grid, str] | None:
    """Return the grid and the role of its rows, if the given wavelengths fit its shape."""
    rows = numeric_rows(table, numbers)
    if len(rows) < 2:
        return None
    width = max(filled_width(row.cells) for row in rows)
    check_short_rows(table, rows, width)
    block = read_cells(table, rows, range(width), numbers)
    readings = [
        (grid, role)
        for role, other in (ROLES, ROLES[::-1])
        if row_role in (None, role)
        for grid in _readings(block, given.get(role), given.get(other))
    ]
    if len(readings) > 1:
        raise MultiwayError(
            f"The given wavelengths fit the {len(rows)} x {width} numbers either way round. "
            "Pass rows='emission' or rows='excitation'."
        )
    return readings[0] if readings else None


def _readings(block: Array, down: Array | None, across: Array | None) -> Iterator[Grid]:
    n_rows, width = block.shape
    if down is not None and across is not None and block.shape == (len(down), len(across)):
        yield Grid(block, down, across)
    elif across is not None and width == len(across) + 1 and _is_axis(block[:, 0]):
        yield Grid(block[:, 1:], block[:, 0], across)
    elif across is not None and width == 2 * len(across) and _is_axis(block[:, 0]):
        if (block[:, ::2] == block[:, :1]).all():  # a pair of columns for each scan
            yield Grid(block[:, 1::2], block[:, 0], across)
    elif down is not None and n_rows == len(down) + 1 and _is_axis(block[0]):
        yield Grid(block[1:], down, block[0])


def _is_axis(numbers: Array) -> bool:
    try:
        check_axis(numbers, "")
    except ValueError:
        return False
    return bool(np.all((numbers >= NANOMETRES[0]) & (numbers <= NANOMETRES[1])))


def explain_no_grid(table: Table, numbers: NumberFormat, given: Given) -> NoGrid:
    """Say what the table holds instead of a grid."""
    rows = numeric_rows(table, numbers)
    width = max((filled_width(row.cells) for row in rows), default=0)
    error = NoGrid(_describe_numbers(rows, width, given))
    # What is left of a matrix may be no more than its row of wavelengths.
    headers = filter(None, map(as_header, table.rows[-3:]))
    error.shape = len(rows), max([width, *(len(header.columns) for header in headers)])
    return error


def _describe_numbers(rows: list[Row], width: int, given: Given) -> str:
    long = "For a table with one row per cell, use from_long."
    if not rows:
        return (
            "Found no grid of numbers with wavelengths along its top and its side. Export the "
            f"excitation-emission matrix as text or .xlsx. {long}"
        )
    found = f"Found {len(rows)} x {width} numbers from line {rows[0].number}"
    if given:
        counts = " and ".join(f"{len(axis)} {role}" for role, axis in given.items())
        return (
            f"{found}, which the {counts} wavelengths do not fit. Give one wavelength for each "
            "row and each column of intensities, with emission= and excitation=."
        )
    if min(len(rows), width) <= 2:
        return (
            f"{found}: a single scan, not an excitation-emission matrix. Export the whole matrix "
            "or, to read one emission scan, pass its wavelength as excitation=[...]."
        )
    return (
        f"{found}, but not wavelengths ({NANOMETRES[0]:g} to {NANOMETRES[1]:g} nm) both above and "
        "beside them. If this is an excitation-emission matrix, pass those that it lacks as "
        f"emission= and excitation=. {long}"
    )
