"""Numbers as people and programs spell them."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, check_choice
from skmultiway.exceptions import MultiwayError
from skmultiway.io._source import quote
from skmultiway.io._workbook import Stored

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "missing"}
    | {".", "?", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
)

_COMMON_BLANKS = frozenset({"", " ", "NA", "N/A", "#N/A", "-"})
_PLAIN = str.maketrans(
    dict.fromkeys("\xa0\udca0\u2009\u202f'\u2019", " ")
    | {"\N{MINUS SIGN}": "-", "\u200b": ""}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_THREE_DIGITS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """Drop the padding of a cell and the marks that force it to be text; unify spaces and minus."""
    return cell.translate(_PLAIN).strip().removeprefix("=").strip('"')


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number, with either decimal mark."""
    cell = tidy(cell)
    return any(spelling.fullmatch(cell) for spelling in _SPELLING.values())


@dataclass(frozen=True)
class NumberFormat:
    """What the user said about the numbers of a file."""

    decimal: str | None = None
    na_values: frozenset[str] = frozenset()

    @classmethod
    def check(cls, decimal: Any, na_values: Any) -> "NumberFormat":
        if decimal is not None:
            check_choice(decimal, "decimal", ".,")
        several = isinstance(na_values, Iterable) and not isinstance(na_values, str)
        marks = na_values if several else [] if na_values is None else [na_values]
        return cls(decimal, frozenset(tidy(str(mark)).lower() for mark in marks))

    def is_missing(self, cell: str) -> bool:
        word = tidy(cell).lower()
        return word in MISSING or word in self.na_values

    def parse(
        self,
        cells: Sequence[str],
        where: Callable[[int], str],
        delimiter: str | None,
        known_marks: str = "",
    ) -> Array:
        """Return the cells as floats, NaN where missing; ``where`` names a cell by its index.

        ``known_marks`` holds the decimal marks that the file uses elsewhere.
        """
        values = self._parse_plain(cells, delimiter, known_marks)
        if values is None:
            values = self._parse_each(cells, where, delimiter, known_marks)
        for mark in filter(is_number, self.na_values):
            with suppress(ValueError):
                values[values == float(mark.replace(",", "."))] = np.nan
        if np.isinf(values).any():
            index = int(np.isinf(values).argmax())
            raise _not_a_number(cells[index], where(index))
        return values

    def _parse_plain(self, cells: Sequence[str], delimiter: str | None, known: str) -> Array | None:
        """Convert all cells at once, if they use one mark, and it is the decimal one."""
        text = "\n".join(cells)
        mark = "," if "," in text else "."
        if "_" in text or (mark == "," and "." in text) or self.decimal not in (None, mark):
            return None
        words = text.replace(",", ".").split("\n") if mark == "," else cells
        try:
            values = np.array(["nan" if word in _COMMON_BLANKS else word for word in words], float)
        except ValueError:
            return None
        marked = (cell for cell in cells if mark in cell and not isinstance(cell, Stored))
        if not self.decimal and all(_THREE_DIGITS.fullmatch(cell.strip()) for cell in marked):
            has_whole = text.count(mark) < int(np.count_nonzero(~np.isnan(values)))
            if mark in text and not _is_decimal(mark, delimiter, has_whole, known):
                return None
        return values if len(values) == len(cells) else None

    def _parse_each(
        self, cells: Sequence[str], where: Callable[[int], str], delimiter: str | None, known: str
    ) -> Array:
        values = np.full(len(cells), np.nan)
        words = {}
        for index, cell in enumerate(cells):
            if isinstance(cell, Stored):
                values[index] = float(cell)
            elif (word := tidy(cell)).lower() not in MISSING and word.lower() not in self.na_values:
                words[index] = word
        mark = self.decimal or _find_mark(words, where, delimiter, known)
        ungroup = str.maketrans({".": None, ",": None, " ": None} | {mark: "."})
        for index, word in words.items():
            if not _SPELLING[mark].fullmatch(word):
                if not is_number(word):
                    raise _not_a_number(cells[index], where(index))
                raise MultiwayError(
                    f"{where(index)} holds {quote(word)}, but the decimal mark is {mark!r} "
                    f"{'by decimal=' if self.decimal else 'elsewhere'}. Use one mark throughout."
                )
            values[index] = float(word.translate(ungroup))
        return values


def _find_mark(
    words: dict[int, str], where: Callable[[int], str], delimiter: str | None, known: str
) -> str:
    """Return the decimal mark. In ``1,234`` and ``1.234`` alone, it may group thousands instead."""
    doubtful, n_whole = None, 0
    for index, word in words.items():
        fits = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(word)]
        if not fits:
            raise _not_a_number(word, where(index))
        if len(fits) == 1:
            return fits[0]
        if not _THREE_DIGITS.fullmatch(word):
            n_whole += 1
        elif doubtful is None:
            doubtful = index
    if doubtful is None:
        return "."
    marks = {word[-4] for word in words.values() if _THREE_DIGITS.fullmatch(word)}
    mark = words[doubtful][-4]
    if len(marks) == 1 and _is_decimal(mark, delimiter, n_whole > 0, known):
        return mark
    raise MultiwayError(
        f"{where(doubtful)} holds {quote(words[doubtful])}, and no cell shows whether {mark!r} "
        "marks decimals or thousands. Pass decimal='.' or decimal=','."
    )


def _is_decimal(mark: str, delimiter: str | None, has_whole: bool, known: str) -> bool:
    """Tell whether a mark that always has three digits after it can be trusted to be decimal.

    Counts with grouped thousands look the same, but those below 1000 have no mark.
    """
    if set(known) == {mark}:
        return True
    if mark == ",":
        return delimiter == ";" and not has_whole
    return delimiter == "," or (delimiter != ";" and not has_whole)


def _not_a_number(cell: str, place: str) -> MultiwayError:
    return MultiwayError(
        f"{place} holds {quote(cell)}, which is not a finite number. Correct it, or pass "
        f"na_values=[{quote(cell)}] to read it as missing."
    )
