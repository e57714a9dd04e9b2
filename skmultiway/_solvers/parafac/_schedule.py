"""Which iteration to use, and when to give up on a run that diverges."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from skmultiway._algebra import Equations
from skmultiway._solvers.parafac._als import alternate
from skmultiway._solvers.parafac._conditions import Conditions
from skmultiway._solvers.parafac._lm import levenberg_marquardt
from skmultiway._solvers.parafac._problem import Problem, Run
from skmultiway._utils import format_bytes

_LM_NUMBERS = 2**26  # the most entries of V'V that Levenberg-Marquardt may hold
_CALL_FLOPS = 1.5e6  # the arithmetic that takes as long as the Python calls of a sweep
_FIRST = 15  # sweeps
_CHEAP = 8  # sweeps per Levenberg-Marquardt iteration
_WINDOW = 20
_CRAWL = 1e-5
_CANCELLATION = 0.01


def why_not_lm(equations: Equations, conditions: Conditions, n_components: int) -> str | None:
    """Say why Levenberg-Marquardt cannot solve this problem, if it cannot."""
    if not conditions.only_bounds:
        return "it handles no constraint but 'nonnegative'"
    if equations.block is None and not equations.complete:
        return "it cannot stream an array that has missing cells or weights"
    longest, others = _system_size(equations, conditions, n_components)
    if (longest + others) * others > _LM_NUMBERS:
        return f"its matrix would take {format_bytes(8 * (longest + others) * others)}"
    return None


def _system_size(
    equations: Equations, conditions: Conditions, n_components: int
) -> tuple[int, int]:
    lengths = list(equations.shape)
    if equations.complete and all(map(conditions.is_free, range(len(lengths)))):
        lengths = [min(length, n_components) for length in lengths]
    return max(lengths) * n_components, (sum(lengths) - max(lengths)) * n_components


def _lm_cost(problem: Problem, n_components: int) -> float:
    """Estimate the time of a Levenberg-Marquardt iteration, in sweeps."""
    if why_not_lm(problem.equations, problem.conditions, n_components):
        return math.inf
    block = problem.equations.block
    cells = math.prod(problem.shape) if block is None else block.values.size
    masked = 0 if block is None or block.masks is None else block.masks.size
    sweep = _CALL_FLOPS + 8 * n_components * cells + 4 * n_components**2 * masked
    longest, others = _system_size(problem.equations, problem.conditions, n_components)
    solve = 3 * _CALL_FLOPS + (longest + others / 3) * others**2 + 200 * (longest + others) * others
    return 2 + solve / sweep


def finish(problem: Problem, run: Run, solver: str, max_iter: int) -> None:
    """Advance a run until it is done, or has ``max_iter`` iterations in all."""
    for _ in turns(problem, run, solver, max_iter):
        pass


def turns(problem: Problem, run: Run, solver: str, max_iter: int) -> Iterator[None]:
    """Advance a run by a few iterations at a time, and pause after each such turn.

    "auto" sweeps first. If that is not enough it changes to Levenberg-Marquardt where a step is
    cheap, and otherwise divides the time between the two.
    """
    if run.done or len(run.losses) >= max_iter:
        return
    if solver != "lm" or not run.losses:
        alternate(problem, [run], 1 if solver == "lm" else min(max_iter - len(run.losses), _FIRST))
        yield
    cost = _lm_cost(problem, len(run.point)) if solver == "auto" and not run.done else math.inf
    for turn in count():
        left = max_iter - len(run.losses)
        if run.done or left <= 0:
            return
        if solver == "lm" or cost < _CHEAP or (cost < math.inf and turn % 2):
            levenberg_marquardt(problem, run, min(left, _WINDOW))
        else:
            alternate(problem, [run], int(min(left, 100 if cost == math.inf else 5 * cost)))
        run.diverged = not run.converged and _diverges(problem, run)
        yield


def _diverges(problem: Problem, run: Run) -> bool:
    """Tell whether components cancel while the loss creeps towards a bound that it cannot reach."""
    if len(run.losses) <= _WINDOW:
        return False
    floor = 1e-4 * problem.equations.sum_of_squares
    if run.losses[-_WINDOW] - run.loss > _CRAWL * max(run.loss, floor):
        return False
    cosines = problem.cosines(run.point, run.point)
    return bool(cosines.min() < 0 and np.linalg.eigvalsh(cosines)[0] < _CANCELLATION)
