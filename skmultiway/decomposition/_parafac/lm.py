"""Levenberg-Marquardt iterations, each followed by a sweep that restores feasibility."""

import numpy as np

from skmultiway._linalg.solves import gram_times
from skmultiway._optimize.anderson import Anderson
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.gauss_newton import ReducedGaussNewton
from skmultiway.decomposition._parafac.problem import Problem, Run

_UNDAMPED = 1e-8
_DAMPING_RANGE = (1e-12, 1e4)


def levenberg_marquardt(problem: Problem, run: Run, n_iterations: int, patient: bool) -> None:
    """Advance a run until it converges, or for ``n_iterations`` trial steps.

    Unless ``patient``, the turn ends when even undamped steps stall.
    """
    calm, linearized, origin = 0, None, run.point
    anderson, units = Anderson(1, origin.size), problem.units()
    for iteration in range(n_iterations):
        if run.done:
            return
        linearized = linearized or _linearize(problem, origin)
        system, descents = linearized
        try:
            step = np.concatenate(system.solve(descents, run.damping), axis=-1)
        except np.linalg.LinAlgError:
            step = np.zeros_like(origin)
            run.damping *= 100
        swept, (loss,) = problem.sweep((origin + step)[None], run.point[None])
        gain = run.loss - loss
        calm = calm + 1 if abs(gain) <= problem.negligible(run.loss) else 0
        if gain >= 0:
            point = problem.join(problem.split(swept))
            run.point, before, linearized = point[0], origin, None
            origin = run.point
            # Large residuals make even undamped steps converge only linearly.
            if run.damping < _UNDAMPED and all(c.signed for c in problem.conditions.per_mode):
                origin = origin + anderson.leap(point, (point - before) * units)[0]
            run.damping = max(run.damping / 5, _DAMPING_RANGE[0])
        elif origin is not run.point:
            anderson, origin, linearized = Anderson(1, origin.size), run.point, None
        else:
            run.damping *= 8
        run.losses.append(loss if gain >= 0 else run.loss)
        run.converged = calm >= 2 or problem.is_exact(run.loss) or run.damping > _DAMPING_RANGE[1]
        if not patient and iteration >= 6 and run.damping < _UNDAMPED and run.stalls(3, 0.5):
            run.needs_lm, run.damping = False, _UNDAMPED * 100
            return


def _linearize(problem: Problem, point: Array) -> tuple[ReducedGaussNewton, list[Array]]:
    equations = problem.equations.at(problem.split(point[None]))
    factors = problem.split(point)
    grams = [gram[0] for gram, _ in equations]
    descents = [
        rhs[0] - gram_times(gram[0], factor)
        for (gram, rhs), factor in zip(equations, factors, strict=True)
    ]
    free = [
        np.ones(factor.shape, dtype=bool) if constraint.signed else factor > 0
        for constraint, factor in zip(problem.conditions.per_mode, factors, strict=True)
    ]
    bounds = None if all(mask.all() for mask in free) else free
    if not problem.equations.nearly_complete:
        return ReducedGaussNewton(factors, grams, problem.equations.block, bounds), descents
    if not problem.equations.complete:
        # V'V of the complete array is close, and larger; with the true descent, the step is safe.
        moments = [factor @ factor.T for factor in factors]
        grams = [np.prod(moments[:m] + moments[m + 1 :], axis=0) for m in range(len(factors))]
    return ReducedGaussNewton(factors, grams, None, bounds), descents
