"""Warm refits without a cell or a level, lined up with the full fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skmultiway._data import Cells
from skmultiway._utils import Array, collect_warnings, run_tasks, warn
from skmultiway.decomposition._parafac.derivatives.sums import layout_of
from skmultiway.exceptions import MissingDataWarning
from skmultiway.inspection._training import Training
from skmultiway.metrics import match_components

_FEWEST_ITERATIONS = 2000
# One cell moves the loss very little, and the jackknife multiplies the move by the number of cells.
CELL_TOLERANCE = 1e-14
_CELLS_PER_TASK = 16
_KEEP_LENGTH = ("basis", "fixed", "tied")  # constraints that need all the levels of their mode


@dataclass(frozen=True)
class Refitter:
    """What a worker needs, in the units of a ``Training``.

    A refit gives the parameters as one vector, NaN where it has none, and whether it converged.
    """

    estimator: Any
    values: Array  # NaN in the cells that are not used
    weights: Array | None
    factors: list[Array]  # NaN in unfitted levels
    mode_names: tuple[str, ...] | None
    constraints: tuple[str, ...]

    @classmethod
    def of(cls, training: Training, tol: float) -> Refitter:
        model = training.model
        estimator = clone(model).set_params(
            n_init=1,
            max_iter=max(model.max_iter, _FEWEST_ITERATIONS),
            tol=min(model.tol, tol),
            sample_shape=None,
            n_jobs=None,
            verbose=False,
        )
        fitted = zip(training.fitted_levels(), training.factors(), strict=True)
        return cls(
            estimator,
            np.where(training.used, training.cells, np.nan),
            training.weights if model._cell_weighted else None,
            [np.where(levels[:, None], factor, np.nan) for levels, factor in fitted],
            model.mode_names_,
            model._mode_constraints,
        )

    def polished(self) -> Refitter:
        """Return the same, starting from the least-squares fit to this tolerance."""
        point = self._aligned(self._fit(self.values, self.weights, self.factors).factors_)
        return replace(self, factors=layout_of(self.factors).split(point))

    def without_cell(self, position: int) -> tuple[Array, bool]:
        values = self.values.copy()
        values.flat[position] = np.nan
        refit = self._fit(values, self.weights, self.factors)
        return self._aligned(refit.factors_), refit.converged_

    def without_level(self, level: int, mode: int) -> tuple[Array, bool]:
        if self.constraints[mode] in _KEEP_LENGTH:
            values = self.values.copy()
            np.moveaxis(values, mode, 0)[level] = np.nan
            refit = self._fit(values, self.weights, self.factors)
            return self._aligned(refit.factors_), refit.converged_
        weights = None if self.weights is None else np.delete(self.weights, level, axis=mode)
        start = list(self.factors)
        start[mode] = np.delete(start[mode], level, axis=0)
        refit = self._fit(np.delete(self.values, level, axis=mode), weights, start)
        factors = list(refit.factors_)
        factors[mode] = np.insert(factors[mode], level, np.nan, axis=0)
        return self._aligned(factors), refit.converged_

    def _fit(self, values: Array, weights: Array | None, start: list[Array]) -> Any:
        X: Any = values
        if self.mode_names is not None:  # the constraints may name their modes
            positions = np.arange(values.size)
            X = Cells(values.ravel(), positions, values.shape, mode_names=self.mode_names)
        with collect_warnings():  # the caller gives one warning for all the refits
            return clone(self.estimator).set_params(init=start).fit(X, cell_weight=weights)

    def _aligned(self, factors: list[Array]) -> Array:
        """Give a refit the full fit's order, and its signs and lengths over the shared levels."""
        order = match_components(self.factors, factors).order
        factors = [factor[:, order] for factor in factors]
        for mode in range(1, len(factors)):
            shared = ~np.isnan(factors[mode] + self.factors[mode])[:, 0]
            new, old = factors[mode][shared], self.factors[mode][shared]
            now, before = np.linalg.norm([new, old], axis=1)
            scale = np.divide(now, before, out=np.ones(len(order)), where=now * before > 0)
            scale = np.copysign(scale, (new * old).sum(axis=0))
            factors[mode], factors[0] = factors[mode] / scale, factors[0] * scale
        return layout_of(factors).join(factors)


def _refit_each(refit: Callable[[int], tuple[Array, bool]], indices: Array) -> tuple[Array, int]:
    points, converged = zip(*map(refit, indices.tolist()), strict=True)
    return np.array(points), len(indices) - sum(converged)


def run_refits(
    refit: Callable[[int], tuple[Array, bool]],
    indices: Array,
    per_task: int,
    n_jobs: int | None,
    verbose: bool,
) -> Array:
    """Return the parameters that ``refit`` gives for each index, ``(indices, parameters)``."""
    tasks = [(refit, indices[i : i + per_task]) for i in range(0, len(indices), per_task)]
    sizes = [len(task[1]) for task in tasks]
    results = run_tasks(_refit_each, tasks, n_jobs=n_jobs, verbose=verbose, sizes=sizes)
    if n_stopped := sum(stopped for _, stopped in results):
        warn(
            f"{n_stopped} of {len(indices)} refits stopped before they converged, at max_iter or "
            "because components became degenerate. Raise the model's max_iter, or use fewer "
            "components.",
            ConvergenceWarning,
        )
    return np.concatenate([points for points, _ in results])


def refit_without_cells(
    training: Training, positions: Array, n_jobs: int | None, verbose: bool
) -> tuple[Array, Array]:
    """Return the least-squares parameters, and those without each of the cells. NaN becomes 0."""
    refitter = Refitter.of(training, CELL_TOLERANCE).polished()
    per_task = min(_CELLS_PER_TASK, 1 + len(positions) // _CELLS_PER_TASK)
    points = run_refits(refitter.without_cell, positions, per_task, n_jobs, verbose)
    centre = layout_of(refitter.factors).join(refitter.factors)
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
