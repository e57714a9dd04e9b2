"""The named columns of a long table in a file."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from skmultiway._utils import list_briefly
from skmultiway.exceptions import MultiwayError
from skmultiway.io._numbers import is_number
from skmultiway.io._source import (
    Row,
    Table,
    Text,
    check_short_rows,
    filled_width,
    is_blank,
    quote,
    spellings,
    split_line,
)

_HEADER_WITHIN = 1000  # lines


class Columns(NamedTuple):
    cells: list[list[str]]  # for each name
    line_numbers: list[int]
    delimiter: str | None


def read_columns(source: Text | dict[str, Table], names: Sequence[str]) -> Columns:
    """Find the row that holds all the names, and return the columns below it."""
    table = _split(source, names) if isinstance(source, Text) else _choose_sheet(source, names)
    header, *rows = table.rows
    places = _locate(header.cells, names) or []
    rows = _drop_notes([row for row in rows if row.cells != header.cells], places)
    _check_widths(table, header, rows)
    cells = [[row.cells[i] if i < len(row.cells) else "" for row in rows] for i in places]
    return Columns(cells, [row.number for row in rows], table.delimiter)


def normalize(text: str) -> str:
    """Remove the differences between labels that cannot be seen."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\u200b", "").split()))


def _loosen(text: str) -> str:
    return re.sub(r"[\s_]+", " ", normalize(text).casefold().lstrip("#").strip())


def _locate(cells: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return the column of each name. An exact match goes before one in another case."""
    if len(cells) < len(names):
        return None
    matches = []
    for name in names:
        for simplify in (normalize, _loosen):
            wanted = simplify(name)
            if found := [i for i, c in enumerate(cells) if wanted in map(simplify, spellings(c))]:
                matches.append(found)
                break
        else:
            return None
    for name, found in zip(names, matches, strict=True):
        if len(found) > 1 or matches.count(found) > 1:
            raise MultiwayError(
                f"The name {name!r} does not single out a column. Rename the columns."
            )
    return [found[0] for found in matches]


def _split(text: Text, names: Sequence[str]) -> Table:
    """Return the table from its header on, split at the delimiter that reveals the names."""
    seen = []
    for index, line in enumerate(text.lines[:_HEADER_WITHIN]):
        for delimiter in text.delimiters:
            seen.append(cells := split_line(line, delimiter))
            if _locate(cells, names):
                return Table(list(_records(text.lines, index, delimiter)), delimiter)
    raise _no_header(seen, names)


def _records(lines: Sequence[str], start: int, delimiter: str) -> Iterator[Row]:
    """Split lines into rows, of which a quoted cell may span several."""
    rest = (line.strip() if delimiter == " " else line for line in lines[start:])
    reader = csv.reader((f"{line}\n" for line in rest), delimiter=delimiter, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            spanned = lines[number - 1 : start + reader.line_num]
            if len(spanned) > 1 and _has_stray_quote(spanned, delimiter, len(cells)):
                raise csv.Error
            if not is_blank(cells):
                yield Row(number, cells)
            number = start + reader.line_num + 1
    except csv.Error:
        raise MultiwayError(
            f"Line {number} opens a quote and does not close it. Correct it."
        ) from None


def _has_stray_quote(lines: Sequence[str], delimiter: str, n_cells: int) -> bool:
    """Tell a quote that swallowed whole rows from one around a remark of several lines."""
    n_whole = sum(line.count(delimiter) >= max(n_cells - 1, 2) for line in lines)
    return n_whole > 1 or "".join(lines).count('"') % 2 == 1


def _choose_sheet(sheets: dict[str, Table], names: Sequence[str]) -> Table:
    found = {}
    for title, table in sheets.items():
        rows = enumerate(table.rows[:_HEADER_WITHIN])
        if (start := next((i for i, row in rows if _locate(row.cells, names)), None)) is not None:
            found[title] = Table(table.rows[start:])
    if len(found) > 1:
        titles = list_briefly(map(repr, found))
        raise MultiwayError(f"The sheets {titles} each have these columns. Choose one with sheet=.")
    if not found:
        raise _no_header((row.cells for t in sheets.values() for row in t.rows[:50]), names)
    return found.popitem()[1]


def _no_header(rows: Iterable[list[str]], names: Sequence[str]) -> MultiwayError:
    wanted = set(map(_loosen, names))

    def likeness(cells: list[str]) -> tuple[int, int]:
        return len(wanted & set(map(_loosen, cells))), sum(not is_number(c) for c in cells if c)

    closest = max(rows, key=likeness, default=[])
    absent = [name for name in names if not _locate(closest, [name])]
    return MultiwayError(
        f"Found no column {list_briefly(map(repr, absent))}. The likeliest header has "
        f"{list_briefly(map(quote, closest), 20) or 'nothing'}. Correct modes and value, or add a "
        "header."
    )


def _drop_notes(rows: list[Row], places: Sequence[int]) -> list[Row]:
    """Leave out a row of units, and the rows that hold one remark, such as a footer."""
    if len(rows) > 1 and _is_units(rows[0], rows[1:], places):
        rows = rows[1:]
    lone = {}
    for row in rows:
        if not all(row.cells) or len(row.cells) <= max(places):
            filled = [i for i, cell in enumerate(row.cells) if cell.strip()]
            if len(filled) == 1 or not set(filled) & set(places) or row.cells[0].startswith("#"):
                lone[row.number] = row.cells[filled[0]]
    if not lone:
        return rows
    # What is left of a damaged row is a number, or a label that other rows have too.
    labels = {cell for row in rows if row.number not in lone for cell in row.cells}
    notes = {number for number, text in lone.items() if not (text in labels or is_number(text))}
    return [row for row in rows if row.number not in notes]


def _is_units(row: Row, others: Sequence[Row], places: Sequence[int]) -> bool:
    texts = {i: cell for i, cell in enumerate(row.cells) if i in places and cell.strip()}
    if any(re.search(r"\d{2}", text) or is_number(text) for text in texts.values()):
        return False
    return not any(
        other.cells[i : i + 1] == [text] for i, text in texts.items() for other in others
    )


def _check_widths(table: Table, header: Row, rows: Sequence[Row]) -> None:
    """Refuse rows whose cells may have slid into other columns."""
    width = filled_width(header.cells)
    check_short_rows(table, rows, width)
    if table.delimiter is None or not rows:
        return
    usual = max(len(header.cells), Counter(len(row.cells) for row in rows).most_common(1)[0][0])
    for row in rows:
        if len(row.cells) > width and (len(row.cells) > usual or not is_blank(row.cells[width:])):
            raise MultiwayError(
                f"Line {row.number} has {len(row.cells)} cells, but the header has {width}. Name "
                f"every column, and put quotes around a cell that contains {table.delimiter!r}."
            )
