"""Text that is drawn as typed."""

import re
from collections.abc import Sequence
from typing import Any

LITERAL = {"parse_math": True, "usetex": False}  # the settings under which "\$" is drawn as "$"
_LONGEST = 60  # characters


def escape(text: str) -> str:
    """Disarm mathtext; unlike ``parse_math=False``, this lasts when a tick is made anew."""
    return text.replace("$", r"\$")


def write(artist: Any, text: str) -> Any:
    """Give a matplotlib ``Text`` words that may come from the user."""
    artist.set(text=escape(text), **LITERAL)
    return artist


def one_line(label: object) -> str:
    """Return a label on one line, with the middle of an unwieldy one left out."""
    text = " ".join(str(label).splitlines())
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]}…{text[1 - half :]}"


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
