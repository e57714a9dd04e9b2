"""A cheaper problem with nearly the same minima, on which the starts are compared."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._compression import compress, compress_over_holes
from skmultiway._data._variants import of_block, subsample
from skmultiway._utils import Array
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.problem import ParafacRun
from skmultiway.decomposition._parafac.schedule import ScheduledProblem


@dataclass
class CompressedProblem:
    """The cheaper problem, and the way from its points to those of ``full``.

    A constrained mode keeps its levels in it, and that mode's basis only shortens contractions.
    """

    full: ScheduledProblem
    problem: ScheduledProblem
    core: Observed  # a small array of its own, from which starts are computed
    bases: list[Array | None]  # from the core's levels to the array's
    exact: bool  # whether a point has the same loss in both problems

    @classmethod
    def of(cls, full: ScheduledProblem) -> CompressedProblem:
        data, conditions, size = full.data, full.conditions, full.size
        equations, core, exact = full.equations, data, True
        bases: list[Array | None] = [None] * data.ndim
        if data.block is None or data.size > tuning.WORTH_COMPRESSING:
            width = size + min(size + 2, tuning.SPARE_DIRECTIONS)
            compressed = compress(data, width)
            exact = compressed is not None
            compressed = compressed or compress_over_holes(data, size, width)
            if compressed is not None:
                bases, free = compressed.bases, list(map(conditions.is_free, range(data.ndim)))
                kept = [None if f else basis for f, basis in zip(free, bases, strict=True)]
                equations = Equations(compressed.reduced_in(free), equations.ridge, kept)
                core = of_block(compressed.block([True] * data.ndim))
                exact &= all(basis is None for basis in kept)
            elif data.block is None or (conditions.by_level(0) and data.size > tuning.SMALL_ARRAY):
                share = min(1 / 8, tuning.SUBSAMPLE_CELLS / data.size)
                share = share if data.size > tuning.SMALL_ARRAY else 1
                subset = subsample(data, max(int(share * data.shape[0]), 4 * size))
                if subset.sum_of_squares > 0 or data.block is None:
                    core, equations = subset, replace(equations, data=subset)
            else:
                exact = True
        tol = max(full.stop.tol, tuning.COMPRESSED_TOL)
        problem = ScheduledProblem(equations, conditions, size, tol, rough=True, solver=full.solver)
        return cls(full, problem, core, bases, exact)

    def from_core(self, factors: list[Array]) -> list[Array]:
        """Return factors of the core as factors of the cheaper problem."""
        return self._expand(factors, free=False)

    def lift(self, run: ParafacRun) -> ParafacRun:
        """Return a run as one on the array, where samples that were left out score 0."""
        full, factors = self.full, self._expand(self.problem.split(run.point), free=True)
        if factors[0].shape[1] < full.data.shape[0]:
            factors[0] = np.zeros((full.size, full.data.shape[0]))
        lifted = ParafacRun(
            np.concatenate(factors, axis=1), starts=run.starts, revivals=run.revivals
        )
        lifted.damping, lifted.stepped = min(run.damping, lifted.damping), run.stepped
        lifted.needs_lm = run.needs_lm and tuning.TURN_IN_STEPS * full.step_price <= tuning.TURN[0]
        if run.diverged:  # it has no minimum to be finished in
            lifted.needs_lm, lifted.stepped = False, True
        if self.exact:
            lifted.losses = [loss for loss in run.losses if not full.stop.is_near_exact(loss)]
            lifted.loss = run.loss if len(lifted.losses) == len(run.losses) else np.inf
        return lifted

    def _expand(self, factors: list[Array], free: bool) -> list[Array]:
        is_free = self.full.conditions.is_free
        return [
            factor @ basis if basis is not None and is_free(mode) == free else factor
            for mode, (factor, basis) in enumerate(zip(factors, self.bases, strict=True))
        ]
