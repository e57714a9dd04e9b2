"""A cheaper problem with nearly the same minima, on which the starts race."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmultiway._algebra import BlockEquations, Equations, Observed, compress, of_block, subsample
from skmultiway._solvers.parafac._problem import Problem
from skmultiway._utils import Array

_WORTH_COMPRESSING = 2**13  # cells; below this, a sweep's time is all overhead
_SUBSAMPLE_CELLS = 2**20


@dataclass
class StandIn:
    """A stand-in for ``full``, and the way from its points to those of ``full``."""

    full: Problem
    problem: Problem
    core: Observed  # a small array of its own, from which starts are computed
    bases: list[Array | None]  # from the core's levels to the array's
    exact: bool  # whether a point has the same loss in both problems

    @classmethod
    def of(cls, full: Problem, n_components: int) -> StandIn:
        data = full.equations.observed
        assert data is not None
        whole: list[Array | None] = [None] * data.ndim
        if data.block is not None and data.size <= _WORTH_COMPRESSING:
            return cls(full, full, data, whole, exact=True)
        compressed = compress(data, 2 * n_components + 2)
        if compressed is not None:
            # A constrained mode keeps its levels, and its basis only shortens the contractions.
            kept = [
                None if full.conditions.is_free(mode) else basis
                for mode, basis in enumerate(compressed.bases)
            ]
            equations = BlockEquations(compressed.core, data.sum_of_squares, kept)
            problem = Problem(equations, full.conditions, full.tol)
            exact = all(basis is None for basis in kept)
            return cls(full, problem, of_block(compressed.core), compressed.bases, exact)
        n_samples = max(_SUBSAMPLE_CELLS * data.shape[0] // data.size, 8 * n_components)
        if data.block is None or (full.conditions.by_level(0) and 2 * n_samples < data.shape[0]):
            core = subsample(data, n_samples)
            if core.sum_of_squares > 0 or data.block is None:
                return cls(
                    full, Problem(Equations.of(core), full.conditions, full.tol), core, whole, False
                )
        return cls(full, full, data, whole, exact=True)

    def from_core(self, factors: list[Array]) -> list[Array]:
        """Return factors of the core as factors of the stand-in."""
        return [
            factor if basis is None or self.full.conditions.is_free(mode) else factor @ basis
            for mode, (factor, basis) in enumerate(zip(factors, self.bases, strict=True))
        ]

    def from_full(self, factors: list[Array]) -> list[Array]:
        """Return the stand-in's factors that are nearest to factors of the array."""
        factors = [
            factor @ basis.T if basis is not None and self.full.conditions.is_free(mode) else factor
            for mode, (factor, basis) in enumerate(zip(factors, self.bases, strict=True))
        ]
        return [factors[0][..., : self.problem.shape[0]], *factors[1:]]

    def lift(self, point: Array) -> Array:
        """Return a point of the stand-in as a point of the array; new samples score 0."""
        factors = [
            factor @ basis if basis is not None and self.full.conditions.is_free(mode) else factor
            for mode, (factor, basis) in enumerate(
                zip(self.problem.split(point), self.bases, strict=True)
            )
        ]
        if factors[0].shape[-1] < self.full.shape[0]:
            factors[0] = np.zeros((*point.shape[:-1], self.full.shape[0]))
        return np.concatenate(factors, axis=-1)
