"""The search for a block of numbers with wavelengths in its margins, whoever wrote the file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError
from skmultiway.io._numbers import MISSING, NumberFormat, is_number, tidy
from skmultiway.io._source import (
    Row,
    Table,
    Text,
    check_short_rows,
    filled_width,
    quote,
    split_line,
)
from skmultiway.io._wavelengths import (
    Grid,
    check_axis,
    check_size,
    is_even,
    read_name,
    read_wavelength,
    roles_in,
)

_HEADER_WITHIN = 100_000  # cells
_LOOK_AHEAD = 300  # rows
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"']*[^,;|\t\d]{0,12}\d""")
_SPACED_NUMBERS = re.compile(r"\d\s.*\d")
_DAMAGED = re.compile(r"\d|^#|^-?inf(inity)?$", re.IGNORECASE)
# A table of settings above the scans has wavelengths too.
_LIMIT = re.compile(r"(?<![a-z])(start|stop|end|first|last|min|max)(?![a-z])", re.IGNORECASE)
_FIXED = re.compile(r"fixed|offset|park", re.IGNORECASE)
_SCAN = re.compile(r"scan|spe[ck]tr", re.IGNORECASE)
_SYNCHRONOUS = re.compile(r"s[yi]nch?ron|(?<![a-z])sync?[_ ]\d|同期|同步|синхрон", re.IGNORECASE)


class Header(NamedTuple):
    """A row of wavelengths."""

    row: Row
    columns: list[int]  # where their intensities stand, in the rows below
    wavelengths: Array
    labels: list[str]  # the wavelengths as they are written

    @property
    def corner(self) -> str:
        return " ".join(self.row.cells[: self.row.cells.index(self.labels[0])]).strip()

    def samples(self) -> dict[str, list[int]]:
        """Return the scans of each sample. If wavelengths repeat, their labels may name several."""
        scans: dict[str, list[int]] = {}
        repeats = len(set(self.wavelengths)) < len(self.labels)
        for scan, label in enumerate(self.labels):
            scans.setdefault(read_name(label) if repeats else "", []).append(scan)
        if min(map(len, scans.values())) < 2:
            scans = {"": list(range(len(self.labels)))}
        for chosen in scans.values():
            check_axis(self.wavelengths[chosen], f"line {self.row.number}")
        return scans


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


def find_grids(table: Table, numbers: NumberFormat) -> list[Grid]:
    """Return the grid of each sample; none if no row of wavelengths has intensities below it."""
    headers: list[Header] = []
    n_cells = 0
    for index, row in enumerate(table.rows):
        if headers and (grids := _start_reading(table, index, headers, numbers)):
            return grids
        if (n_cells := n_cells + len(row.cells)) > _HEADER_WITHIN:
            break
        if (header := as_header(row)) and not _LIMIT.search(header.corner):
            headers = [*headers[-1:], header]
    return []


def check_not_synchronous(rows: Sequence[Row]) -> None:
    if any(_SYNCHRONOUS.search(cell) for row in rows for cell in row.cells):
        raise MultiwayError(
            "These are synchronous scans: the columns are offsets between excitation and emission, "
            "not wavelengths. Export emission or excitation scans instead."
        )


def as_header(row: Row) -> Header | None:
    if len(row.cells) < 2:
        return None
    found = {i: nm for i, cell in enumerate(row.cells) if (nm := read_wavelength(cell))}
    if len(set(found.values())) < 2:
        return None
    columns = list(found)
    if sum(is_number(cell) for i, cell in enumerate(row.cells) if i not in found) > len(found):
        return None
    return Header(row, columns, np.array(list(found.values())), [row.cells[i] for i in columns])


def _start_reading(
    table: Table, index: int, headers: list[Header], numbers: NumberFormat
) -> list[Grid]:
    """Read the grids, if row ``index`` is their first."""
    header, rows = headers[-1], table.rows[index : index + _LOOK_AHEAD]
    if _is_paired(header, rows):
        return _read_pairs(table, header, table.rows[index:], numbers)
    header = _align_header(header, rows, table.delimiter)
    front = rows[0].cells[: header.columns[0]]
    margin = next((i for i, cell in enumerate(front) if read_wavelength(cell)), None)
    if margin is None or _is_real_header(rows, margin):
        return []
    if (rival := headers[0]).columns == header.columns:
        if _certainty(rival) > _certainty(header):
            header = rival
        elif _certainty(rival) == _certainty(header) and any(
            rival.wavelengths != header.wavelengths
        ):
            raise MultiwayError(
                f"Lines {rival.row.number} and {header.row.number} could each hold the wavelengths "
                "of the columns. Delete the one that does not."
            )
    return _read_block(table, header, margin, index, numbers)


def _certainty(header: Header) -> tuple[bool, bool]:
    """Rank rows of wavelengths: labelled ones first, then those called the fixed ones."""
    return bool(roles_in(header.labels[0])), bool(_FIXED.search(header.corner))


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
) -> list[Grid]:
    rows, down = _body(table.rows, start, header, margin)
    corner = header.corner
    # A bare matrix can start with a row that looks like wavelengths, but hardly like even ones.
    is_doubtful = is_number(corner) and corner.strip("0.,") != ""
    if len(rows) < 2 or (is_doubtful and not (is_even(down) and is_even(header.wavelengths))):
        return []
    samples = header.samples()
    check_axis(down, f"column {margin + 1}")
    check_short_rows(table, rows, header.columns[-1] + 1)
    _check_other_columns(header, rows, margin)
    margins = [row.cells[margin] for row in rows]
    marks = "".join(re.findall(r"\d{3}([.,])\d", " ".join(margins)))
    values = read_cells(table, rows, header.columns, numbers, marks)
    label = _describe_rows(table.rows[:start], header) or margins[0]
    return [
        Grid(values[:, i], down, header.wavelengths[i], corner, label, header.labels[i[0]], name)
        for name, i in samples.items()
    ]


