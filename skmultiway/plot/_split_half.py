"""The loadings of two halves, one over the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import find_model
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection import SplitHalf
from skmultiway.plot._display import takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._read import check_result, names_of
from skmultiway.plot._series import FactorDisplay, draw_line, legend_line, side_by_side
from skmultiway.plot._style import colour, style

_MOST_COMPONENTS = 10  # dashes tell the halves apart, so only colours are left for components
_HALVES: dict[str, dict[str, Any]] = {
    "first half": {"linestyle": "-", "linewidth": 3, "alpha": 0.4, "markersize": 5},
    "second half": {"linestyle": "--", "linewidth": 1.2, "marker": "x", "markersize": 4},
}


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class SplitHalfDisplay(FactorDisplay):
    """The loadings of two independent halves, one over the other.

    Make one with :meth:`from_result`.

    Parameters
    ----------
    factors : pair of list of ndarray of shape (levels, n_components)
        Each half's factors, lined up.
    congruences : dict of int to ndarray
        For each mode that was compared, how well the halves agree. The title gives the lowest.
    modes : int, str or sequence, optional
        The modes to draw, a panel for each. By default, all that were compared.
    components : int or sequence of int, optional
        The components to draw, counted from 0; at most 10. By default, all.
    mode_names, labels, units : tuple, optional
        The name of each mode, the labels of its levels, and their unit.

    Attributes
    ----------
    lines_ : list of list of tuple
        Per panel and component, the ``Line2D`` of each half.
    figure_, axes_, ax_, legend_
        The figure, the flat array of its panels, the first of them, and the legend.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.model_selection import split_half
    >>> from skmultiway.plot import SplitHalfDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> display = SplitHalfDisplay.from_result(split_half(PARAFAC(3), X))
    >>> [ax.get_xlabel() for ax in display.axes_]
    ['emission (nm)', 'excitation (nm)']
    """

    factors: tuple[Sequence[Any], Sequence[Any]]
    congruences: Mapping[int, Array]
    _: KW_ONLY
    modes: Any = None
    components: Any = None
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_result(
        cls,
        result: SplitHalf,
        *,
        reference: Any = None,
        modes: Any = None,
        components: Any = None,
        ax: Any = None,
    ) -> SplitHalfDisplay:
        """Draw the halves of a split-half analysis.

        Parameters
        ----------
        result : SplitHalf
            From ``model_selection.split_half``.
        reference : estimator, optional
            The same model fitted to all the samples, or a ``Pipeline`` or search that contains it.
            The halves then get its order of components, and so its names and colours.
        modes, components
            As for the class.
        ax : Axes or array-like of Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        SplitHalfDisplay
        """
        check_result(result, cls, (SplitHalf,), "split_half")
        options = {"modes": modes, "components": components, **names_of(result)}
        halves = result.factors
        if reference is not None:
            model = find_model(reference, f"The reference of {cls.__name__}")
            halves = _lined_up(halves, model, list(result.congruences))
        return cls(halves, result.congruences, **options).plot(ax)

    def plot(self, ax: Any = None) -> SplitHalfDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of Axes, optional
            One for each mode, or a single one to be divided. By default, a new figure.
        """
        compared = [f if m in self.congruences else None for m, f in enumerate(self.factors[0])]
        halves = [(legend_line(**style(0) | v | {"color": "k"}), k) for k, v in _HALVES.items()]
        self.lines_ = self._draw_modes(ax, compared, _MOST_COMPONENTS, halves)
        return self

    def _draw_mode(self, ax: Any, levels: Levels, mode: int, columns: list[int]) -> Any:
        ax.set_title(f"lowest congruence {np.min(self.congruences[mode]):.3f}", fontsize="medium")
        halves = list(zip(self.factors, _HALVES.values(), strict=True))
        lines = []
        for r, shift in zip(columns, 0.8 * side_by_side(len(columns)), strict=True):
            pair = [(f[mode][:, r], style(r) | look) for f, look in halves]
            lines.append(tuple(draw_line(ax, levels, v, shift, **look) for v, look in pair))
            if levels.are_names:
                rows = levels.positions + shift
                ax.hlines(rows, pair[0][0], pair[1][0], color=colour(r), linewidth=0.8)
        return lines


def _lined_up(halves: Any, model: ModelInterface, modes: list[int]) -> tuple[Any, Any]:
    whole = model.factors()
    ours, theirs = ([np.shape(f[m]) for m in modes if m < len(f)] for f in (halves[0], whole))
    if ours != theirs or len(whole) != len(halves[0]):
        raise MultiwayError(
            f"The halves have loadings of the shapes {ours}, but reference has {theirs}. Pass the "
            "model that was split, fitted to all of X."
        )
    first = model.congruence(whole, halves[0], modes)[2]
    return first, model.congruence(first, halves[1], modes)[2]
