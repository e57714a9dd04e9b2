"""Leverage against residual, to find outlying levels."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.stats import median_abs_deviation

from skmultiway._utils import MEMORY_LIMIT, Array, check_integer, check_mode, public
from skmultiway.exceptions import MultiwayError
from skmultiway.inspection import Influence, influence
from skmultiway.plot._display import Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._names import name_points
from skmultiway.plot._read import check_result, names_of
from skmultiway.plot._series import point_entries
from skmultiway.plot._style import BLUE, LIMIT, RED, format_numbers
from skmultiway.plot._text import text_width, write

_TIMES_THE_MEAN = 2.0
_DEVIATIONS = 3.0
_ROUNDING = 1e-6


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class InfluenceDisplay(Display):
    """Each level's leverage against its residual sum of squares, with the outliers named.

    The limits are rules of thumb, not tests. That of the leverage is twice its mean. That of the
    residual lies three robust standard deviations above the median, on a scale of cube roots,
    where sums of squares are nearly normal. Make one with :meth:`from_estimator` or
    :meth:`from_result`.

    Parameters
    ----------
    leverage, sse : ndarray of shape (levels,)
        The leverage and the residual sum of squares of each level. NaN is left out.
    mode : int, default=0
        The mode that the levels belong to.
    max_names : int, default=10
        The most outliers to name, the farthest first. If there are no more levels than this, all
        are named.
    mode_names, labels, units : tuple, optional
        The name of each mode, the labels of its levels, and their unit.

    Attributes
    ----------
    outliers_ : ndarray of int
        The levels past either limit, the farthest first.
    limits_ : tuple of float
        The limits of the leverage and of the residual sum of squares.
    scatter_ : PathCollection
        The points.
    lines_ : list of two Line2D
        The limits.
    texts_ : list of Annotation
        The names. One for which there is no room is left out.
    figure_, axes_, ax_, legend_
        The figure, the array of its one panel, that panel, and the legend if there are outliers.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import InfluenceDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> X[7, 10:15] += 1
    >>> InfluenceDisplay.from_estimator(PARAFAC(3).fit(X), X).texts_[0].get_text()
    'sample07'
    """

    leverage: Array
    sse: Array
    _: KW_ONLY
    mode: int = 0
    max_names: int = 10
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        *,
        mode: int | str = 0,
        max_names: int = 10,
        cell_weight: Any = None,
        memory_limit: float = MEMORY_LIMIT,
        ax: Any = None,
    ) -> InfluenceDisplay:
        """Run ``inspection.influence``, and draw the levels of one mode.

        Parameters
        ----------
        model : estimator
            A fitted PARAFAC or Tucker model, or a ``Pipeline`` or search that contains one.
        X : array-like of shape (n_samples, J, K, ...) or Cells
            The array that it was fitted to.
        mode : int or str, default=0
            The mode.
        max_names : int, default=10
            As for the class.
        cell_weight : array-like, optional
            The weights that the model was fitted with, if any.
        memory_limit : float, default=2e9
            The most bytes to use; a larger request is refused at once.
        ax : Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        InfluenceDisplay
        """
        cls._find_model(model, "leverages")
        result = influence(model, X, cell_weight=cell_weight, memory_limit=memory_limit)
        return cls.from_result(result, mode=mode, max_names=max_names, ax=ax)

    @classmethod
    def from_result(
        cls, result: Influence, *, mode: int | str = 0, max_names: int = 10, ax: Any = None
    ) -> InfluenceDisplay:
        """Draw the levels of one mode.

        Parameters
        ----------
        result : Influence
            From ``inspection.influence``.
        mode : int or str, default=0
            The mode.
        max_names : int, default=10
            As for the class.
        ax : Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        InfluenceDisplay
        """
        check_result(result, cls, (Influence,), "influence")
        index = check_mode(mode, "mode", len(result.level_sse), result.mode_names)
        points = result.level_leverage[index], result.level_sse[index]
        return cls(*points, mode=index, max_names=max_names, **names_of(result)).plot(ax)

    def plot(self, ax: Any = None) -> InfluenceDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.
        """
        most = check_integer(self.max_names, "max_names", minimum=0)
        points = np.column_stack([self.leverage, self.sse]).astype(float)
        levels = Levels.of(self._labels, self.mode, len(points))
        names = levels.names
        limits, ranked, outlying = _screen(points)
        self._open(ax, [(4.8 + text_width(names), 4.2)])
        self.limits_, self.outliers_ = limits, ranked[outlying[ranked]]
        ax = self.ax_
        colours = np.where(outlying, RED, BLUE)
        self.scatter_ = ax.scatter(*points.T, s=22, c=colours, zorder=3)
        ax.update_datalim([(0, 0)])
        ax.margins(0.08)
        ax.set(xlabel="leverage", ylabel="residual sum of squares")
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # a far limit must not squeeze the points
        self.lines_ = [ax.axvline(limits[0], **LIMIT), ax.axhline(limits[1], **LIMIT)]
        format_numbers(ax.yaxis)
        write(ax.set_title("", fontsize="medium"), levels.mode_title)
        kinds = {BLUE: "within the limits", RED: "past a limit"}
        if len(self.outliers_):
            self._add_legend(point_entries(kinds, colours[ranked]))
        named = ranked if len(ranked) <= most else self.outliers_[:most]
        self.texts_ = name_points(ax, [(points[i], names[i], None) for i in named], points)
        return self


def _screen(points: Array) -> tuple[tuple[float, float], Array, Array]:
    """Return the two limits, the levels from the farthest out, and which are past a limit."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(known):
        raise MultiwayError(
            "No level has a finite leverage and sum of squares. If the squares overflowed, divide "
            "X by a constant."
        )
    roots = np.cbrt(points[known, 1])
    spread = median_abs_deviation(roots, scale="normal")
    limits = (
        _TIMES_THE_MEAN * float(points[known, 0].mean()),
        float(np.median(roots) + _DEVIATIONS * spread) ** 3,
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # a limit is 0 in an exact fit
        excess = np.nan_to_num(points / limits).max(axis=1)
    return limits, known[np.argsort(-excess[known], kind="stable")], excess > 1 + _ROUNDING
