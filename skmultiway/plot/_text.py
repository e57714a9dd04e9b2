"""Text that is drawn as typed."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

LITERAL = {"parse_math": True, "usetex": False}  # the settings under which "\$" is drawn as "$"
_LONGEST = 60  # characters
_CONTEXT = 10  # characters that stay on each side of the part in which names differ
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def escape(text: str) -> str:
    """Disarm mathtext; unlike ``parse_math=False``, this lasts when a tick is made anew."""
    return text.replace("$", r"\$")


def write(artist: Any, text: str) -> Any:
    """Give a matplotlib ``Text`` words that may come from the user."""
    artist.set(text=escape(text), **LITERAL)
    return artist


def printable(label: object) -> str:
    """Return a label on one line, with a space for each character that no font can draw."""
    return _CONTROL.sub(" ", " ".join(str(label).splitlines()))


def one_line(label: object) -> str:
    """Return a printable label, with the middle of an unwieldy one left out."""
    text, half = printable(label), _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]}…{text[1 - half :]}"


def shorten(names: Sequence[str]) -> list[str]:
    """Cut unwieldy names, so that those which differed still do."""
    short = list(map(one_line, names))
    n_distinct = len(set(names))
    if len(set(short)) < n_distinct:  # they differ in the middle, so keep that
        start = _shared_length(names)
        end = _shared_length([name[start:][::-1] for name in names])
        start, end = max(0, start - _CONTEXT), max(0, end - _CONTEXT)
        before, after = "…" if start else "", "…" if end else ""
        short = [one_line(before + name[start : len(name) - end] + after) for name in names]
    if len(set(short)) < n_distinct:
        short = [f"{name} ({level})" for level, name in enumerate(short)]
    return short


def _shared_length(texts: Sequence[str]) -> int:
    """Count the characters with which all texts begin."""
    columns = zip(*texts, strict=False)
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, columns)))


def short(value: float) -> str:
    """Write three significant digits, without an exponent up to a million."""
    return re.sub("^-", "\N{MINUS SIGN}", f"{float(f'{value:.3g}'):+g}")


def text_width(texts: Sequence[str]) -> float:
    """Return about how many inches the widest of some small texts takes."""
    longest = sorted(texts, key=len)[-20:]
    return max((sum(map(_letter_width, text)) for text in longest), default=0.0)


def _letter_width(letter: str) -> float:
    if letter in "MWmw" or ord(letter) > 0x2E7F:  # East Asian scripts begin here
        return 0.115
    return 0.085 if letter.isupper() else 0.068
