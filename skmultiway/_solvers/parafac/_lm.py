"""Levenberg-Marquardt iterations, each followed by a sweep that restores feasibility."""

import numpy as np

from skmultiway._algebra import CompleteGaussNewton, GaussNewton, gram_times
from skmultiway._solvers.parafac._problem import Problem, Run
from skmultiway._utils import Array

_DAMPING_RANGE = (1e-12, 1e4)


def levenberg_marquardt(problem: Problem, run: Run, n_iterations: int) -> None:
    """Advance a run until it converges, or for ``n_iterations`` trial steps."""
    calm, linearized = 0, None
    for _ in range(n_iterations):
        if run.done:
            return
        linearized = linearized or _linearize(problem, run.point)
        system, descents = linearized
        try:
            step = np.concatenate(system.solve(descents, run.damping), axis=-1)
        except np.linalg.LinAlgError:
            step = np.zeros_like(run.point)
            run.damping *= 100
        swept, (loss,) = problem.sweep((run.point + step)[None], run.point[None])
        gain = run.loss - loss
        calm = calm + 1 if abs(gain) <= problem.negligible(run.loss) else 0
        if gain >= 0:
            run.point, linearized = swept[0], None
            run.damping = max(run.damping / 5, _DAMPING_RANGE[0])
        else:
            run.damping *= 8
        run.losses.append(loss if gain >= 0 else run.loss)
        run.converged = calm >= 2 or problem.is_exact(run.loss) or run.damping > _DAMPING_RANGE[1]


def _linearize(
    problem: Problem, point: Array
) -> tuple[GaussNewton | CompleteGaussNewton, list[Array]]:
    factors = problem.split(point[None])
    equations = problem.equations.at(factors)
    descents = [
        (rhs - gram_times(gram, factor))[0]
        for (gram, rhs), factor in zip(equations, factors, strict=True)
    ]
    grams = [gram[0] for gram, _ in equations]
    factors = problem.split(point)
    free = [
        np.ones(factor.shape, dtype=bool) if constraint.signed else factor > 0
        for constraint, factor in zip(problem.conditions.per_mode, factors, strict=True)
    ]
    bounded = not all(mask.all() for mask in free)
    if problem.equations.complete and not bounded:
        return CompleteGaussNewton(factors, grams), descents
    return GaussNewton(factors, grams, problem.equations.block, free if bounded else None), descents
