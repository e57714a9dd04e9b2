"""A problem, and one run on it from each kind of start."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from skmultiway._linalg.mode_products import Factors, orthonormal
from skmultiway._utils import Array, limit_blas_threads
from skmultiway.decomposition._tucker.als import Alternation
from skmultiway.decomposition._tucker.coverage import Coverage
from skmultiway.decomposition._tucker.iteration import Run, Sizes, Stop
from skmultiway.decomposition._tucker.projection import Projector
from skmultiway.decomposition._tucker.subspaces import LARGE_CELLS, sketched_basis
from skmultiway.decomposition._tucker.tuckals import tuckals

# Where cells are missing in blocks, zeros in their place mislead a higher-order SVD, and one of
# the fullest fibres does not; but those may be few. So fibres are weighted by several powers.
EMPHASES = (32, 8, 0)


class Start(NamedTuple):
    kind: str  # "hosvd", "fibres", "random" or "given"
    number: int = 0  # the emphasis of "fibres", or the seed of "random"
    factors: Factors = ()


@dataclass(frozen=True)
class Problem:
    data: Projector  # with the modes in their own order, unless complete and unconstrained
    sizes: Sizes
    coverage: Coverage
    nonnegative: bool
    max_iter: int
    tol: float

    @property
    def is_large(self) -> bool:
        return self.data.data.size >= LARGE_CELLS

    @property
    def is_projection(self) -> bool:
        """Whether the best core is the projection of the data on the factors."""
        return self.coverage.gapless and not self.nonnegative

    @property
    def stop(self) -> Stop:
        data, crawl = self.data.data, 0.0
        if self.nonnegative:
            crawl = 100 * self.tol
        elif not self.coverage.gapless:
            # Surplus components grow without end in the missing cells. Their gains are nothing
            # once they are below half of the residual variance of one cell.
            crawl = min(1e4 * self.tol, 0.5 / data.level_counts[0].sum())
        return Stop(self.max_iter, self.tol, data.sum_of_squares, crawl=crawl)

    def run(self, start: Start | Run, stop: Stop) -> Run:
        """Fit from a start, or go on with a run that has not converged."""
        with limit_blas_threads(not self.is_large):
            if isinstance(start, Run):
                return self._resume(start, stop)
            if self.is_projection:
                bases = None if start.kind == "hosvd" else self._bases(start)
                return tuckals(self.data, self.sizes, bases, stop)
            if self.nonnegative:
                return self._resume(self._first_sweep(self._nonnegative_factors(start)), stop)
            tries = [Start("fibres", e) for e in EMPHASES] if start.kind == "hosvd" else [start]
            runs = [self._first_sweep(self._bases(each)) for each in tries]
            return self._resume(best_run(runs, stop), stop)

    def _first_sweep(self, factors: Factors) -> Run:
        solver = Alternation(self.data.data, self.nonnegative)
        model = solver.sweep(solver.start(factors))
        return Run(model, [model.loss], False)

    def _resume(self, run: Run, stop: Stop) -> Run:
        left = stop.max_iter - len(run.losses)
        if run.converged or left <= 0:
            return run
        solver = Alternation(self.data.data, self.nonnegative)
        more = solver.run(run.model, replace(stop, max_iter=left))
        return more._replace(losses=run.losses + more.losses)

    def _bases(self, start: Start) -> list[Array | None]:
        if start.kind in ("given", "random"):
            factors = start.factors or self._random(start.number, low=-1.0)
            return [factor if factor is None else orthonormal(factor) for factor in factors]
        n_steps = 1 if self.is_large else 2
        return [
            None if size is None else sketched_basis(self.data, mode, size, n_steps, start.number)
            for mode, size in enumerate(self.sizes)
        ]

    def _nonnegative_factors(self, start: Start) -> list[Array | None]:
        if start.kind == "given":
            return [f if f is None else np.maximum(f, 0.0) for f in start.factors]
        if start.kind == "random":  # cubes are less alike than uniform numbers
            return [f if f is None else f**3 for f in self._random(start.number, low=0.0)]
        free = replace(self, nonnegative=False, max_iter=8, tol=1e-3)
        factors = free.run(start, free.stop).model.factors
        return [factor if factor is None else _purest_columns(factor) for factor in factors]

    def _random(self, seed: int, low: float) -> list[Array | None]:
        rng = np.random.default_rng(seed)
        lengths = zip(self.data.shape, self.sizes, strict=True)
        return [None if size is None else rng.uniform(low, 1, (n, size)) for n, size in lengths]


def best_run(runs: list[Run], stop: Stop) -> Run:
    """Return the first of the runs that share the lowest loss, so that rounding does not choose."""
    lowest = min(run.model.loss for run in runs)
    good = lowest * (1 + 1e-7) + 1e-22 * stop.sum_of_squares
    return next(run for run in runs if run.model.loss <= good)


def _purest_columns(basis: Array) -> Array:
    """Return non-negative columns near the span of ``basis``, each alone at a level of its own.

    The levels are the most distinct ones, found by a QR decomposition with pivoting.
    """
    levels = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return np.maximum(basis @ np.linalg.pinv(basis[levels]), 0.0)
