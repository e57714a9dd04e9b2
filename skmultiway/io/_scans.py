"""Matrices written down the page: a row for each cell, or one scan or matrix below another."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from skmultiway._data._grids import ROLES
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError
from skmultiway.io._bare import Given, numeric_rows
from skmultiway.io._grid import as_header, find_grids, read_cells
from skmultiway.io._numbers import NumberFormat, is_number
from skmultiway.io._source import Row, Table, check_short_rows, filled_width, readable
from skmultiway.io._wavelengths import Grid, read_wavelength, roles_in

_LABELS_WITHIN = 5  # columns


def find_triplets(table: Table, numbers: NumberFormat) -> list[Grid]:
    """Read two columns of wavelengths, and intensities after them.

    Each further column of intensities is a sample, and so is each name in a column of text.
    """
    middle = table.rows[len(table.rows) // 2 :][:3] if len(table.rows) > 3 else []
    first = next((i for i in range(_LABELS_WITHIN) if middle and _has_pair(middle[0], i)), None)
    if first is None:
        return []
    start = next(i for i, row in enumerate(table.rows) if _has_pair(row, first))
    rows = [row for row in table.rows[start:] if _has_pair(row, first)]
    down, across = (
        np.array([read_wavelength(r.cells[i]) for r in rows]) for i in (first, first + 1)
    )
    counts = len(set(down)), len(set(across))
    if min(counts) < 2 or max(counts) == len(rows) or counts[0] * counts[1] > 3 * len(rows):
        return []
    for row in table.rows:
        cells = row.cells[first:]
        is_cell = sum(map(is_number, cells)) > 1 or (cells and is_number(cells[0]))
        if is_cell and row.number >= rows[0].number - 1 and not _has_pair(row, first):
            raise MultiwayError(
                f"Line {row.number} lacks two wavelengths in nm in columns {first + 1} and "
                f"{first + 2}. Correct or delete it."
            )
    width = max(filled_width(row.cells) for row in rows)
    check_short_rows(table, rows, width)
    titles = [row.cells for row in table.rows[:start][-3:] if filled_width(row.cells) >= width]
    head = next(
        (cells for cells in titles if roles_in(cells[first])), (titles or [[""] * width])[0]
    )
    columns = [i for i in range(first + 2, width) if _is_numeric(rows, i)]
    if not columns:
        return []
    values = read_cells(table, rows, columns, numbers)
    texts = [i for i in range(width) if i not in (first, first + 1) and not _is_numeric(rows, i)]
    names = np.array([" ".join(row.cells[i] for i in texts if i < len(row.cells)) for row in rows])
    return [
        replace(
            Grid.of_cells(down[chosen], across[chosen], cells[chosen]),
            down_label=head[first],
            across_label=head[first + 1],
            is_listed=True,
            name=readable(f"{name} {(head[i] or i + 1) if len(columns) > 1 else ''}"),
        )
        for name in dict.fromkeys(names.tolist())
        for chosen in [names == name]
        for i, cells in zip(columns, values.T, strict=True)
    ]


def _has_pair(row: Row, first: int) -> bool:
    pair = row.cells[first : first + 2]
    return len(pair) == 2 and all(map(read_wavelength, pair))


def _is_numeric(rows: Sequence[Row], column: int) -> bool:
    return any(is_number(row.cells[column]) for row in rows if column < len(row.cells))


def find_titled(table: Table, numbers: NumberFormat) -> list[Grid]:
    """Read grids one below another, each named in its corner or on the line above it."""
    rows = table.rows
    header = next(filter(None, map(as_header, rows[:100])), None)
    if header is None:
        return []
    first = header.columns[0]
    starts = [i for i, row in enumerate(rows) if row.cells[first:] == header.row.cells[first:]]
    corners = [" ".join(rows[i].cells[:first]) for i in starts]
    titles = [
        " ".join(rows[i - 1].cells) if i and filled_width(rows[i - 1].cells) <= 2 else ""
        for i in starts
    ]
    names = next(
        (one for one in (corners, titles) if all(one) and len(set(one)) == len(one) > 1), None
    )
    if names is None:
        return []
    parts = (replace(table, rows=rows[i:j]) for i, j in pairwise([*starts, None]))
    grids = [find_grids(part, numbers) for part in parts]
    if any(len(found) != 1 for found in grids):
        return []
    return [replace(grid, name=readable(name)) for (grid,), name in zip(grids, names, strict=True)]


def find_stacked(table: Table, numbers: NumberFormat, given: Given) -> list[Grid]:
    """Read scans in two columns, whose fixed wavelengths are in headings or in ``given``."""
    rows = [row for row in table.rows if is_number(row.cells[0]) and read_wavelength(row.cells[0])]
    if len(rows) < 4 or max(filled_width(row.cells) for row in rows) != 2:
        return []
    scanned = np.array([read_wavelength(row.cells[0]) for row in rows])
    steps = np.sign(np.diff(scanned))
    starts = np.flatnonzero(np.r_[True, steps == -steps[0]])
    if len(starts) < 2 or not steps.all() or len(set(scanned)) == len(scanned):
        return []
    if strays := {row.number for row in numeric_rows(table, numbers)} - {r.number for r in rows}:
        raise MultiwayError(
            f"Line {min(strays)} starts with no wavelength in nm. Correct or delete it."
        )
    check_short_rows(table, rows, 2)
    fixed, label = _read_headings(table, [rows[start] for start in starts])
    if fixed is None:
        # If both are given, one of them is that of the file's own column.
        fitting = [role for role in ROLES[::-1] if len(given.get(role, ())) == len(starts)]
        if not fitting:
            raise MultiwayError(
                f"Found {len(starts)} scans stacked one below another, but not the wavelength at "
                f"which each was taken. Pass these {len(starts)} in the file's order, as "
                "excitation=[...] for emission scans or emission=[...] for excitation scans."
            )
        label = next((r for r in fitting if set(given[r]) != set(scanned)), fitting[0])
        fixed = given[label]
    across = np.repeat(fixed, np.diff(np.r_[starts, len(rows)]))
    grid = Grid.of_cells(scanned, across, read_cells(table, rows, [1], numbers)[:, 0])
    return [replace(grid, across_label=label)]


def _read_headings(table: Table, firsts: Sequence[Row]) -> tuple[Array | None, str]:
    """Return the wavelength in a line such as "Ex 250 nm" above each scan, and one such line."""
    index_of = {row.number: index for index, row in enumerate(table.rows)}
    headings = []
    for first in firsts:
        index = index_of[first.number]
        above = (" ".join(row.cells).strip() for row in table.rows[max(index - 2, 0) : index])
        headings.append(next((text for text in above if read_wavelength(text)), ""))
    fixed = [read_wavelength(text) for text in headings]
    is_whole = all(fixed) and len(set(fixed)) == len(fixed)
    return (np.array(fixed), headings[0]) if is_whole else (None, "")
