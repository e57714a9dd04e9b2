"""Each component as a landscape over two modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, name_component, public
from skmultiway.plot._display import takes_arrays
from skmultiway.plot._image import ImageDisplay, colour_scale
from skmultiway.plot._read import check_components, check_pair

_MOST_PANELS = 24


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class LandscapeDisplay(ImageDisplay):
    """Each component over two modes, such as its excitation-emission landscape.

    Each landscape is divided by its largest absolute value, so that all share one colour scale.
    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    landscapes : ndarray of shape (n_components, n_rows, n_columns)
        One matrix per panel.
    components : sequence of int, optional
        The number of each landscape's component, counted from 0; its title is C1 for 0.
    modes : pair of int, default=(1, 2)
        The modes of the rows, which go up the side, and of the columns.
    mode_names, labels, units : tuple, optional
        The name of each mode of the whole array, the labels of its levels, and their unit.

    Attributes
    ----------
    meshes_ : list of QuadMesh
        One per panel.
    colorbar_ : Colorbar
        The scale that they share.
    figure_, axes_, ax_
        The figure, the flat array of its panels, and the first of them.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import LandscapeDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> display = LandscapeDisplay.from_estimator(PARAFAC(3).fit(X))
    >>> len(display.axes_), display.ax_.get_xlabel(), display.ax_.get_ylabel()
    (3, 'excitation (nm)', 'emission (nm)')
    """

    landscapes: Array
    _: KW_ONLY
    components: Sequence[int] | None = None
    modes: tuple[int, int] = (1, 2)
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls, model: Any, *, modes: Any = (1, 2), components: Any = None, ax: Any = None
    ) -> LandscapeDisplay:
        """Draw the components of a fitted model.

        Parameters
        ----------
        model : estimator
            A fitted decomposition, or a ``Pipeline`` or search that contains one. A Tucker model
            must be three-way; its landscapes, and those of PARAFAC2, are the rows of
            ``components_``.
        modes : pair of int or str, default=(1, 2)
            The mode that goes up the side, and the one that goes across.
        components : int or sequence of int, optional
            The components to draw, counted from 0; at most 24. By default, all.
        ax : Axes or array-like of Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        LandscapeDisplay
        """
        found = cls._find_model(model)
        pair = check_pair(modes, found, cls)
        n_scores = len(found.estimator.get_feature_names_out())
        chosen = check_components(components, n_scores, _MOST_PANELS)
        landscapes = found.landscapes(pair, chosen)
        return cls(landscapes, components=chosen, modes=pair, **found.names).plot(ax)

    def plot(self, ax: Any = None) -> LandscapeDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of Axes, optional
            One for each component, or a single one to be divided. By default, a new figure.
        """
        landscapes = np.asarray(self.landscapes, dtype=float)
        check_components(None, len(landscapes), _MOST_PANELS)
        peaks = np.fmax.reduce(np.abs(landscapes), axis=(1, 2), keepdims=True)
        relative = landscapes / np.where(peaks > 0, peaks, 1.0)
        numbers = range(len(landscapes)) if self.components is None else self.components
        scale = colour_scale([relative])
        panels = zip(relative, numbers, strict=True)
        self._draw(ax, [(matrix, name_component(number), scale) for matrix, number in panels])
        self.colorbar_ = self._add_colorbar(slice(None), "relative to the peak")
        return self
