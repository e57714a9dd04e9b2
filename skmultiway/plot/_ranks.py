"""Fit and prediction error against the size of the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.model_selection import RankComparison
from skmultiway.plot._display import PANEL, Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._names import name_points
from skmultiway.plot._read import check_result
from skmultiway.plot._series import draw_line, label_panel, scale_losses
from skmultiway.plot._text import short

_ROUNDING = 1e-10  # percent; an exact fit is drawn here, since a log scale has no 0
_HOPELESS = 200.0  # percent; a prediction of all zeros leaves 100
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
    Make one with :meth:`from_result`.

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
    >>> display = RankDisplay.from_result(compare_ranks(PARAFAC(), X, [1, 2, 3]))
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
        self._open(ax, [(7.0, 4.5)] if tucker else [PANEL] * 2)
        ax, dash = self.ax_, "none" if tucker else "-"
        self.lines_ = [
            draw_line(ax, sizes, values, color=colour, marker=marker, linestyle=dash, markersize=4)
            for values, colour, marker in ((fit, "C0", "o"), (error, "C1", "s"))
        ]
        label_panel(ax, sizes, _UNEXPLAINED)
        ceiling = max(_HOPELESS, 2 * error[self.best_index])
        scale_losses(ax.yaxis, np.minimum(np.r_[fit, error], ceiling))
        ax.margins(y=0.1)
        _fix_limits(ax, np.r_[fit, error], ceiling)
        spread[error > ceiling] = np.nan
        self.errorbar_ = ax.vlines(positions, error - spread, error + spread, color="C1")
        for panel in self.axes_:
            best = panel.axvline(positions[self.best_index], color="0.5", ls="--", linewidth=0.8)
        words = "fit", "cross-validation", f"recommended: {names[self.best_index]}"
        self._add_legend(list(zip([*self.lines_, best], words, strict=True)))
        if tucker:
            self._draw_hull(sizes, fit, error)
        else:
            self._draw_core_consistency(sizes)
        return self

    def _column(self, name: str) -> Array:
        return np.asarray(self.table[name], dtype=float)

    def _draw_hull(self, sizes: Levels, fit: Array, error: Array) -> None:
        hull = sizes.order[np.asarray(self.table["on_hull"], dtype=bool)[sizes.order]]
        self.lines_ += self.ax_.plot(sizes.positions[hull], fit[hull], color="C0", linewidth=1)
        few = np.flatnonzero(np.isfinite(fit)).tolist() if len(fit) <= _MOST_NAMES else []
        rows = list(dict.fromkeys([self.best_index, *hull.tolist(), *few]))[:_MOST_NAMES]
        points = np.column_stack([np.tile(sizes.positions, 2), np.r_[fit, error]])
        named = [(points[row], sizes.names[row], None) for row in rows]
        self.texts_ = name_points(self.ax_, named, points)

    def _draw_core_consistency(self, sizes: Levels) -> None:
        ax, values = self.axes_[1], self._column("core_consistency")
        points = np.column_stack([sizes.positions, np.maximum(values, 0)])
        self.lines_.append(draw_line(ax, sizes, points[:, 1], color="C2", marker="o", markersize=4))
        label_panel(ax, sizes, "core consistency (%)")
        ax.set(xlim=self.ax_.get_xlim(), ylim=(-15, 105))
        named = [(points[row], short(values[row]), None) for row in np.flatnonzero(values < 0)]
        self.texts_ = name_points(ax, named, points)


def _fix_limits(ax: Any, values: Array, ceiling: float) -> None:
    """Keep a wide error bar, or a wild prediction, from squeezing the other points."""
    ax.set_ylim((np.nanmin(values) / 1.5, ceiling) if (values > ceiling).any() else ax.get_ylim())
