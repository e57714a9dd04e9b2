"""A PARAFAC problem and its sweep, in NumPy or compiled.

A *point* holds all factors side by side, as ``(R, sum of levels)``. Mode 0 carries the scale, and
the rows of the other modes have unit length.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from skmultiway._data._rank_one import residual_squares
from skmultiway._linalg import kernels
from skmultiway._optimize.compiled import CompiledProblem
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import runs_with_same_components
from skmultiway._optimize.stopping import StoppingRule
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.gauss_newton import level_classes
from skmultiway.decomposition._parafac.tree import as_matrix


@dataclass(eq=False)
class ParafacRun(Run):
    needs_lm: bool = False  # whether sweeps stalled, and Levenberg-Marquardt steps did not
    stepped: bool = False  # whether it has taken any
    damping: float = tuning.FIRST_DAMPING  # of the next such step
    revivals: int = 0


class ParafacProblem(CompiledProblem):
    """An array, side conditions and a tolerance. A ``rough`` one never forms residuals."""

    def __init__(
        self,
        equations: Equations,
        conditions: ParafacConditions,
        size: int,
        tol: float,
        rough: bool,
    ) -> None:
        super().__init__()
        self.equations, self.conditions, self.size = equations, conditions, size
        self.data = data = equations.data
        self.reads_dask = data.reads_dask
        self.stop = StoppingRule(
            tol, data.sum_of_squares, not rough, data.size > tuning.SMALL_ARRAY
        )
        self._starts = _first_levels(data.shape)
        self._slices = [slice(a, b) for a, b in pairwise(self._starts.tolist())]
        if conditions.by_level(0):  # its update is then an exact solve
            self.mixed = slice(data.shape[0], None)
        else:
            self.units = self.level_units()

    def split(self, point: Array) -> list[Array]:
        return [point[..., levels] for levels in self._slices]

    def join(self, factors: Sequence[Array]) -> Array:
        """Return factors, or stacks of them, as points. A row of zeros becomes a flat one."""
        point, shape = np.concatenate(factors, axis=-1), self.data.shape
        lengths = self.lengths(point)
        lengths[..., 0] = 1.0
        vanished = lengths <= 1e-100
        scales = 1 / np.where(vanished, np.sqrt(shape), lengths)
        scales[..., 0] = np.where(vanished, 0.0, lengths).prod(axis=-1)
        if vanished.any():
            point[vanished.repeat(shape, axis=-1)] = 1.0
        return point * scales.repeat(shape, axis=-1)

    def lengths(self, point: Array) -> Array:
        """Return the length of each component in each mode."""
        return np.sqrt(np.add.reduceat(point * point, self._starts[:-1], axis=-1))

    def level_units(self) -> Array:
        """Return a weight for each level, which makes mode 0 as large as the others."""
        units = np.ones(self._starts[-1])
        units[self._slices[0]] = (self.data.sum_of_squares or 1.0) ** -0.5
        return units

    def _inner_products(self, point: Array) -> Array:
        return reduce(np.multiply, (factor @ factor.T for factor in self.split(point)))

    def cosines(self, point: Array) -> Array:
        """Return the triple cosines between the rows of a point."""
        products = self._inner_products(point)
        sizes = np.maximum(np.sqrt(products.diagonal()), 1e-150)
        return products / sizes / sizes[:, None]

    def find_twins(self, runs: Sequence[Run]) -> Array:
        products = self._inner_products(np.concatenate([run.point for run in runs]))
        return runs_with_same_components(products, len(runs))

    def sweep(self, point: Array) -> tuple[Array, float]:
        factors = self.split(point)
        loss = self.equations.sweep(factors, self.conditions)
        point = self.join(factors)
        return point, self.loss(point) if self.stop.needs_residuals(loss) else loss

    def loss(self, point: Array) -> float:
        """Return the loss from the residuals."""
        ridge = self.equations.ridge * float((self.lengths(point).prod(axis=1) ** 2).sum())
        return residual_squares(self.data, self.split(point)) + ridge

    def shorten_steps(self) -> bool:
        slower = self.conditions.slowed()
        self.conditions = slower or self.conditions
        return slower is not None

    @cached_property
    def work(self) -> float:
        """About how many operations a sweep takes."""
        block, size = self.data.block, self.size
        cells = self.data.size if block is None else block.values.size
        masked = 0 if block is None or block.masks is None else block.masks.size
        solves = size * (tuning.LEVEL_WORK + size * size) * self._starts[-1]
        return float(tuning.SWEEP_WORK + 4 * size * cells + 2 * size * size * masked + solves)

    @cached_property
    def is_compiled(self) -> bool:
        block = self.data.block
        small = block is not None and block.values.size <= tuning.SMALL_ARRAY
        suits = small and self.conditions.only_bounds and self.work <= tuning.MOST_COMPILED_WORK
        return bool(kernels.compiled and suits)

    def new_kernel(self) -> Any:
        return kernels.compiled.ParafacIteration(*self._kernel_arguments)

    @cached_property
    def _kernel_arguments(self) -> tuple[Any, ...]:
        block = self.data.block
        assert block is not None
        table, classes = block.classes[0], level_classes(block, self.data.shape)
        given = [(self._slices[m], b) for m, b in enumerate(self.equations.bases) if b is not None]
        bases = np.zeros((max((len(basis) for _, basis in given), default=1), self._starts[-1]))
        for levels, basis in given:
            bases[: len(basis), levels] = basis
        trees = [(*as_matrix(a), _first_levels(a.shape)) for a in (block.values, table)]
        bounded = np.array([c.nonnegative for c in self.conditions.per_mode], dtype=np.intp)
        class_of = np.concatenate(classes)
        sizes = self._starts, class_of, bases, bounded, self.size
        return *trees, *sizes, self.data.sum_of_squares, self.equations.ridge, self.stop.thresholds


def _first_levels(shape: Sequence[int]) -> Array:
    """Return where each mode's levels begin in a point, and where the last ones end."""
    return np.array([0, *accumulate(shape)], dtype=np.intp)
