"""Levenberg-Marquardt iterations, each followed by a sweep that restores feasibility."""

import numpy as np

from skmultiway._linalg.solves import gram_times
from skmultiway._optimize.anderson import Anderson
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.gauss_newton import ReducedGaussNewton
from skmultiway.decomposition._parafac.problem import ParafacProblem, ParafacRun
from skmultiway.decomposition._parafac.tuning import DAMPING_RANGE, UNDAMPED


def levenberg_marquardt(
    problem: ParafacProblem, run: ParafacRun, n_iterations: int, patient: bool
) -> None:
    """Advance a run until it converges, or for ``n_iterations`` trial steps.

    Unless ``patient``, the turn ends when even undamped steps stall.
    """
    stop, last_gain, linearized, origin = problem.stop, np.inf, None, run.point
    anderson, units = Anderson(), problem.level_units()
    run.stepped = True
    for iteration in range(n_iterations):
        if run.done:
            return
        system, descents = linearized = linearized or _linearize(problem, origin)
        try:
            step = np.concatenate(system.solve(descents, run.damping), axis=-1)
        except np.linalg.LinAlgError:
            step = np.zeros_like(origin)
            run.damping *= 100
        trial = ParafacRun(origin + step)
        problem.advance([trial], 1, 1)
        gain = run.loss - trial.loss
        if gain >= 0:
            anderson.record(trial.point, (trial.point - origin) * units)
            run.point, run.loss, origin, linearized = trial.point, trial.loss, trial.point, None
            # Large residuals make even undamped steps converge only linearly.
            if run.damping < UNDAMPED and problem.conditions.all_free and anderson.is_ready:
                origin = origin + anderson.leap().reshape(origin.shape)
            elif run.damping >= UNDAMPED:
                anderson = Anderson()
            run.damping = max(run.damping / 5, DAMPING_RANGE[0])
        elif origin is not run.point:
            anderson, origin, linearized = Anderson(), run.point, None
        else:
            run.damping *= 8
        run.losses.append(run.loss)
        # Gains that grow as the damping falls are those of a swamp, however small they are.
        shrinks = gain <= last_gain + stop.resolution(run.loss)
        calm = shrinks and max(abs(gain), last_gain) <= stop.negligible(run.loss)
        run.converged = calm or stop.is_exact(run.loss) or run.damping > DAMPING_RANGE[1]
        last_gain = abs(gain)
        if not patient and iteration >= 6 and run.damping < UNDAMPED and run.stalls(3, 0.5):
            run.needs_lm, run.damping = False, UNDAMPED * 100
            return


def _linearize(problem: ParafacProblem, point: Array) -> tuple[ReducedGaussNewton, list[Array]]:
    data, factors = problem.data, problem.split(point)
    grams, sides = zip(*problem.equations.at(factors), strict=True)
    descents = [rhs - gram_times(g, f) for g, rhs, f in zip(grams, sides, factors, strict=True)]
    free = [
        (factor > 0) | (not constraint.nonnegative)
        for constraint, factor in zip(problem.conditions.per_mode, factors, strict=True)
    ]
    bounds = None if all(mask.all() for mask in free) else free
    if data.complete or not data.nearly_complete:
        return ReducedGaussNewton(factors, grams, data.block, bounds), descents
    # V'V of the complete array is close, and larger; with the true descent, the step is safe.
    moments = [factor @ factor.T for factor in factors]
    whole = [np.prod(moments[:m] + moments[m + 1 :], axis=0) for m in range(len(factors))]
    return ReducedGaussNewton(factors, whole, None, bounds), descents
