"""The one place that opens files: bytes become lines of text, or the rows of a workbook."""

import codecs
import csv
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from skmultiway._utils import format_bytes
from skmultiway.exceptions import MultiwayError
from skmultiway.io._workbook import read_sheets

DELIMITERS = ("\t", ";", ",", "|", " ")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1250", "mac_roman")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)


class OtherContent(MultiwayError):
    """The file holds something else than was looked for, as notes do."""


class OtherMeasurement(OtherContent):
    """The file is sound, and of a kind that another reader takes."""


class Unopened(OtherContent):
    """The file is empty, binary or too large, so that only its name says what it is."""


class Row(NamedTuple):
    number: int  # from 1, as an editor or a spreadsheet counts
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The rows that are not empty, of a text file or of one sheet."""

    rows: list[Row]
    delimiter: str | None = None  # None for a sheet


@dataclass(frozen=True)
class Text:
    """A text file. Bytes of an unknown code page are kept, as surrogate escapes."""

    lines: list[str]
    delimiters: Sequence[str]  # those that the file may use

    def split(self, delimiter: str) -> Table:
        """Split each line by itself, so that a stray quote in a title cannot swallow the data."""
        rows = (Row(i, split_line(line, delimiter)) for i, line in enumerate(self.lines, 1))
        return Table([row for row in rows if not is_blank(row.cells)], delimiter)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(str.strip, cells))


def filled_width(cells: Sequence[str]) -> int:
    """Count the cells up to the last that is not blank."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


def open_source(
    path: Any, encoding: str | None, sheet: int | str | None, max_file_size: float
) -> Text | dict[str, Table]:
    """Return the text of a file, or the chosen sheets of a workbook by name."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > max_file_size:
            raise Unopened(
                f"The file has {format_bytes(size)}, and the limit is "
                f"{format_bytes(max_file_size)}. Raise max_file_size to read it."
            )
        content = file.read(size)
    if content.startswith(b"PK\x03\x04"):
        try:
            sheets = read_sheets(content, sheet, max_file_size)
        except ValueError as error:
            raise Unopened(error) from None
        return {name: Table([Row(*row) for row in rows]) for name, rows in sheets.items()}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unopened(
            "This is an .xls or encrypted workbook, or another binary document. Save it as .xlsx "
            "without a password, or as CSV."
        )
    text = _decode(content, encoding).replace("\ufeff", "").rstrip("\x00\x1a")
    if 20 * len(_CONTROL.findall(text[:4000])) > len(text[:4000]):
        raise Unopened("This is a binary file. Export it from its program as text or .xlsx.")
    text = text.replace("\x00", " ")  # fixed-width exports pad with it
    if not text.strip():
        raise Unopened("The file is empty. Export it again.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if declared := _DECLARED_DELIMITER.fullmatch(lines[0]):
        return Text(["", *lines[1:]], [declared[1]])
    return Text(lines, [delimiter for delimiter in DELIMITERS if delimiter in text] or [","])


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:100_000])
    if encoding is None:
        return content.decode("utf-8", "surrogateescape")
    try:
        return content.decode(encoding)
    except (LookupError, TypeError):
        raise MultiwayError(
            f"encoding={encoding!r} is not a text encoding; try 'cp1252'."
        ) from None
    except UnicodeError as error:
        raise MultiwayError(
            f"The file is not valid {encoding} ({error}). Correct encoding=, or export it again."
        ) from None


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def is_undecoded(text: str) -> bool:
    return _UNDECODED.search(text) is not None


def spellings(text: str) -> list[str]:
    """Return what ``text`` may say: itself, or its reading in each common code page."""
    if not is_undecoded(text):
        return [text]
    content = text.encode("utf-8", "surrogateescape")
    return [content.decode(page, "replace") for page in _CODE_PAGES]


def readable(text: str) -> str:
    """Return a name from a file in Unicode, in the commonest code page if it was in none."""
    return spellings(text)[0].strip()


def quote(cell: str) -> str:
    """Show a cell in a message."""
    text = readable(cell)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def check_path(path: Any, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise MultiwayError(f"{name} must be the path of a file; got {type(path).__name__}.")
    return Path(os.path.expanduser(path))


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the file or the sheet in front of the message of a ``ValueError``."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{place}: {error}",)
        raise


def check_short_rows(table: Table, rows: Sequence[Row], width: int) -> None:
    """Refuse rows that lost a cell, but not those whose blank cells at the end were left out.

    Programs that leave them out do so throughout, whereas damage strikes one row.
    """
    short = [row for row in rows if len(row.cells) < width]
    if not short or table.delimiter is None:
        return
    if table.delimiter == " ":
        remedy = "Spaces cannot show which are blank: write NaN in them."
    elif len(short) == 1:
        remedy = (
            "The file may be cut off or damaged. If its last cells are blank, write NaN in them."
        )
    else:
        return
    raise MultiwayError(
        f"Line {short[0].number} has {len(short[0].cells)} cells, not {width}. {remedy}"
    )


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sort ``run2`` before ``run10``, whatever the case."""
    parts = re.split(r"(\d{1,18})", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text
