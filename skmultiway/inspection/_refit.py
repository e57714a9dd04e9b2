"""Warm refits without a cell or a level, lined up with the full fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmultiway._linalg.schur import Layout, other_modes
from skmultiway._utils import Array, collect_findings, run_tasks, warn
from skmultiway.decomposition._training import Training
from skmultiway.exceptions import MissingDataWarning

_FEWEST_ITERATIONS = 2000
_TOLERANCE = 1e-10
# One cell moves the loss very little, and the jackknife multiplies the move by the number of cells.
_CELL_TOLERANCE = 1e-14


def precision(tol: float = _TOLERANCE) -> tuple[float, int]:
    """Return the loosest ``tol`` and the lowest ``max_iter`` of a refit."""
    return tol, _FEWEST_ITERATIONS


def loss_cells(training: Training) -> tuple[Array, Array | None]:
    """Return the cells and the weights that ``ModelInterface.refit`` takes."""
    values = np.where(training.in_loss, training.cells, np.nan)
    if training.loss_weights is None or not training.is_weighted:
        return values, None
    return values, training.loss_weights / training.mean_weight


class Refitter:
    """What a worker needs, in the units of a ``Training``.

    Missing cells that the fit counts as zeros are such cells here too, so the penalty stays as it
    was, and a deleted cell does not join it. A refit gives the parameters as one vector, NaN where
    it has none, and whether it converged.
    """

    def __init__(self, training: Training, tol: float = _TOLERANCE) -> None:
        self.model, self.precision = training.model, precision(tol)
        self.used, (self.values, self.weights) = training.used, loss_cells(training)
        fitted = zip(training.fitted_levels, training.factors(), strict=True)
        self.factors = [np.where(levels[:, None], factor, np.nan) for levels, factor in fitted]
        self.layout = Layout([factor.shape for factor in self.factors])

    def without_cells(self, index: Any) -> tuple[Array, bool]:
        """Refit without the cells at ``index`` of the flattened array."""
        values = self.values.copy()
        values.flat[index] = np.nan
        return self._aligned(*self._fit(values, self.weights, self.factors))

    def without_level(self, level: int, mode: int) -> tuple[Array, bool]:
        if self.model.why_not_split(mode, self.values.ndim, self.model.labels.mode_names):
            positions = np.arange(self.values.size).reshape(self.values.shape)
            return self.without_cells(positions.take(level, axis=mode))
        weights = None if self.weights is None else np.delete(self.weights, level, axis=mode)
        start = list(self.factors)
        start[mode] = np.delete(start[mode], level, axis=0)
        factors, converged = self._fit(np.delete(self.values, level, axis=mode), weights, start)
        used = np.delete(self.used, level, axis=mode)
        for m, factor in enumerate(factors):  # zeros in place of missing cells estimate nothing
            factor[~used.any(axis=tuple(other_modes(used.ndim, m)))] = np.nan
        factors[mode] = np.insert(factors[mode], level, np.nan, axis=0)
        return self._aligned(factors, converged)

    def _fit(self, values: Array, weights: Any, start: list[Array]) -> tuple[list[Array], bool]:
        with collect_findings():  # the caller gives one warning for all the refits
            refit = self.model.refit(values, weights, start, *self.precision)
        return refit.factors(), refit.estimator.converged_

    def _aligned(self, factors: list[Array], converged: bool) -> tuple[Array, bool]:
        return self.layout.join(self.model.align(self.factors, factors)), converged


def run_refits(refit: Callable[..., Any], indices: Array, n_jobs: Any, verbose: bool) -> Array:
    """Return the parameters that ``refit`` gives for each index, ``(indices, parameters)``."""
    results = run_tasks(refit, list(zip(indices.tolist())), n_jobs=n_jobs, verbose=verbose)
    warn_stopped([converged for _, converged in results])
    return np.array([point for point, _ in results])


def warn_stopped(converged: Sequence[bool]) -> None:
    if n_stopped := len(converged) - sum(converged):
        warn(
            f"{n_stopped} of {len(converged)} refits stopped before they converged, at max_iter "
            "or because components became degenerate. Raise the model's max_iter, or use fewer "
            "components.",
            ConvergenceWarning,
        )


def refit_without_cells(
    training: Training, positions: Array, n_jobs: int | None, verbose: bool
) -> tuple[Array, Array]:
    """Return the least-squares parameters, and those without each of the cells. NaN becomes 0."""
    refitter = Refitter(training, _CELL_TOLERANCE)
    centre = refitter.without_cells([])[0]  # the fit itself, to this tolerance
    refitter.factors = refitter.layout.split(centre)
    points = run_refits(refitter.without_cells, positions, n_jobs, verbose)
    lost = np.isnan(points) & ~np.isnan(centre)
    warn_levels_kept(int(lost.any(axis=1).sum()))
    np.copyto(points, centre, where=lost)
    return np.nan_to_num(centre), np.nan_to_num(points, copy=False)


def warn_levels_kept(n_deletions: int) -> None:
    if n_deletions:
        warn(
            f"{n_deletions} of the deletions left a level with too few cells, so it keeps the "
            "loadings that it has with them all. Use fewer components, or leave out the levels "
            "that have so few cells.",
            MissingDataWarning,
        )
