"""Which iteration to use, and when to give up on a run that diverges."""

import math
from collections.abc import Iterator

import numpy as np

from skmultiway._utils import format_bytes
from skmultiway.decomposition._parafac.als import alternate
from skmultiway.decomposition._parafac.conditions import Conditions
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.lm import levenberg_marquardt
from skmultiway.decomposition._parafac.problem import Problem, Run

_LM_NUMBERS = 2**26  # the most entries of V'V that Levenberg-Marquardt may hold
_CALL_FLOPS = 1.5e6  # the arithmetic that takes as long as the Python calls of a sweep
_FIRST = 30  # sweeps
_WORTH_TRYING = 4  # sweeps go on for at least the price of this many Levenberg-Marquardt steps
_WINDOW = 20  # iterations
_CRAWL = 1e-5  # the share of the loss that a window gains, at most, in a run that diverges
_CANCELLATION = 0.01  # the smallest eigenvalue of the triple cosines
_RUNAWAY = 1e3  # a component's size, relative to that of the observed cells
_REVIVALS = 2


def why_not_lm(equations: Equations, conditions: Conditions, n_components: int) -> str | None:
    """Say why Levenberg-Marquardt cannot solve this problem, if it cannot."""
    if not conditions.only_bounds:
        return "it handles no constraint but 'nonnegative'"
    if equations.block is None and not equations.nearly_complete:
        return "it cannot stream an array that has weights or many missing cells"
    longest, others = _system_size(equations, conditions, n_components)
    if (longest + others) * others > _LM_NUMBERS:
        return f"its matrix would take {format_bytes(8 * (longest + others) * others)}"
    return None


def _system_size(
    equations: Equations, conditions: Conditions, n_components: int
) -> tuple[int, int]:
    lengths = list(equations.shape)
    masks = None if equations.block is None else equations.block.masks
    for mode, length in enumerate(lengths):
        shared = equations.nearly_complete or (mode == 0 and masks is not None and len(masks) == 1)
        if shared and conditions.is_free(mode) and length > 3 * n_components:
            lengths[mode] = n_components
    return max(lengths) * n_components, (sum(lengths) - max(lengths)) * n_components


def lm_is_cheap(problem: Problem, n_components: int) -> bool:
    return _WORTH_TRYING * _lm_cost(problem, n_components) <= _FIRST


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

    "auto" changes between sweeps and Levenberg-Marquardt steps whenever the one in use stalls.
    """
    cost = math.inf if solver == "als" else _lm_cost(problem, len(run.point))
    patience = max(_FIRST if problem.equations.complete else _FIRST // 2, _WORTH_TRYING * cost)
    while not run.done and (left := max_iter - len(run.losses)) > 0:
        stepping = bool(run.losses) and (solver == "lm" or run.needs_lm)
        if stepping:
            patient = solver == "lm" or _cancels(problem, run)  # sweeps are no help there
            levenberg_marquardt(problem, run, min(left, _WINDOW), patient)
        elif solver == "lm":
            alternate(problem, [run], 1)
        else:
            alternate(
                problem, [run], int(min(left, 100 if cost == math.inf else 4 * patience)), patience
            )
            run.needs_lm = cost < math.inf and not run.done
        if run.converged and len(run.losses) < max_iter - _FIRST:
            _revive(problem, run)
        # A swamp looks like divergence to sweeps, so the verdict waits for steps if they are cheap.
        if not run.converged and (run.needs_lm == stepping or solver == "lm" or cost > _FIRST):
            run.diverged = _diverges(problem, run)
        yield


def _cancels(problem: Problem, run: Run) -> bool:
    cosines = problem.cosines(run.point)
    return bool(cosines.min() < 0 and np.linalg.eigvalsh(cosines)[0] < _CANCELLATION)


def _revive(problem: Problem, run: Run) -> None:
    """Give components that the bounds have pushed to zero new loadings, from which they may grow.

    They get random parts of the largest component. Their scores stay 0, and so does the loss.
    """
    if run.revivals >= _REVIVALS or not problem.conditions.only_bounds:
        return
    sizes = problem.sizes(run.point)
    dead = np.flatnonzero(sizes <= 1e-12 * sizes.max())
    if len(dead) and not problem.is_near_exact(run.loss):
        rng, n_samples = np.random.default_rng(run.revivals), problem.shape[0]
        largest = run.point[sizes.argmax(), n_samples:]
        run.point = run.point.copy()
        run.point[dead, :n_samples] = 0.0
        run.point[dead, n_samples:] = largest * rng.uniform(size=(len(dead), len(largest))) ** 4
        run.converged, run.needs_lm, run.revivals = False, False, run.revivals + 1


def _diverges(problem: Problem, run: Run) -> bool:
    """Tell whether the loss creeps towards a bound that it cannot reach.

    Components then grow without end, and either cancel each other or hide in the missing cells.
    """
    if len(run.losses) <= _WINDOW:
        return False
    total, block = problem.equations.sum_of_squares, problem.equations.block
    gain = (run.losses[-_WINDOW] - run.loss) / max(run.loss, 1e-4 * total)
    if block is not None and block.masks is not None and gain < 100 * _CRAWL:
        largest = problem.sizes(run.point).max() * math.sqrt(block.masks.mean() / total)
        if largest > _RUNAWAY:
            return True
    return gain <= _CRAWL and _cancels(problem, run)
