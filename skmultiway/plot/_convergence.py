"""The course of a fit."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import PANEL, Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._series import draw_line, label_panel, scale_losses
from skmultiway.plot._style import BLUE


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class ConvergenceDisplay(Display):
    """The loss of the best start by iteration, and the last loss of every start.

    A start that was dropped early keeps the loss that it had then, so a high one need not be a
    local minimum. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    loss_curve : ndarray of shape (n_iter,)
        The residual sum of squares after each iteration.
    start_losses : ndarray of shape (n_starts,)
        The one at which each start ended.
    converged : bool, default=True
        Whether the best start converged.

    Attributes
    ----------
    lines_ : list of two Line2D
        The curve, and the starts.
    figure_, axes_, ax_
        The figure, the array of its two panels, and the first of them.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.plot import ConvergenceDisplay
    >>> X, _ = make_parafac((20, 15, 10), 3)
    >>> ConvergenceDisplay.from_estimator(PARAFAC(3).fit(X)).ax_.get_title()
    'best start: converged'
    """

    loss_curve: Array
    start_losses: Array
    _: KW_ONLY
    converged: bool = True

    @classmethod
    def from_estimator(cls, model: Any, *, ax: Any = None) -> ConvergenceDisplay:
        """Draw how a model was fitted.

        Parameters
        ----------
        model : estimator
            A fitted PARAFAC or Tucker model, or a ``Pipeline`` or search that contains one.
        ax : Axes or array-like of two Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        ConvergenceDisplay
        """
        model = cls._find_model(model, "starts").estimator
        return cls(model.loss_curve_, model.start_losses_, converged=model.converged_).plot(ax)

    def plot(self, ax: Any = None) -> ConvergenceDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes or array-like of two Axes, optional
            A single one is divided. By default, a new figure.
        """
        curve, starts = (np.asarray(x, dtype=float) for x in (self.loss_curve, self.start_losses))
        if not np.isfinite(curve).any():
            raise MultiwayError(
                "The sums of squares overflowed. Divide X by a constant, and refit."
            )
        self._open(ax, [PANEL] * 2)
        state = "converged" if self.converged else "not converged"
        panels = [
            (Levels.counted("iteration", len(curve), first=1), curve, "-", f"best start: {state}"),
            (Levels.counted("start", len(starts)), starts, "none", "last loss of each start"),
        ]
        self.lines_ = []
        for panel, (levels, losses, dash, title) in zip(self.axes_, panels, strict=True):
            look: dict[str, Any] = {
                "color": BLUE,
                "marker": "o",
                "linestyle": dash,
                "markersize": 4,
            }
            self.lines_.append(draw_line(panel, levels, losses, **look))
            label_panel(panel, levels, "residual sum of squares")
            scale_losses(panel.yaxis, losses)
            panel.set_title(title, fontsize="medium")
        return self
