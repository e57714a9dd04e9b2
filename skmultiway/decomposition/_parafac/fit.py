"""The whole PARAFAC fit: compress, race the starts, polish the best on the data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._variants import symmetrized
from skmultiway._utils import Array, run_tasks
from skmultiway.decomposition._parafac.als import alternate
from skmultiway.decomposition._parafac.conditions import Conditions
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.problem import Problem, Run
from skmultiway.decomposition._parafac.race import Entrant, merged, race
from skmultiway.decomposition._parafac.schedule import finish, lm_is_cheap
from skmultiway.decomposition._parafac.stand_in import StandIn
from skmultiway.decomposition._parafac.starts import first_start, random_starts

_HEAT = 16  # starts that race together; never set from n_jobs, which must not change the answer
_BATCH_NUMBERS = 2**20
_MOST_POLISHED = 4
_CLOSE = 1.2  # times the best loss on the stand-in
_TRIAL_SWEEPS = 2


@dataclass(frozen=True)
class Settings:
    n_components: int
    conditions: Conditions
    init: str | list[Array]  # a name, or (R, levels) factors in the blocks' units
    n_starts: int
    solver: str
    max_iter: int
    tol: float
    n_jobs: int | None = None
    verbose: bool = False
    ridge: float = 0.0


@dataclass
class ParafacFit:
    factors: list[Array]  # (R, levels) each
    losses: Array
    start_losses: Array
    n_iter: int
    converged: bool
    diverged: bool


def fit_parafac(data: Observed, settings: Settings, rng: np.random.Generator) -> ParafacFit:
    """Return the best fit of all starts, in the blocks' units."""
    tied = settings.conditions.tied
    fitted = data if tied is None else symmetrized(data, *tied)
    full = Problem(Equations.of(fitted, settings.ridge), settings.conditions, settings.tol)
    entrants = []
    if not isinstance(settings.init, str):
        start = full.join(settings.conditions.feasible([f[None] for f in settings.init]))
        task = (full, start, 0, settings.solver, settings.max_iter)
        [entrants] = run_tasks(race, [task], verbose=settings.verbose and settings.n_starts == 1)
    if len(entrants) < settings.n_starts:
        entrants += _race_and_polish(full, settings, len(entrants), rng)
    for entrant in entrants:
        entrant.run.losses = entrant.run.losses or full.losses(entrant.run.point[None])
    entrants = merged(full, entrants)
    best = entrants[0].run
    finish(full, best, settings.solver, settings.max_iter)  # one that dropped out may tie for first
    factors = full.split(best.point)
    # Symmetrizing took the asymmetric part of the array out of every loss.
    offset = 0.0
    if tied is not None:
        offset = max(0.0, data.sum_of_squares - fitted.sum_of_squares)
    start_losses = np.empty(settings.n_starts)
    for entrant in entrants:
        start_losses[entrant.starts] = max(entrant.run.loss, best.loss) + offset
    n_iter = len(best.losses) if settings.max_iter else 0
    losses = np.array(best.losses) + offset
    return ParafacFit(factors, losses, start_losses, n_iter, best.converged, best.diverged)


def _race_and_polish(
    full: Problem, settings: Settings, first: int, rng: np.random.Generator
) -> list[Entrant]:
    n_components, max_iter = settings.n_components, settings.max_iter
    stand_in = StandIn.of(full, n_components, racing=settings.n_starts - first > 1)
    problem = stand_in.problem
    budget = max_iter if problem is full else max_iter // 2
    size = _batch_size(problem, n_components)
    tasks = []
    for start in range(first, settings.n_starts, size):
        n_starts = min(size, settings.n_starts - start)
        groups = []
        if start == 0:
            assert isinstance(settings.init, str)
            groups.append(first_start(stand_in, settings.init, n_components, rng))
        if n_starts > len(groups):
            groups.append(random_starts(stand_in, n_starts - len(groups), n_components, rng))
        factors = [np.concatenate(parts) for parts in zip(*groups, strict=True)]
        points = problem.join(problem.conditions.feasible(factors))
        tasks.append((problem, points, start, settings.solver, budget))
    sizes = [len(task[1]) for task in tasks]
    heats = run_tasks(
        race, tasks, n_jobs=settings.n_jobs, verbose=settings.verbose, unit="start", sizes=sizes
    )
    entrants = merged(problem, [entrant for heat in heats for entrant in heat])
    return entrants if problem is full else _polish(stand_in, entrants, settings)


def _batch_size(problem: Problem, n_components: int) -> int:
    """Return how many starts can travel together in little memory."""
    shape, block = problem.shape, problem.equations.block
    cells = math.prod(shape[1:]) if block is None else block.values.size // max(block.values.shape)
    width = n_components if problem.equations.complete else n_components * (n_components + 1) // 2
    numbers = width * cells + n_components * (n_components + 12) * sum(shape)
    return min(_HEAT, max(1, 4 * _BATCH_NUMBERS // numbers))


def _polish(stand_in: StandIn, entrants: list[Entrant], settings: Settings) -> list[Entrant]:
    """Move the runs to the data, and finish the best one and any that could overtake it."""
    full = stand_in.full
    unmeasured = []
    # A weak component may lie outside the stand-in, so close rivals are compared on the data.
    close = _CLOSE * entrants[0].run.loss
    rivals = len(entrants) > 1 and entrants[1].run.loss <= close
    for entrant in entrants:
        run = entrant.run
        losses = [loss for loss in run.losses if stand_in.exact and not full.is_near_exact(loss)]
        entrant.run = Run(stand_in.lift(run.point), losses, damping=min(run.damping, 1e-3))
        entrant.run.revivals = run.revivals
        entrant.run.needs_lm = run.needs_lm and lm_is_cheap(full, settings.n_components)
        if not losses or len(losses) < len(run.losses) or (rivals and run.loss <= close):
            unmeasured.append(entrant.run)
    if settings.max_iter and len(entrants) > 1:
        size = _batch_size(full, settings.n_components)
        room = settings.max_iter - max(len(entrant.run.losses) for entrant in entrants)
        for start in range(0, len(unmeasured), size):
            alternate(full, unmeasured[start : start + size], min(_TRIAL_SWEEPS, room))
        entrants = merged(full, entrants)
    best, reach = math.inf, 0.0
    for entrant in entrants[:_MOST_POLISHED]:
        before = entrant.run.loss
        if before > best + 2 * reach or full.is_exact(best):
            break
        finish(full, entrant.run, settings.solver, settings.max_iter)
        best, reach = min(best, entrant.run.loss), max(reach, before - entrant.run.loss)
    return entrants
