"""Many starts at the price of a few: they run together, and the losers drop out early."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmultiway._utils import Array
from skmultiway.decomposition._parafac.als import alternate
from skmultiway.decomposition._parafac.problem import Problem, Run
from skmultiway.decomposition._parafac.schedule import turns

# The sweeps of each round, and how many distinct runs survive it. The eventual winner is often
# in a swamp at first, so the first rounds only let runs meet.
_ROUNDS = ((15, 16), (15, 16), (20, 12), (30, 8), (40, 4))
_FAR_BEHIND = 1.05  # times the loss on which a quarter of the starts have converged
_RECENT = 20  # iterations
_PATIENCE = 200  # how many times its recent gain a finalist may be behind
_MOST_COMPARED = 100  # every two of them are, so the rest stay as they are
_END = object()
_SAME = 0.9995  # the triple cosine above which two components are the same


@dataclass
class Entrant:
    """A run, and the starts that have met in it."""

    run: Run
    starts: list[int]
    finalist: bool = True


def race(problem: Problem, points: Array, first: int, solver: str, max_iter: int) -> list[Entrant]:
    """Run the starts numbered from ``first``; only the most promising run to the end."""
    entrants = [Entrant(Run(point), [i]) for i, point in enumerate(points, first)]
    spent = 0
    for n_sweeps, n_kept in _ROUNDS if len(points) > 1 else ():
        running = [entrant for entrant in entrants if entrant.finalist]
        alternate(problem, [entrant.run for entrant in running], min(n_sweeps, max_iter - spent))
        spent = min(spent + n_sweeps, max_iter)
        entrants = merged(problem, entrants)
        leader = entrants[0]
        settled = leader.run.converged and 4 * len(leader.starts) >= len(points)
        for place, entrant in enumerate(entrant for entrant in entrants if entrant.finalist):
            far = settled and spent >= 30 and entrant.run.loss > _FAR_BEHIND * abs(leader.run.loss)
            entrant.finalist = place < n_kept and not far
    return _final(problem, entrants, solver, max_iter)


def _final(problem: Problem, entrants: list[Entrant], solver: str, max_iter: int) -> list[Entrant]:
    """Give the finalists turns; one drops out when it gains too slowly to catch the leader."""
    schedules = {e.run: turns(problem, e.run, solver, max_iter) for e in entrants}
    while running := [e for e in entrants if e.finalist and e.run in schedules]:
        for entrant in running:
            if next(schedules[entrant.run], _END) is _END:
                del schedules[entrant.run]
        entrants = merged(problem, entrants)
        leader = entrants[0].run
        entrants[0].finalist = True
        for entrant in entrants[1:]:
            recent = entrant.run.losses[-_RECENT:]
            gains = recent[0] - recent[-1] if recent else 0.0
            entrant.finalist &= entrant.run.loss - leader.loss < _PATIENCE * gains
    return entrants


def merged(problem: Problem, entrants: list[Entrant]) -> list[Entrant]:
    """Sort by loss, and let runs that have met go on as one.

    Losses that differ by rounding alone count as equal, and the earlier start goes first; so the
    units and the memory order of the array cannot change the winner.
    """
    if len(entrants) == 1:
        return entrants
    entrants = sorted(entrants, key=lambda entrant: entrant.run.loss)
    if entrants[0].run.loss == np.inf:  # no run has been measured
        return entrants
    level, levels = -np.inf, []
    for entrant in entrants:
        if entrant.run.loss > level + 100 * problem.negligible(max(level, 0.0)):
            level = entrant.run.loss
        levels.append((level, entrant.starts[0]))
    entrants = [entrants[i] for i in sorted(range(len(levels)), key=levels.__getitem__)]
    entrants, others = entrants[:_MOST_COMPARED], entrants[_MOST_COMPARED:]
    n, points = len(entrants), np.concatenate([entrant.run.point for entrant in entrants])
    cosines = problem.cosines(points).reshape(n, -1, n, len(points) // n)
    covered = cosines.max(axis=3).min(axis=1) > _SAME
    same = (covered & covered.T).tolist()
    kept: dict[int, Entrant] = {}
    for i, entrant in enumerate(entrants):
        twin = next((j for j in kept if same[i][j]), None)
        if twin is None:
            kept[i] = entrant
        else:
            kept[twin].starts += entrant.starts
            kept[twin].finalist |= entrant.finalist
    return [*kept.values(), *others]
