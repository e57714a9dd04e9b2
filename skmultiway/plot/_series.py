"""Values by level: lines along a scale, and bars or points beside names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._linalg.mode_products import reduced_modes
from skmultiway._utils import Array, check_modes, import_extra, name_component
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import PANEL, Display
from skmultiway.plot._levels import Levels
from skmultiway.plot._read import check_components
from skmultiway.plot._style import ZERO, format_numbers, style

ROW = 0.72  # the share of the distance between two names that the marks of one take
_MOST_MARKED = 15  # levels of a line that each get a marker
_MOST_LARGE = 60  # names whose points have the full size


def panel_size(levels: Levels) -> tuple[float, float]:
    return PANEL[0] + levels.margin - 0.5 * levels.are_names, max(PANEL[1], levels.length + 0.9)


class FactorDisplay(Display):
    """A panel of loadings for each of some modes."""

    modes: Any
    components: Any

    def _draw_modes(
        self, ax: Any, factors: Sequence[Any], most: int, legend: Sequence[Any] = ()
    ) -> list[Any]:
        """Return what ``_draw_mode`` gives for each mode that is chosen and has a factor."""
        modes = available = tuple(reduced_modes(factors))
        if self.modes is not None:
            modes = check_modes(self.modes, "modes", len(factors), self.mode_names)
        if not modes or not set(modes) <= set(available):
            raise MultiwayError(
                f"modes must be among those with loadings to draw, {available}; got {self.modes!r}."
            )
        lengths, sizes = zip(*(np.shape(factors[mode]) for mode in modes), strict=True)
        components = check_components(self.components, max(sizes), most)
        scales, drawn = self._levels(modes, lengths), []
        self._open(ax, [panel_size(levels) for levels in scales])
        for panel, mode, levels, size in zip(self.axes_, modes, scales, sizes, strict=True):
            drawn.append(self._draw_mode(panel, levels, mode, [r for r in components if r < size]))
            zero = panel.axvline if levels.are_names else panel.axhline
            zero(0, **ZERO)
            label_panel(panel, levels, "loading" if mode else "score")
        entries = [(_component_key(r), name_component(r)) for r in components]
        self._add_legend([*entries, *legend])
        return drawn

    def _draw_mode(self, ax: Any, levels: Levels, mode: int, columns: list[int]) -> Any:
        raise NotImplementedError


def side_by_side(n: int) -> Array:
    """Return the distances from a name at which the marks of ``n`` components stand."""
    return ROW / max(1, n) * (np.arange(n) - (n - 1) / 2)


def label_panel(ax: Any, levels: Levels, quantity: str) -> None:
    """Label both axes. Names go down the side, where they can be read."""
    along, across = (ax.yaxis, ax.xaxis) if levels.are_names else (ax.xaxis, ax.yaxis)
    levels.describe(along)
    across.set_label_text(quantity)
    format_numbers(across)
    if levels.are_names:
        ax.locator_params(axis="x", nbins=5)


def scale_losses(axis: Any, losses: Array) -> None:
    """Use logarithms for losses that differ tenfold, and do not magnify rounding errors."""
    losses = losses[np.isfinite(losses)]
    if not len(losses):
        return
    low, high = losses.min(), losses.max()
    if 0 < low < high / 10:
        from skmultiway.plot._ticks import format_log_tick

        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        ticker = import_extra("matplotlib.ticker", "A plot")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if low > high / 300 else (1,)))
        axis.set_major_formatter(format_log_tick)
        axis.set_minor_formatter(ticker.NullFormatter())
    elif high - low < 0.01 * high:
        axis.axes.set(**{f"{axis.axis_name}lim": (0.995 * low, 1.005 * high)})


def draw_line(ax: Any, levels: Levels, values: Array, shift: float = 0.0, **options: Any) -> Any:
    """Draw one value per level: as a line along a scale, or as points ``shift`` from names."""
    if levels.are_names:
        size = 4 if len(values) <= _MOST_LARGE else 2.5
        ax.grid(axis="y", color="0.5", alpha=0.15)  # leads the eye from a name to its points
        options = {"markersize": size, **options, "linestyle": "none"}
        return ax.plot(values, levels.positions + shift, **options)[0]
    values = values[levels.order]
    if len(values) > _MOST_MARKED and options.get("linestyle") != "none":
        # A level between two gaps would not show without a marker.
        gaps = np.r_[True, np.isnan(values), True]
        lonely = ~gaps[1:-1] & gaps[:-2] & gaps[2:]
        options |= {"markevery": lonely.tolist()} if lonely.any() else {"marker": "none"}
    return ax.plot(levels.positions[levels.order], values, **{"markersize": 3, **options})[0]


def legend_line(**options: Any) -> Any:
    """Return a line that stands in the legend only."""
    return import_extra("matplotlib.lines", "A plot").Line2D([], [], **options)


def point_entries(words: dict[str, str], colours: Array) -> list[tuple[Any, str]]:
    """Return the legend's entries for those colours of points that occur."""
    look = {"marker": "o", "markersize": 4.5, "linestyle": "none"}
    return [(legend_line(color=c, **look), word) for c, word in words.items() if c in colours]


def _component_key(component: int) -> Any:
    look = style(component)
    plain = {"marker": "none", "linewidth": 3} if look["linestyle"] == "-" else {}
    return legend_line(markersize=4, **look | plain)
