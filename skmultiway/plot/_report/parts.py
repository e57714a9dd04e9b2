"""What a section is made of. All text in these is plain, and the template escapes it."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from skmultiway._utils import Array, import_extra
from skmultiway.plot._report.evidence import Absent, attempt

_DPI, _MOST_PIXELS = 150, 1.2e6  # sharp in print; a larger figure gets a lower resolution
_SCREEN_DPI = 92


class Image(NamedTuple):
    title: str
    png: str  # in base 64
    width: int  # on a screen that has room, in CSS pixels


class Figure(NamedTuple):
    """Images that share a caption, and stand side by side where there is room."""

    title: str
    caption: str
    images: list[Image]
    kind: str = "figure"


class Table(NamedTuple):
    title: str
    caption: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: Set[int] = frozenset()
    words: Set[int] = frozenset({0})  # the columns that hold no numbers
    kind: str = "table"


class Note(NamedTuple):
    title: str
    text: str
    kind: str = "note"  # or "code"


Part = Figure | Table | Note


def left_out(title: str, absent: Absent) -> Note:
    return Note(title, f"Left out. {absent.reason}")


def figure(title: str, caption: str, *draws: Callable[[], Any]) -> Figure | Note:
    """Render the displays that ``draws`` make, or say why they do not apply."""
    images = attempt(lambda: [_render(title, draw) for draw in draws])
    return left_out(title, images) if isinstance(images, Absent) else Figure(title, caption, images)


def _render(title: str, draw: Callable[[], Any]) -> Image:
    """No window opens, and no figure stays behind for a notebook to show."""
    pyplot, stream = import_extra("matplotlib.pyplot", "plot.report"), io.BytesIO()
    before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff(), pyplot.rc_context({"savefig.bbox": "standard"}):
            drawn = draw().figure_
            width, height = drawn.get_size_inches()
            dpi = min(_DPI, np.sqrt(_MOST_PIXELS / (width * height)))
            drawn.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)
    return Image(title, base64.b64encode(stream.getvalue()).decode(), round(width * _SCREEN_DPI))


def number(value: float, spec: str = ".4g") -> str:
    text = "\N{EN DASH}" if np.isnan(value) else format(value, spec)
    return text if text.strip("-0.%") else text.removeprefix("-")  # a zero has no sign


def column(values: Array, digits: int = 4) -> list[str]:
    """Write numbers with the same decimals, enough for the typical one, if their sizes allow."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    typical = float(np.quantile(sizes, 0.75)) if len(sizes) else 1.0
    spec = f".{max(0, digits - 1 - int(np.floor(np.log10(typical))))}f"
    if typical < 1e-4 or sizes.max(initial=0) > 1e8:
        spec = f".{digits - 1}e"
    return [number(value, spec) for value in values.tolist()]


def percent(share: float) -> str:
    """Write a share with enough digits to tell it from the whole."""
    digits = 1 + sum(abs(1 - share) < gap for gap in (0.1, 1e-3, 1e-4))
    return number(share, f".{digits}%")
