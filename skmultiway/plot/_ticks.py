"""Ticks for names and numbers. This module imports matplotlib, so it is loaded only to draw."""

import math
import re
from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.ticker import Formatter, Locator, ScalarFormatter

from skmultiway.plot._text import LITERAL, escape

_PITCH, _UPRIGHT_PITCH = 1.25, 1.6  # from one name to the next, in font sizes


class NameLocator(Locator):
    """A tick at every level, or at every few if the names would touch; zooming brings them back."""

    axis: Any

    def __init__(self, n_levels: int) -> None:
        self.n_levels = n_levels

    def __call__(self) -> Sequence[float]:
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        ax = self.axis.axes
        points = ax.bbox.size[int(self.axis is ax.yaxis)] * 72 / ax.figure.dpi
        name = self.axis.majorTicks[0].label1
        upright = self.axis is ax.xaxis and not name.get_rotation()
        pitch = (_UPRIGHT_PITCH if upright else _PITCH) * name.get_fontsize()
        step = max(1, math.ceil((high - low) * pitch / max(points, 1.0)))
        return [level for level in range(0, self.n_levels, step) if low <= level <= high]


class NameFormatter(Formatter):
    """The name of the level at each tick."""

    axis: Any

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def __call__(self, x: float, pos: int | None = None) -> str:
        level = round(x)
        return escape(self.names[level]) if 0 <= level < len(self.names) else ""

    def format_ticks(self, values: list[float]) -> list[str]:
        for tick in self.axis.get_major_ticks(len(values)):  # a new tick follows rcParams
            tick.label1.set(**LITERAL)
            tick.label2.set(**LITERAL)
        return [self(value) for value in values]


class PowerFormatter(ScalarFormatter):
    """Numbers whose common factor is written as a power of ten, and not as 1e6."""

    def get_offset(self) -> str:
        return _with_power(super().get_offset(), lone=r"\times")


def format_log_tick(value: float, _: Any) -> str:
    return _with_power(f"{value:g}", lone="")


def _with_power(text: str, lone: str) -> str:
    """Typeset ``2e+06``. A power whose factor is 1 follows ``lone``."""
    found = re.fullmatch(r"([\d.]+)e([+-]?\d+)", text.replace("\N{MINUS SIGN}", "-"))
    if not found or not rcParams["text.parse_math"]:
        return text
    factor = lone if found[1] == "1" else rf"{found[1]}\times"
    return rf"$\mathdefault{{{factor}10^{{{int(found[2])}}}}}$"
