"""A cheaper problem with nearly the same minima, on which the starts race."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._compression import compress, compress_over_holes
from skmultiway._data._variants import of_block, subsample
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.equations import BlockEquations, Equations
from skmultiway.decomposition._parafac.problem import Problem

_WORTH_COMPRESSING = 2**13  # cells; below this, a sweep's time is all overhead
# Tolerances on the stand-in. The rough one is for a lone start whose sweeps on the array are cheap.
_FINE, _ROUGH = 1e-8, 1e-5
_CHEAP_SWEEP = 2**19  # cells times components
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
    def of(cls, full: Problem, n_components: int, racing: bool) -> StandIn:
        data = full.equations.observed
        assert data is not None
        ridge = full.equations.ridge
        whole: list[Array | None] = [None] * data.ndim
        if data.block is not None and data.size <= _WORTH_COMPRESSING:
            return cls(full, full, data, whole, exact=True)
        cheap = data.complete and data.size * n_components < _CHEAP_SWEEP
        tol = max(full.tol, _ROUGH if cheap and not racing else _FINE)
        size = n_components + min(n_components + 2, 6)
        compressed, filled = compress(data, size), False
        if compressed is None and racing:  # a lone start would lose the gain in a longer finish
            compressed, filled = compress_over_holes(data, n_components, size), True
        if compressed is not None and (
            data.block is None or any(basis is not None for basis in compressed.bases)
        ):
            # A constrained mode keeps its levels, and its basis only shortens the contractions.
            free = [full.conditions.is_free(mode) for mode in range(data.ndim)]
            kept = [None if f else basis for f, basis in zip(free, compressed.bases, strict=True)]
            equations = BlockEquations(compressed.block(free), compressed.sum_of_squares, kept)
            equations.ridge = ridge
            problem = Problem(equations, full.conditions, tol)
            core = of_block(equations.block if all(free) else compressed.block([True] * data.ndim))
            return cls(
                full, problem, core, compressed.bases, not filled and all(b is None for b in kept)
            )
        n_cells = min(max(data.size // 8, _SUBSAMPLE_CELLS // 2), _SUBSAMPLE_CELLS)
        n_samples = max(n_cells * data.shape[0] // data.size, 8 * n_components)
        if data.block is None or (full.conditions.by_level(0) and 2 * n_samples < data.shape[0]):
            core = subsample(data, n_samples)
            if core.sum_of_squares > 0 or data.block is None:
                return cls(
                    full,
                    Problem(Equations.of(core, ridge), full.conditions, tol),
                    core,
                    whole,
                    False,
                )
        return cls(full, full, data, whole, exact=True)

    def from_core(self, factors: list[Array]) -> list[Array]:
        """Return factors of the core as factors of the stand-in."""
        return [
            factor if basis is None or self.full.conditions.is_free(mode) else factor @ basis
            for mode, (factor, basis) in enumerate(zip(factors, self.bases, strict=True))
        ]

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
