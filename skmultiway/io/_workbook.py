"""The cells of an .xlsx workbook, as text."""

import datetime
import re
import warnings
import zipfile
from io import BytesIO
from numbers import Real
from typing import Any

from skmultiway._utils import (
    WARNING_FILTERS_LOCK,
    format_bytes,
    import_extra,
    is_integer,
    list_briefly,
)
from skmultiway.exceptions import MultiwayError

Rows = list[tuple[int, list[str]]]

_MARKUP = 5  # a sheet's XML is about this many times as long as the same table in CSV
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class Stored(str):
    """A number that a workbook stored as one, so that no locale bears on it."""


class _Refused(MultiwayError):
    """Our own complaint, as opposed to one of the parser's."""


def read_sheets(content: bytes, sheet: int | str | None, max_file_size: float) -> dict[str, Rows]:
    """Return the numbered rows that are not empty, of the given sheet or of all visible ones."""
    _check_is_workbook(content)
    openpyxl = import_extra("openpyxl", "Reading a workbook")
    try:
        _check_archive(content, max_file_size)
        with WARNING_FILTERS_LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are unused
            book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
            pages = _choose(book.worksheets, sheet)
            return {page.title: _read_rows(page, max_file_size) for page in pages}
    except (_Refused, MemoryError):
        raise
    except Exception as error:  # a damaged archive can make the parser raise anything
        raise MultiwayError(
            f"This archive is not a readable .xlsx workbook ({error}). Save it again as .xlsx or "
            "CSV, or unpack it."
        ) from None


def _check_is_workbook(content: bytes) -> None:
    """Refuse a sound archive of something else; a damaged one is left to the parser."""
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return
    if not any(name.startswith("xl/") for name in names):
        arrays = names and all(name.endswith(".npy") for name in names)
        remedy = "Unpack it, or export it as .xlsx or CSV."
        raise MultiwayError(
            "This is a zip archive, not an .xlsx workbook or a text file. "
            + ("It holds NumPy arrays: open it with numpy.load." if arrays else remedy)
        )


def _check_archive(content: bytes, max_file_size: float) -> None:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > _MARKUP * max_file_size:
            raise _Refused(
                f"The workbook unpacks to {format_bytes(size)}, more than {_MARKUP} times the "
                f"limit of {format_bytes(max_file_size)}. Raise max_file_size to read it."
            )
        for name in archive.namelist():
            if "worksheets/" in name and (found := _UNCALCULATED.search(archive.read(name))):
                raise _Refused(
                    f"Cell {found[1].decode()} holds a formula that was never calculated. Open the "
                    "workbook in a spreadsheet program, and save it."
                )


def _choose(pages: list[Any], sheet: Any) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    if is_integer(sheet) and -len(pages) <= sheet < len(pages):
        return [pages[sheet]]
    if named := [page for page in pages if page.title == sheet]:
        return named
    names = list_briefly(repr(page.title) for page in pages)
    raise _Refused(f"There is no sheet {sheet!r}. Set sheet= to one of {names}, or to its number.")


def _read_rows(page: Any, max_cells: float) -> Rows:
    page.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    rows, n_cells = [], 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        n_cells += len(values) + 1
        if n_cells > max_cells / 2:
            raise _Refused(
                f"Sheet {page.title!r} spans more than {n_cells - 1} cells. Delete the stray ones, "
                "or raise max_file_size."
            )
        cells = [as_text(value) for value in values]
        if any(map(str.strip, cells)):
            rows.append((number, cells))
    return rows


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
