"""The direct fit of Kiers, ten Berge and Bro (1999), on complete slabs.

Slab ``i`` is ``P[i] @ H @ diag(A[i]) @ C.T``, where ``P[i]`` has orthonormal columns. Given the
rest, ``P[i]`` is a Procrustes rotation; given ``P``, the rest is a PARAFAC model of the projected
slabs ``P[i].T @ X[i]``. A *point* is that model's: the rows of ``A.T``, ``H.T`` and ``C.T``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from skmultiway._data import Block, Observed
from skmultiway._linalg import kernels
from skmultiway._linalg.products import polar
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import runs_with_same_components
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.problem import ParafacProblem
from skmultiway.decomposition._parafac2 import tuning


def triangles(matrices: Array, n_rows: int = 0) -> Array:
    """Return small matrices with the same cross products, and at least ``n_rows`` rows."""
    upper = np.asarray(np.linalg.qr(matrices, mode="r"))
    return np.pad(upper, ((0, 0), (0, max(0, n_rows - upper.shape[1])), (0, 0)))


def nonzero(scores: Array) -> Array:
    """Replace a score of 0 by a tiny one, so that its profile points to where it could grow."""
    least = tuning.LEAST_SCORE * np.abs(scores).max(axis=0)
    return np.where(np.abs(scores) > least, scores, np.where(least > 0, least, tuning.LEAST_SCORE))


def rotations(products: Array, scores: Array, shape: Array) -> Array:
    """Return ``P``, from the slabs times ``C``, and from ``A.T`` and ``H.T``."""
    return polar(products @ (nonzero(scores).T[:, :, None] * shape))


class Parafac2Problem(ParafacProblem):
    """Slabs of one shape; rows of zeros make up for different lengths, and change nothing.

    With an orthonormal ``(size, K)`` ``basis``, the slabs' columns are coordinates in it.
    ``sum_of_squares`` is that of the array, which is more than that of compressed slabs.
    """

    def __init__(
        self,
        slabs: Array,
        sum_of_squares: float,
        conditions: ParafacConditions,
        size: int,
        tol: float,
        rough: bool = False,
        basis: Array | None = None,
    ) -> None:
        self.slabs, self.basis = slabs, basis
        n_samples, _, width = slabs.shape
        shape = n_samples, size, width if basis is None else basis.shape[1]
        block = Block(np.zeros((n_samples, size, width)))
        data = Observed(shape, block, complete=True, sum_of_squares=sum_of_squares)
        super().__init__(Equations(data, 0.0, [None, None, basis]), conditions, size, tol, rough)
        self.mixed = slice(None)  # the projections depend on the scores too

    def rotations(self, point: Array) -> Array:
        scores, shape, spectra = self.split(point)
        spectra = spectra if self.basis is None else spectra @ self.basis.T
        return rotations(self.slabs @ spectra.T, scores, shape)

    def step(self, point: Array, rotated: Array) -> tuple[Array, float]:
        """Return the point after a PARAFAC sweep of the slabs projected by ``rotated``."""
        data = replace(self.data, block=Block(rotated.swapaxes(1, 2) @ self.slabs))
        factors = self.split(point)
        loss = replace(self.equations, data=data).sweep(factors, self.conditions)
        return self.join(factors), loss

    def sweep(self, point: Array) -> tuple[Array, float]:
        rotated = self.rotations(point)
        point, loss = self.step(point, rotated)
        if self.stop.needs_residuals(loss):
            residuals = self.slabs - self.model(point, rotated)
            loss = float(np.vdot(residuals, residuals))
        return point, loss

    def model(self, point: Array, rotated: Array) -> Array:
        scores, shape, spectra = self.split(point)
        return rotated @ (shape.T * scores.T[:, None]) @ spectra

    def find_twins(self, runs: Sequence[Run]) -> Array:
        scores, _, spectra = self.split(np.concatenate([run.point for run in runs]))
        # H can be rotated, and a slab can change its sign, so neither is compared.
        products = np.abs((np.abs(scores) @ np.abs(scores).T) * (spectra @ spectra.T))
        return runs_with_same_components(products, len(runs))

    @cached_property
    def work(self) -> float:
        n_samples, n_rows, width = self.slabs.shape
        jacobi = self.size * (tuning.ROTATION_WORK + 20 * n_rows)
        return float(n_samples * self.size * (4 * n_rows * width + jacobi))

    def new_kernel(self) -> Any:
        (matrix, *tree), *others = self._kernel_arguments
        matrix = np.empty(matrix.shape)  # each kernel projects into its own
        parafac = kernels.compiled.ParafacIteration((matrix, *tree), *others)
        projected = matrix.reshape(len(self.slabs), self.size, -1)
        return kernels.compiled.Parafac2Iteration(
            self.slabs, projected, parafac, tuning.LEAST_SCORE, self.stop.thresholds
        )
