"""Fit and prediction error against the size of the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.model_selection import RankComparison
from skmultiway.model_selection._support import CHECKS, failed_checks
from skmultiway.plot._display import PANEL, Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._names import name_points
from skmultiway.plot._read import check_result
from skmultiway.plot._series import draw_line, label_panel, scale_losses
from skmultiway.plot._style import BLUE, GREY, LIMIT, ORANGE, PURPLE, RED
from skmultiway.plot._text import short

_ROUNDING = 1e-10  # percent; an exact fit is drawn here, since a log scale has no 0
_HOPELESS = 200.0  # percent; a prediction of all zeros leaves 100
_LOWEST_GAIN = 0.3
_MOST_NAMES = 15
_UNEXPLAINED = "percent unexplained"


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class RankDisplay(Display):
    """What each size of model leaves unexplained, in the fit and under cross-validation.

    PARAFAC ranks get a second panel, with the core consistency. Tucker sizes are placed by their
    number of parameters, and those on the convex hull are joined and named. Error bars are one
    standard error, and a prediction far worse than none runs off the top.

    Under the default rule, bars show each size's gain as a multiple of what noise would give, a
    cross marks a size that fails a check, and dotted lines mark the rest of the shortlist. The
    second panel then has all three checks, and thin lines at the limits of two. Make one with
    :meth:`from_result`.

    Parameters
    ----------
    table : dict
        The columns that ``model_selection.compare_ranks`` gives.
    best_index : int
        The row of the recommended size.

    Attributes
    ----------
    lines_ : list of Line2D
        The fit, the cross-validation, and last the core consistency or the convex hull.
    evidence_ : dict of str to Artist
        What the default rule adds, by its name in the legend.
    errorbar_ : LineCollection
        The standard errors.
    texts_ : list of Annotation
        The names of Tucker sizes, or the core consistencies below 0, which are drawn at 0.
    figure_, axes_, ax_, legend_
        The figure, the array of its panels, the first of them, and the legend.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.model_selection import compare_ranks
    >>> from skmultiway.plot import RankDisplay
    >>> X, _ = make_parafac(n_components=2)
    >>> display = RankDisplay.from_result(compare_ranks(PARAFAC(), X, [1, 2, 3, 4]))
    >>> display.legend_.get_texts()[-1].get_text()
    'recommended: 2'
    """

    table: Mapping[str, Any]
    best_index: int

    @classmethod
    def from_result(cls, result: RankComparison, *, ax: Any = None) -> RankDisplay:
        """Draw a comparison of sizes.

        Parameters
        ----------
        result : RankComparison
            From ``model_selection.compare_ranks``.
        ax : Axes or array-like of Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        RankDisplay
        """
        check_result(result, cls, (RankComparison,), "compare_ranks")
        return cls(result.table, result.best_index).plot(ax)

    def plot(self, ax: Any = None) -> RankDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of Axes, optional
            One for a Tucker model; otherwise two, or a single one to be divided. By default, a
            new figure.
        """
        tucker = "on_hull" in self.table
        names = [str(size) for size in self.table["n_components"]]
        title = "free parameters" if tucker else "number of components"
        positions = self._column("n_parameters" if tucker else "n_components")
        sizes = Levels(title, "numbers", positions, names)
        fit, error = (
            np.maximum(100 * (1 - self._column(name)), _ROUNDING)
            for name in ("explained_variance", "cv_score")
        )
        spread = 100 * self._column("cv_standard_error")
        self._open(ax, [(7.0, 4.5)] if tucker else [(PANEL[0] + 0.6, PANEL[1] + 0.2)] * 2)
        ax, dash = self.ax_, "none" if tucker else "-"
        self.lines_ = [
            draw_line(ax, sizes, values, color=colour, marker=marker, linestyle=dash, markersize=4)
            for values, colour, marker in ((fit, BLUE, "o"), (error, ORANGE, "s"))
        ]
        label_panel(ax, sizes, _UNEXPLAINED)
        ceiling = max(_HOPELESS, 2 * error[self.best_index])
        scale_losses(ax.yaxis, np.minimum(np.r_[fit, error], ceiling))
        ax.margins(y=0.1)
        _fix_limits(ax, np.r_[fit, error], ceiling)
        spread[error > ceiling] = np.nan
        self.errorbar_ = ax.vlines(positions, error - spread, error + spread, color=ORANGE)
        for panel in self.axes_:
            best = panel.axvline(positions[self.best_index], **LIMIT)
        words = "fit", "cross-validation", f"recommended: {names[self.best_index]}"
        entries = list(zip([*self.lines_, best], words, strict=True))
        if tucker:
            self._draw_hull(sizes, fit, error)
        else:
            self._draw_core_consistency(sizes)
        self.evidence_ = self._draw_evidence(sizes, fit) if "support" in self.table else {}
        self._add_legend(
            [*entries[:2], *((a, name) for name, a in self.evidence_.items()), entries[2]]
        )
        return self

    def _column(self, name: str) -> Array:
        """Return a column of the table, or NaN if this model has none of that name."""
        unknown = np.full(len(self.table["n_components"]), np.nan)
        return np.asarray(self.table.get(name, unknown), dtype=float)

    def _draw_evidence(self, sizes: Levels, fit: Array) -> dict[str, Any]:
        drawn, gain, bars = {}, self._column("gain"), self.ax_.twinx()
        limits = np.array([_LOWEST_GAIN, 2 * np.fmax.reduce(gain, initial=2.0)])
        scale_losses(bars.yaxis, limits)
        bars.set(ylim=limits, ylabel="gain (noise gives 1)")
        self.ax_.set(zorder=bars.get_zorder() + 1, frame_on=False)  # the bars stand behind
        tops = np.maximum(gain, _LOWEST_GAIN)
        drawn["gain"] = bars.vlines(sizes.positions, _LOWEST_GAIN, tops, color="0.85", linewidth=8)
        bars.axhline(1, color="0.7", linewidth=0.8)
        failed = np.any(list(failed_checks(self.table, len(gain)).values()), axis=0)
        if failed.any():
            points = sizes.positions[failed], fit[failed]
            drawn["fails a check"] = self.ax_.plot(*points, "x", color=RED, markersize=8)[0]
        for row in set(np.flatnonzero(self.table["shortlisted"])) - {self.best_index}:
            for panel in self.axes_:
                drawn["shortlisted"] = panel.axvline(sizes.positions[row], color="0.5", ls=":")
        for panel in self.axes_[1:]:
            if "core_consistency" in self.table:
                drawn["core consistency"] = self.lines_[-1]
            for name, colour, marker in (("replication", PURPLE, "^"), ("overlap", GREY, "v")):
                values = 100 * self._column(name)
                drawn[name] = draw_line(panel, sizes, values, color=colour, marker=marker)
                panel.axhline(100 * CHECKS[name], color=colour, linewidth=0.6, alpha=0.6, zorder=1)
            panel.set_ylabel("checks (%)")
        return drawn

    def _draw_hull(self, sizes: Levels, fit: Array, error: Array) -> None:
        hull = sizes.order[np.asarray(self.table["on_hull"], dtype=bool)[sizes.order]]
        self.lines_ += self.ax_.plot(sizes.positions[hull], fit[hull], color=BLUE, linewidth=1)
        few = np.flatnonzero(np.isfinite(fit)).tolist() if len(fit) <= _MOST_NAMES else []
        rows = list(dict.fromkeys([self.best_index, *hull.tolist(), *few]))[:_MOST_NAMES]
        points = np.column_stack([np.tile(sizes.positions, 2), np.r_[fit, error]])
        named = [(points[row], sizes.names[row], None) for row in rows]
        self.texts_ = name_points(self.ax_, named, points)

    def _draw_core_consistency(self, sizes: Levels) -> None:
        ax, values = self.axes_[1], self._column("core_consistency")
        points = np.column_stack([sizes.positions, np.maximum(values, 0)])
        self.lines_.append(
            draw_line(ax, sizes, points[:, 1], color="0.15", marker="o", markersize=4)
        )
        label_panel(ax, sizes, "core consistency (%)")
        ax.set(xlim=self.ax_.get_xlim(), ylim=(-15, 105))
        named = [(points[row], short(values[row]), None) for row in np.flatnonzero(values < 0)]
        self.texts_ = name_points(ax, named, points)


def _fix_limits(ax: Any, values: Array, ceiling: float) -> None:
    """Keep a wide error bar, or a wild prediction, from squeezing the other points."""
    ax.set_ylim((np.nanmin(values) / 1.5, ceiling) if (values > ceiling).any() else ax.get_ylim())
