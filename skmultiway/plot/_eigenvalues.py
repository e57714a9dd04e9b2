"""The eigenvalues of the direct decomposition."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.plot._display import Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._series import (
    draw_line,
    label_panel,
    panel_size,
    scale_losses,
)
from skmultiway.plot._style import LIMIT, style


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class EigenvalueDisplay(Display):
    """The direct decomposition's eigenvalues by slab, and the loss that each slab leads to.

    A slab separates the components well if its eigenvalues lie far apart (Leurgans, Ross and
    Abel, 1993). Slabs with complex eigenvalues are shaded. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    eigenvalues : ndarray of shape (n_slabs, n_components)
        Largest first; NaN where they are complex.
    losses : ndarray of shape (n_slabs,)
        The residual sum of squares after one cycle of alternating least squares.
    best_slab : int
        The slab that was kept.
    mode : int, optional
        The mode whose levels the slabs are. By default they are only numbered.
    mode_names, labels, units : tuple, optional
        The name of each mode, the labels of its levels, and their unit.

    Attributes
    ----------
    lines_ : list of Line2D
        One for each eigenvalue, and last the losses.
    figure_, axes_, ax_, legend_
        The figure, the array of its two panels, the first of them, and the legend.

    Examples
    --------
    >>> from skmultiway import DTLDInitializer
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import EigenvalueDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> model = DTLDInitializer(3, method="slabs", slab_mode="excitation").fit(X)
    >>> EigenvalueDisplay.from_estimator(model).ax_.get_xlabel()
    'excitation (nm)'
    """

    eigenvalues: Array
    losses: Array
    best_slab: int
    _: KW_ONLY
    mode: int | None = None
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(cls, model: Any, *, ax: Any = None) -> EigenvalueDisplay:
        """Draw the slabs of a direct decomposition.

        Parameters
        ----------
        model : estimator
            A fitted ``DTLDInitializer(method="slabs")``, or a ``Pipeline`` or search that
            contains one.
        ax : Axes or array-like of two Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        EigenvalueDisplay
        """
        found = cls._find_model(model, "eigenvalues")
        model = found.estimator
        mode = model.slab_modes_[0] if len(model.slab_modes_) == 1 else None
        losses = model.slab_losses_[:, -1]
        return cls(model.eigenvalues_, losses, model.best_slab_, mode=mode, **found.names).plot(ax)

    def plot(self, ax: Any = None) -> EigenvalueDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of two Axes, optional
            A single one is divided. By default, a new figure.
        """
        eigenvalues, losses = (np.asarray(x, dtype=float) for x in (self.eigenvalues, self.losses))
        slabs = Levels.counted("slab", len(losses))
        if self.mode is not None:
            slabs = Levels.of(self._labels, self.mode, len(losses))
        self._open(ax, [panel_size(slabs)] * 2)
        left, right = self.axes_
        self.lines_ = [draw_line(left, slabs, v, **style(r)) for r, v in enumerate(eigenvalues.T)]
        self.lines_.append(draw_line(right, slabs, losses, color="0.3", marker="o"))
        for panel, quantity in ((left, "eigenvalue"), (right, "residual sum of squares")):
            label_panel(panel, slabs, quantity)
            marks = self._mark_slabs(panel, slabs, np.isnan(eigenvalues).all(axis=1))
        scale_losses(right.xaxis if slabs.are_names else right.yaxis, losses)
        entries = [(line, f"eigenvalue {r}") for r, line in enumerate(self.lines_[:-1], 1)]
        self._add_legend(entries + marks)
        return self

    def _mark_slabs(self, ax: Any, slabs: Levels, complex_: Array) -> list[tuple[Any, str]]:
        line, span = (ax.axhline, ax.axhspan) if slabs.are_names else (ax.axvline, ax.axvspan)
        best = line(slabs.positions[self.best_slab], **LIMIT)
        changes = np.flatnonzero(np.diff(np.r_[False, complex_[slabs.order], False]))
        runs = slabs.edges[changes].reshape(-1, 2)
        shades = [span(*run, color="0.88", linewidth=0, zorder=0) for run in runs]
        return [(best, "best slab"), *((shade, "complex") for shade in shades[:1])]