def _describe_rows(above: Sequence[Row], header: Header) -> str:
    """Return the text above a grid that says what its rows are.

    That is the type of each scan, or a second corner below one that names the columns.
    """
    for row in above:
        cells = {row.cells[i] if i < len(row.cells) else "" for i in header.columns}
        if len(cells) == 1 and _SCAN.search(kind := cells.pop()):
            check_not_synchronous([row])
            if len(roles_in(kind)) == 1:
                return kind
        elif row.number > header.row.number and filled_width(row.cells) == 1:
            below, beside = roles_in(row.cells[0]), roles_in(header.corner)
            if len(below) == len(beside) == 1 and below != beside:
                return row.cells[0]
    return ""


def _body(rows: Sequence[Row], start: int, header: Header, margin: int) -> tuple[list[Row], Array]:
    """Collect the rows that have a wavelength; pass over notes, but never over intensities."""
    body: list[Row] = []
    down: list[float] = []
    summary = None
    after_header = next(i for i in range(start, -1, -1) if rows[i] is header.row) + 1
    for row in rows[after_header:]:
        label = row.cells[margin] if margin < len(row.cells) else ""
        wavelength = read_wavelength(label)
        if row.cells == header.row.cells or not (body or label.strip() or _has_data(row, header)):
            continue
        # A line of a log, such as "Ex 250", has a wavelength too, but no cells after it.
        is_log = body and is_number(body[0].cells[margin]) and filled_width(row.cells) == margin + 1
        if wavelength and (is_number(label) or (len(row.cells) > margin + 1 and not is_log)):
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


def _has_data(row: Row, header: Header) -> bool:
    """Tell intensities from a row that counts the scans, or repeats their wavelengths."""
    cells = [
        tidy(cell).replace(",", ".") for cell in row.cells[header.columns[0] :] if cell.strip()
    ]
    try:
        found = np.array(cells, float)
    except ValueError:
        return True
    return not ((np.diff(found) == 1).all() or np.array_equal(found, header.wavelengths))


def _is_remark(label: str) -> bool:
    """Tell a word such as "mean" from what is left of a damaged wavelength."""
    return not (_DAMAGED.search(label.strip()) or NumberFormat().is_missing(label))


def _no_wavelength(row: Row, margin: int) -> MultiwayError:
    return MultiwayError(
        f"Line {row.number} has numbers, but {quote(row.cells[margin])} in column {margin + 1} is "
        "not a wavelength in nm. Correct or delete the line, and keep one grid in a file."
    )


def _check_other_columns(header: Header, rows: Sequence[Row], margin: int) -> None:
    """Refuse numbers that stand under no wavelength, unless a word such as "mean" heads them."""
    last, names = header.columns[-1], header.row.cells
    shift = header.columns[0] - names.index(header.labels[0])
    for column in sorted(set(range(margin + 1, _widest(rows))) - set(header.columns)):
        name = names[column - shift].strip() if 0 <= column - shift < len(names) else ""
        filled = (row for row in rows if column < len(row.cells) and is_number(row.cells[column]))
        if not (_is_remark(name) and column > last) and (row := next(filled, None)):
            raise MultiwayError(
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
    check_size(len(rows), len(columns))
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


def _read_pairs(
    table: Table, header: Header, rows: Sequence[Row], numbers: NumberFormat
) -> list[Grid]:
    start = _pair_start(header, rows[0].cells) or 0
    stop = start + 2 * len(header.columns)
    rows = [
        row
        for row in rows
        if sum(map(is_number, row.cells[start:stop][:4])) >= 2
        or sum(map(is_number, row.cells[start + 4 : stop])) >= 2
    ]
    if any(is_number(cell) for row in rows for cell in row.cells[stop:]):
        raise MultiwayError(
            f"Line {header.row.number} names the wavelengths of {len(header.columns)} scans, but "
            "more columns follow. Export the scans of the matrix only."
        )
    samples = header.samples()
    check_short_rows(table, rows, stop)
    scanned = read_cells(table, rows, range(start, stop, 2), numbers)
    intensities = read_cells(table, rows, range(start + 1, stop, 2), numbers)
    grids = []
    for name, scans in samples.items():
        own, cells = scanned[:, scans], intensities[:, scans]
        measured = ~np.isnan(own)
        down = np.unique(own[measured])
        for scan in scans:
            gap = np.isnan(scanned[:, scan])
            steps = np.diff(np.searchsorted(down, scanned[~gap, scan]))
            if (np.abs(steps) != 1).any() or not np.isnan(intensities[gap, scan]).all():
                raise MultiwayError(
                    f"The scans do not share their wavelengths: see column {start + 2 * scan + 1}. "
                    "Export the scans of each sample on one grid."
                )
        across = np.broadcast_to(header.wavelengths[scans], own.shape)
        grid = Grid.of_cells(own[measured], across[measured], cells[measured])
        grids.append(replace(grid, across_label=header.labels[scans[0]], name=name))
    return grids
