"""Score distance against residual distance, for a robust model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, check_integer, public
from skmultiway.decomposition._wrappers import preprocess
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import Display, takes_arrays
from skmultiway.plot._levels import Levels
from skmultiway.plot._names import name_points
from skmultiway.plot._series import point_entries
from skmultiway.plot._style import BLUE, LIMIT, ORANGE, RED
from skmultiway.plot._text import text_width

_WIDEST_LINEAR = 15.0  # cut-offs; a farther point would squeeze the regular ones into a corner


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class OutlierMapDisplay(Display):
    """Each sample's score distance against its residual distance, with their cut-offs.

    Samples above the horizontal line do not follow the model, and are the outliers. Those only to
    the right of the vertical line follow it, with unusual scores. An axis with a very far point is
    logarithmic in its far part. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    score_distance, residual_distance : ndarray of shape (n_samples,)
        The distances. NaN is left out.
    score_cutoff, residual_cutoff : float
        Their cut-offs.
    max_names : int, default=10
        The most samples to name among those past a cut-off, the outliers first. If there are no
        more samples than this, all are named.
    mode_names, labels, units : tuple, optional
        The name of each mode, the labels of its levels, and their unit.

    Attributes
    ----------
    scatter_ : PathCollection
        The points.
    lines_ : list of two Line2D
        The cut-offs.
    texts_ : list of Annotation
        The names. One for which there is no room is left out.
    figure_, axes_, ax_, legend_
        The figure, the array of its one panel, that panel, and the legend.

    Examples
    --------
    >>> from skmultiway import RobustPARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.plot import OutlierMapDisplay
    >>> X, _ = make_fluorescence(as_dataarray=True)
    >>> X[7, 10:25] += 1
    >>> OutlierMapDisplay.from_estimator(RobustPARAFAC(3).fit(X)).texts_[0].get_text()
    'sample07'
    """

    score_distance: Array
    residual_distance: Array
    score_cutoff: float
    residual_cutoff: float
    _: KW_ONLY
    max_names: int = 10
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls, model: Any, X: Any = None, *, max_names: int = 10, ax: Any = None
    ) -> OutlierMapDisplay:
        """Draw the training samples, or new ones.

        Parameters
        ----------
        model : estimator
            A fitted ``RobustPARAFAC``, or a ``Pipeline`` or search that contains one.
        X : array-like of shape (n_samples, J, K, ...), optional
            Samples as they enter ``model``. By default, those that it was fitted to.
        max_names : int, default=10
            As for the class.
        ax : Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        OutlierMapDisplay
        """
        found = cls._find_model(model, "outliers")
        fit, labels = found.estimator, found.labels
        distances = fit.score_distance_, fit.residual_distance_
        if X is not None:
            X = preprocess(model, X)
            new, labels = fit.detect_outliers(X), found.read_samples(X).labels
            distances = new.score_distance, new.residual_distance
        return cls(
            *distances,
            fit.score_cutoff_,
            fit.residual_cutoff_,
            max_names=max_names,
            **labels.as_keywords(),
        ).plot(ax)

    def plot(self, ax: Any = None) -> OutlierMapDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.
        """
        most = check_integer(self.max_names, "max_names", minimum=0)
        points = np.column_stack([self.score_distance, self.residual_distance]).astype(float)
        cutoffs = np.array([self.score_cutoff, self.residual_cutoff], dtype=float)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if not len(known):
            raise MultiwayError(
                "No sample has enough observed cells for its distances to be drawn."
            )
        names = Levels.of(self._labels, 0, len(points)).names
        unusual, outlying = (points > cutoffs).T
        excess = (points / cutoffs)[np.arange(len(points)), outlying.astype(int)]
        ranked = known[np.lexsort((-excess[known], ~outlying[known]))]
        self._open(ax, [(4.8 + text_width(names), 4.2)])
        ax = self.ax_
        colours = np.where(outlying, RED, np.where(unusual, ORANGE, BLUE))
        self.scatter_ = ax.scatter(*points.T, s=22, c=colours, zorder=3, clip_on=False)
        self.lines_ = [ax.axvline(cutoffs[0], **LIMIT), ax.axhline(cutoffs[1], **LIMIT)]
        for axis, farthest, cutoff in zip("xy", points[known].max(axis=0), cutoffs, strict=True):
            end = 1.1 * max(farthest, cutoff if np.isfinite(cutoff) else 1.0)
            if farthest > _WIDEST_LINEAR * cutoff:
                linear = 10 ** np.floor(np.log10(cutoff))  # so that the ticks are evenly spaced
                getattr(ax, f"set_{axis}scale")("symlog", linthresh=linear)
                end *= 1.5
            ax.set(**{f"{axis}lim": (0, end)})
        ax.set(xlabel="score distance", ylabel="residual distance")
        kinds = {BLUE: "regular", ORANGE: "unusual scores", RED: "outlier"}
        self._add_legend([*point_entries(kinds, colours[known]), (self.lines_[0], "cut-off")])
        named = ranked if len(ranked) <= most else ranked[(unusual | outlying)[ranked]][:most]
        self.texts_ = name_points(ax, [(points[i], names[i], None) for i in named], points)
        return self
