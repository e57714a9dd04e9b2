"""Many starts at the price of a few: runs that meet go on as one, and the losers are pruned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from skmultiway._optimize.iteration import Problem, Run
from skmultiway._utils import Array, run_tasks

R = TypeVar("R", bound=Run)

GROUP = 16  # starts that are compared as they go; never set from n_jobs, which must change nothing
# The sweeps of each round, and the share of the starts that may survive it. The eventual winner is
# often in a swamp at first, so the first rounds only let runs meet.
_ROUNDS = ((15, 1.0), (15, 1.0), (20, 0.75), (30, 0.5), (40, 0.25))
_FAR_BEHIND = 1.05  # times the loss on which a quarter of the starts have converged
WORTH_ANOTHER_ROUND = 1e-3  # the share of the loss that a round of exchanges must gain
_SAME_COMPONENT = 0.9995  # the cosine above which two runs have the same component
_RECENT = 20  # iterations
_PATIENCE = 50  # how many times its recent gain a run may be behind
_TIED = 100  # times a negligible gain
_MOST_COMPARED = 100  # every two of them are, so the rest stay as they are


def run_starts(
    problem: Problem, runs: list[R], max_iter: int, group: int = GROUP, **parallel: Any
) -> list[R]:
    """Return the distinct runs that these lead to, the best first. Each group is a joblib task."""
    groups = [runs[first : first + group] for first in range(0, len(runs), group)]
    tasks, sizes = [(problem, part, max_iter) for part in groups], list(map(len, groups))
    done = run_tasks(
        prune_starts, tasks, unit="start", sizes=sizes, reads_dask=problem.reads_dask, **parallel
    )
    return done[0] if len(done) == 1 else merge(problem, [run for part in done for run in part])


def prune_starts(problem: Problem, runs: list[R], max_iter: int) -> list[R]:
    """Advance the runs in rounds, so that only the most promising ones run to the end."""
    n_starts = len(runs)
    for number, (n_sweeps, share) in enumerate(_ROUNDS if n_starts > 1 else ()):
        if not (active := _active(runs, max_iter)):
            break
        problem.advance(active, n_sweeps, max_iter)
        runs = merge(problem, runs)
        settled = number and runs[0].converged and agree(runs)
        for place, run in enumerate(run for run in runs if not run.pruned):
            far = settled and run.loss > _FAR_BEHIND * abs(runs[0].loss)
            run.pruned = bool(far) or place >= max(2, share * n_starts)
    while True:
        for run in runs:
            behind = run.loss - runs[0].loss >= _PATIENCE * run.gain(_RECENT)
            run.pruned = run is not runs[0] and (run.pruned or behind)
        if not (active := _active(runs, max_iter)):
            return runs
        problem.take_turn(active, max_iter)
        runs = merge(problem, runs)


def exchange_components(
    problem: Problem,
    run: R,
    variants: Callable[[R], Sequence[Array]],
    generations: int,
    max_iter: int,
) -> R:
    """Compare a run with points that have single components drawn anew, while that helps."""
    for _ in range(generations):
        if run.diverged:
            break
        parent = replace(run, starts=[0], pruned=False)
        children = [type(run)(point, starts=[i]) for i, point in enumerate(variants(run), 1)]
        best = prune_starts(problem, [parent, *children], max_iter)[0]
        helped = best.loss < run.loss * (1 - WORTH_ANOTHER_ROUND)
        run = replace(best, starts=run.starts)
        if not helped:
            break
    return run


def runs_with_same_components(products: Array, n_runs: int) -> Array:
    """Tell for each two runs whether every component of either is one of the other's.

    ``products`` are the inner products between the components of all the runs, run after run.
    """
    size = len(products) // n_runs
    lengths = np.maximum(np.sqrt(products.diagonal()), 1e-150)
    cosines = (products / lengths / lengths[:, None]).reshape(n_runs, size, n_runs, size)
    covered = np.all(cosines.max(axis=1) > _SAME_COMPONENT, axis=2)
    return covered & covered.T


def agree(runs: Sequence[Run]) -> bool:
    """Tell whether a quarter of the starts have met in the first run."""
    return 4 * len(runs[0].starts) >= sum(len(run.starts) for run in runs)


def finish(problem: Problem, run: Run, max_iter: int) -> None:
    """Advance a run until it is done, or has ``max_iter`` iterations in all."""
    while not run.done and len(run.losses) < max_iter:
        problem.take_turn([run], max_iter)


def _active(runs: list[R], max_iter: int) -> list[R]:
    return [run for run in runs if not (run.pruned or run.done) and len(run.losses) < max_iter]


def merge(problem: Problem, runs: list[R]) -> list[R]:
    """Sort by loss, and let runs that have met go on as one.

    Losses that differ by rounding alone count as equal, and the earlier start goes first; so the
    units and the memory order of the array cannot change the winner.
    """
    level, levels = -math.inf, {}
    for run in sorted(runs, key=lambda run: run.loss):
        if run.loss > level + _TIED * problem.stop.negligible(max(level, 0.0)):
            level = run.loss
        levels[run] = level, run.starts[0]
    runs = sorted(runs, key=levels.__getitem__)
    if len(runs) == 1:
        return runs
    twins = problem.find_twins(runs[:_MOST_COMPARED]).tolist()
    kept: dict[int, R] = {}
    for i, run in enumerate(runs[:_MOST_COMPARED]):
        twin = next((kept[j] for j in kept if twins[i][j]), None)
        if twin is None:
            kept[i] = run
        else:
            twin.starts += run.starts
            twin.pruned &= run.pruned
    return [*kept.values(), *runs[_MOST_COMPARED:]]


def start_losses(runs: Sequence[Run]) -> Array:
    """Return each start's last loss; none is below that of the first run, even by rounding."""
    losses = np.empty(sum(len(run.starts) for run in runs))
    for run in runs:
        losses[run.starts] = max(run.loss, runs[0].loss)
    return losses
