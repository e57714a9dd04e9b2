"""Standard errors of loadings, and the influence of levels, by refits without each level."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skmultiway._data import Labels, as_result
from skmultiway._linalg.schur import other_modes
from skmultiway._utils import MEMORY_LIMIT, Array, check_mode, public
from skmultiway.decomposition._wrappers import find_training
from skmultiway.exceptions import MultiwayError
from skmultiway.inspection._refit import Refitter, run_refits
from skmultiway.inspection._uncertainty import Uncertainty, nonnegative_modes, scatter


@public("skmultiway.inspection")
@dataclass(frozen=True, repr=False, eq=False)
class LevelJackknife(Uncertainty):
    """The result of :func:`level_jackknife`.

    Attributes
    ----------
    factors : list of ndarray of shape (levels, n_components)
        The model's own factors.
    standard_errors : list of ndarray of shape (levels, n_components)
        Those of ``mode`` itself show only what the other levels do to a level's loadings, not the
        noise in its own slab.
    estimates : list of ndarray of shape (n_left_out, levels, n_components)
        Per mode, the factor without each level of ``mode``, in the order, signs and scale of
        ``factors``. The level that was left out is NaN.
    displacement : ndarray of shape (n_left_out,)
        How far each level moves the model: the root mean square distance between the unit columns
        of the other modes, with and without it. For small moves it is an angle in radians.
    mode : int
        The mode whose levels were left out.
    degrees_of_freedom : int
        One less than the number of refits, for :meth:`confidence_intervals`.
    mode_names, labels, units : tuple or None
        The model's ``mode_names_`` and ``labels_``, and the units of those labels.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import load_plastocyanin
    >>> from skmultiway.inspection import level_jackknife
    >>> X = load_plastocyanin()
    >>> level_jackknife(PARAFAC(1).fit(X), X, mode=1).estimates[0].shape
    (3, 2, 1)
    """

    estimates: list[Array]
    displacement: Array
    mode: int

    def __repr__(self) -> str:
        labels, level = Labels(self.mode_names, self.labels), int(np.nanargmax(self.displacement))
        return (
            f"<LevelJackknife: {labels.name_mode(self.mode)}, {self._describe_errors()}; level "
            f"{labels.name_levels(self.mode, [level])} moves the model most>"
        )


@public("skmultiway.inspection")
def level_jackknife(
    model: Any,
    X: Any,
    *,
    mode: int | str = 0,
    cell_weight: Any = None,
    memory_limit: float = MEMORY_LIMIT,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> LevelJackknife:
    """Refit a PARAFAC model without each level of a mode, such as each sample.

    The standard errors assume that the slabs are independent of each other, but allow correlated
    errors within a slab. Refits start from the fit, obey its constraints, and keep its
    ``missing_weight_`` and ``alpha``.

    Parameters
    ----------
    model : PARAFAC
        A fitted model, or a ``Pipeline`` or search that contains one. Earlier steps are not
        refitted.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to.
    mode : int or str, default=0
        The mode whose levels are left out. A level with NaN loadings is skipped, and its results
        are NaN.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.
    n_jobs : int, optional
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar over the refits.

    Returns
    -------
    LevelJackknife

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.inspection import level_jackknife
    >>> X, _ = make_fluorescence(n_components=2)
    >>> X[5] = np.roll(X[5], 4, axis=0)
    >>> int(level_jackknife(PARAFAC(2).fit(X), X).displacement.argmax())
    5
    """
    training = find_training(model, X, "level_jackknife", "refit", cell_weight, memory_limit)
    data, refitter = training.data, Refitter(training)
    mode = check_mode(mode, "mode", data.ndim, training.model.labels.mode_names)
    layout, length = refitter.layout, data.shape[mode]
    training.check_memory(
        4 * length * layout.size,
        f"level_jackknife for {length} levels and {layout.size} loadings",
        "Choose a shorter mode, use the level_leverage of influence",
    )
    levels = np.flatnonzero(training.fitted_levels[mode])
    if len(levels) < 3:
        raise MultiwayError(
            f"level_jackknife needs at least 3 fitted levels, but {data.labels.name_mode(mode)} "
            f"has {len(levels)}. Choose another mode, or use jackknife."
        )
    points, displacement = np.full((length, layout.size), np.nan), np.full(length, np.nan)
    refit = partial(refitter.without_level, mode=mode)
    points[levels] = run_refits(refit, levels, n_jobs, verbose)
    displacement[levels] = _displacement(training.factors(), layout.split(points[levels]), mode)
    factors = [as_result(factor, data) for factor in training.model.factors()]
    return LevelJackknife(
        factors=factors,
        standard_errors=training.as_factors(layout.split(_standard_errors(points))),
        degrees_of_freedom=len(levels) - 1,
        _nonnegative=nonnegative_modes(training.model, factors),
        estimates=training.as_factors(layout.split(points)),
        displacement=as_result(displacement, data),
        mode=mode,
        **training.model.names,
    )


def _standard_errors(points: Array) -> Array:
    """Return each parameter's jackknife standard error, over the refits that estimate it."""
    squares, counts = scatter(points)
    return np.sqrt(squares * (counts - 1) / counts)


def _displacement(factors: list[Array], refits: list[Array], mode: int) -> Array:
    squares = []
    for m in other_modes(len(factors), mode):
        both = np.where(np.isnan(refits[m]), 0.0, np.broadcast_arrays(refits[m], factors[m]))
        both /= np.fmax(np.linalg.norm(both, axis=2, keepdims=True), 1e-150)
        squares.append(((both[0] - both[1]) ** 2).sum(axis=1))
    return np.sqrt(np.mean(squares, axis=(0, 2)))
