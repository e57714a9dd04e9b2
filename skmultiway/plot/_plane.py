"""One component against another, with the levels named."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._linalg.mode_products import reduced_modes
from skmultiway._utils import Array, check_integer, check_mode, name_component, public
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import Display, takes_arrays
from skmultiway.plot._names import name_points, to_name
from skmultiway.plot._read import check_indices
from skmultiway.plot._style import BLUE, ZERO, format_numbers
from skmultiway.plot._text import text_width, write

_MOST_FULL_POINTS = 100  # more are drawn smaller and paler, so that their density shows


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class ComponentPlaneDisplay(Display):
    """The levels of one mode, as named points in the plane of two components.

    Levels that lie close together behave alike in these components. Past mode 0, levels with
    numeric labels or dates are joined by a line. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    factor : ndarray of shape (levels, n_components)
        The scores or the loadings. A level with NaN is not drawn.
    mode : int, default=0
        The mode that they belong to.
    components : pair of int, default=(0, 1)
        The components that go across and up.
    max_names : int, default=40
        The most levels to name: those farthest from the middle of the points or, on a line, a few
        at even steps.
    mode_names, labels, units : tuple, optional
        The name of each mode of the whole array, the labels of its levels, and their unit.

    Attributes
    ----------
    lines_ : list of one Line2D
        The points.
    texts_ : list of Annotation
        The names. One for which there is no room is left out.
    figure_, axes_, ax_
        The figure, the array of its one panel, and that panel.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import ComponentPlaneDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> ComponentPlaneDisplay.from_estimator(PARAFAC(3).fit(X), components=(0, 2)).ax_.get_ylabel()
    'C3'
    """

    factor: Array
    _: KW_ONLY
    mode: int = 0
    components: tuple[int, int] = (0, 1)
    max_names: int = 40
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        mode: int | str = 0,
        components: tuple[int, int] = (0, 1),
        *,
        max_names: int = 40,
        ax: Any = None,
    ) -> ComponentPlaneDisplay:
        """Draw the scores or the loadings of a fitted model.

        Parameters
        ----------
        model : estimator
            A fitted decomposition, or a ``Pipeline`` or search that contains one.
        mode : int or str, default=0
            The mode whose levels are drawn. Samples that a Tucker model does not reduce have the
            scores that ``transform`` gives.
        components, max_names
            As for the class.
        ax : Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        ComponentPlaneDisplay
        """
        found = cls._find_model(model)
        factors = found.factors()
        mode = check_mode(mode, "mode", len(factors), found.labels.mode_names)
        factor = factors[mode]
        if factor is None and mode == 0:
            factor = found.estimator.core_.reshape(found.estimator.shape_[0], -1)
        if np.ndim(factor) != 2:
            modes = sorted({0, *(m for m in reduced_modes(factors) if factors[m].ndim == 2)})
            raise MultiwayError(
                f"This {type(found.estimator).__name__} has no single matrix of loadings in "
                f"{found.labels.name_mode(mode)}. Choose a mode among {tuple(modes)}."
            )
        display = cls(factor, mode=mode, components=components, max_names=max_names, **found.names)
        return display.plot(ax)

    def plot(self, ax: Any = None) -> ComponentPlaneDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.
        """
        most, shown = check_integer(self.max_names, "max_names", 0), self._check_components()
        points = np.asarray(self.factor, dtype=float)[:, shown]
        (levels,) = self._levels([self.mode], [len(points)])
        joined = self.mode != 0 and levels.kind in ("numbers", "dates")
        side = 5.0 + text_width(levels.names)
        self._open(ax, [(side + 0.8, side)])
        ax, fullness = self.ax_, min(1.0, _MOST_FULL_POINTS / len(points)) ** 0.25
        look = {
            "markersize": max(2, 5 * fullness),
            "alpha": max(0.3, fullness),
            "linestyle": "none",
        }
        if joined:
            look = {"markersize": 3.5, "linewidth": 1}
        self.lines_ = ax.plot(*points[levels.order].T, color=BLUE, marker="o", mew=0, **look)
        ax.margins(0.12)
        if self.mode:  # columns of one length, so angles at the origin mean something
            ax.set_aspect("equal", adjustable="datalim")
        for draw, (low, high) in ((ax.axvline, ax.get_xlim()), (ax.axhline, ax.get_ylim())):
            if self.mode or low < 0 < high:  # scores can lie far from the origin
                draw(0, **ZERO)
        ax.set(xlabel=name_component(shown[0]), ylabel=name_component(shown[1]))
        format_numbers(ax.xaxis, ax.yaxis)
        write(ax.set_title("", fontsize="medium"), levels.mode_title)
        chosen = to_name(_standardized(points), levels, most, joined)
        self.texts_ = name_points(
            ax, [(points[i], levels.names[i], "0.15") for i in chosen], points
        )
        return self

    def _check_components(self) -> list[int]:
        if np.ndim(self.factor) != 2 or np.shape(self.factor)[1] < 2:
            raise MultiwayError(
                "A plane needs a factor with two or more components; got the shape "
                f"{np.shape(self.factor)}. Raise n_components, or use LoadingsDisplay."
            )
        shown = check_indices(self.components, "components", np.shape(self.factor)[1])
        if len(shown) != 2:
            raise MultiwayError(
                f"components must be a pair, such as (0, 1); got {self.components!r}."
            )
        return shown


def _standardized(points: Array) -> Array:
    """Return the points from their median, in units of each component's range."""
    known = points[np.isfinite(points).all(axis=1)]
    if not len(known):
        return points
    ranges = np.ptp(known, axis=0)
    return (points - np.median(known, axis=0)) / np.where(ranges > 0, ranges, 1.0)
