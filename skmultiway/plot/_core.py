"""The largest entries of a Tucker core."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import check_integer, name_component, public
from skmultiway.decomposition import CoreShares
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._style import BLUE, LIMIT, ORANGE
from skmultiway.plot._text import one_line, short, write

_MOST_ENTRIES = 1000


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class CoreDisplay(Display):
    """The largest entries of a Tucker core, with what they explain alone and cumulatively.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    shares : CoreShares
        From the model's ``core_shares``.
    max_entries : int, default=12
        The most entries to draw, up to 1000.
    mode_names : tuple of str, optional
        The name of each mode.

    Attributes
    ----------
    bars_ : BarContainer
        Each entry's share of the sum of squares, in percent.
    lines_ : list of two Line2D
        The cumulative share, and the share of the whole core.
    figure_, axes_, ax_, legend_
        The figure, the array of its one panel, that panel, and the legend.

    Examples
    --------
    >>> from skmultiway import Tucker3
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.plot import CoreDisplay
    >>> X, _ = make_tucker((20, 15, 10), (3, 2, 2))
    >>> len(CoreDisplay.from_estimator(Tucker3((3, 2, 2)).fit(X), max_entries=5).bars_)
    5
    """

    shares: CoreShares
    _: KW_ONLY
    max_entries: int = 12
    mode_names: tuple[str, ...] | None = None

    @classmethod
    def from_estimator(cls, model: Any, *, max_entries: int = 12, ax: Any = None) -> CoreDisplay:
        """Draw the core of a fitted model.

        Parameters
        ----------
        model : estimator
            A fitted Tucker model with orthonormal factors, rotated or not, or a ``Pipeline`` or
            search that contains one.
        max_entries : int, default=12
            As for the class.
        ax : Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        CoreDisplay
        """
        model = cls._find_model(model, "core").estimator
        shares = model.core_shares()
        return cls(shares, max_entries=max_entries, mode_names=model.mode_names_).plot(ax)

    def plot(self, ax: Any = None) -> CoreDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.
        """
        core, n = self.shares, check_integer(self.max_entries, "max_entries")
        n = min(n, len(core.values))
        if n > _MOST_ENTRIES:
            raise MultiwayError(f"max_entries must be at most {_MOST_ENTRIES}; got {n}.")
        pairs = zip(core.indices[:n].tolist(), core.values, strict=False)
        names = [f"({', '.join(map(name_component, i))}) = {short(v)}" for i, v in pairs]
        entries = Levels.named("core entry", names)
        modes = f"({', '.join(map(one_line, self.mode_names))})" if self.mode_names else ""
        width = max(4.5, 0.09 * len(modes)) + entries.margin
        self._open(ax, [(width, max(2.4, 1.2 * entries.length + 1.1))])
        ax, rows = self.ax_, entries.positions
        self.bars_ = ax.barh(rows, 100 * core.shares[:n], color=BLUE)
        self.lines_ = [
            ax.plot(100 * core.cumulative[:n], rows, "o-", color=ORANGE, markersize=4)[0],
            ax.axvline(100 * core.cumulative[-1], **LIMIT),
        ]
        entries.describe(ax.yaxis)
        ax.set_xlim(0, 105 * np.fmax(core.cumulative[-1], 1e-12))
        ax.set_xlabel("percent of the sum of squares")
        write(ax.set_title("", fontsize="medium"), modes)
        words = "alone", "cumulative", f"all {len(core.values)} entries"
        self._add_legend(list(zip([self.bars_, *self.lines_], words, strict=True)))
        return self
