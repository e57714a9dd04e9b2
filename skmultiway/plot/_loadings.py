"""The loadings of each mode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.inspection._uncertainty import Uncertainty
from skmultiway.plot._display import takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._read import check_result, names_of
from skmultiway.plot._series import ROW, FactorDisplay, draw_line, side_by_side
from skmultiway.plot._style import style

_MOST_COMPONENTS = 40  # ten colours, in four styles
_MOST_BARS = 130
_DARKEST = 0.8  # the opacity of the profile of the sample that has the most of a component
_VISIBLE = 0.05  # a fainter profile does not count for the limits of the panel


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class LoadingsDisplay(FactorDisplay):
    """The loadings of each mode, with confidence bands from a bootstrap or a jackknife.

    Numeric labels and dates give lines. Names give bars, or points if there would be too many.
    The profiles of PARAFAC2 are drawn over each other, a thin line for each sample.
    Make one with :meth:`from_estimator` or :meth:`from_result`.

    Parameters
    ----------
    factors : list of ndarray of shape (levels, n_components)
        One per mode; ``None`` for a mode that is not reduced. A factor of shape (n_samples, levels,
        n_components) holds each sample's own loadings.
    intervals : pair of list of ndarray, optional
        The lower and the upper limits, laid out like ``factors``.
    modes : int, str or sequence, optional
        The modes to draw, a panel for each. By default, all that have a factor.
    components : int or sequence of int, optional
        The components to draw, counted from 0, so that 0 is C1; at most 40. By default, all.
    mode_names, labels, units : tuple, optional
        The name of each mode, the labels of its levels, and their unit.

    Attributes
    ----------
    lines_ : list of list
        Per panel and component, a ``Line2D``, a ``BarContainer``, or a list with a ``Line2D`` for
        each sample.
    bands_ : list of list
        Per panel and component, the band or the error bars; empty without ``intervals``.
    figure_, axes_, ax_, legend_
        The figure, the flat array of its panels, the first of them, and the legend.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import LoadingsDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> display = LoadingsDisplay.from_estimator(PARAFAC(3).fit(X), modes=(1, 2))
    >>> [ax.get_xlabel() for ax in display.axes_]
    ['emission (nm)', 'excitation (nm)']
    """

    factors: Sequence[Array | None]
    _: KW_ONLY
    intervals: tuple[Sequence[Array], Sequence[Array]] | None = None
    modes: Any = None
    components: Any = None
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls, model: Any, *, modes: Any = None, components: Any = None, ax: Any = None
    ) -> LoadingsDisplay:
        """Draw the factors of a fitted model.

        Parameters
        ----------
        model : estimator
            A fitted decomposition, or a ``Pipeline`` or search that contains one.
        modes, components
            As for the class.
        ax : Axes or array-like of Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        LoadingsDisplay
        """
        found = cls._find_model(model)
        return cls(found.loadings(), modes=modes, components=components, **found.names).plot(ax)

    @classmethod
    def from_result(
        cls,
        result: Uncertainty,
        *,
        confidence: float = 0.95,
        modes: Any = None,
        components: Any = None,
        ax: Any = None,
    ) -> LoadingsDisplay:
        """Draw the factors of a bootstrap or a jackknife, with an interval for each loading.

        Parameters
        ----------
        result : Bootstrap, Jackknife or LevelJackknife
            From ``bootstrap``, ``jackknife`` or ``level_jackknife`` in ``inspection``.
        confidence : float, default=0.95
            The chance that one interval, taken alone, covers its true value.
        modes, components
            As for the class.
        ax : Axes or array-like of Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        LoadingsDisplay
        """
        check_result(result, cls, (Uncertainty,), "bootstrap, jackknife or level_jackknife")
        options = {"modes": modes, "components": components, **names_of(result)}
        intervals = result.confidence_intervals(confidence)
        return cls(result.factors, intervals=intervals, **options).plot(ax)

    def plot(self, ax: Any = None) -> LoadingsDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of Axes, optional
            One for each mode, or a single one to be divided. By default, a new figure.
        """
        matrices = [f[0] if f is not None and np.ndim(f) == 3 else f for f in self.factors]
        drawn = self._draw_modes(ax, matrices, _MOST_COMPONENTS)
        self.lines_, self.bands_ = map(list, zip(*drawn, strict=True))
        return self

    def _draw_mode(self, ax: Any, levels: Levels, mode: int, columns: list[int]) -> Any:
        matrix = np.asarray(self.factors[mode], dtype=float)
        if matrix.ndim == 3:
            return self._overlay(ax, levels, matrix, columns), []
        limits = np.array([side[mode] for side in self.intervals]) if self.intervals else None
        styles = [style(column) for column in columns]
        as_bars = levels.are_names and len(matrix) * len(columns) <= _MOST_BARS
        as_bars = as_bars and all(one["linestyle"] == "-" for one in styles)
        thickness = ROW / max(1, len(columns))
        shifts = side_by_side(len(columns)) * (as_bars or (levels.are_names and limits is not None))
        marks, bands = [], []
        for shift, column, look in zip(shifts, columns, styles, strict=True):
            rows = levels.positions + shift
            if as_bars:
                marks.append(ax.barh(rows, matrix[:, column], thickness, color=look["color"]))
            else:
                marks.append(draw_line(ax, levels, matrix[:, column], shift, **look))
            if limits is None:
                continue
            if levels.are_names:
                colour = "0.15" if as_bars else look["color"]
                bands.append(ax.hlines(rows, *limits[:, :, column], color=colour, linewidth=0.8))
            else:
                band = rows[levels.order], *limits[:, levels.order, column]
                bands.append(ax.fill_between(*band, color=look["color"], alpha=0.25, linewidth=0))
        return marks, bands

    def _overlay(self, ax: Any, levels: Levels, profiles: Array, columns: list[int]) -> Any:
        """Draw each sample's profiles, the fainter the less it has of them: those are noise."""
        sizes = np.ones((len(profiles), profiles.shape[2]))
        if np.shape(self.factors[0]) == sizes.shape:  # type: ignore[arg-type]
            sizes = np.abs(np.nan_to_num(np.asarray(self.factors[0], dtype=float)))
        shares = sizes / np.maximum(sizes.max(axis=0), np.finfo(float).tiny)
        alphas = _DARKEST * shares
        thin: dict[str, Any] = {"linewidth": 0.9} | ({} if levels.are_names else {"marker": "none"})
        lines = [
            [
                draw_line(ax, levels, values, **style(column) | thin, alpha=alpha)
                for values, alpha in zip(profiles[:, :, column], alphas[:, column], strict=True)
            ]
            for column in columns
        ]
        if not levels.are_names:
            seen = profiles[:, :, columns].transpose(0, 2, 1)[alphas[:, columns] >= _VISIBLE]
            low, high = np.nanmin(seen, initial=0), np.nanmax(seen, initial=0)
            if low < high:
                ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        return lines
