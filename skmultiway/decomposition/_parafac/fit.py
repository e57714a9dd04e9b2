"""The whole PARAFAC fit: compress, run the starts, finish the best on the array."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._variants import symmetrized
from skmultiway._optimize.starts import (
    agree,
    exchange_components,
    finish,
    merge,
    run_starts,
    start_losses,
)
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.compressed import CompressedProblem
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.problem import ParafacRun
from skmultiway.decomposition._parafac.schedule import ScheduledProblem
from skmultiway.decomposition._parafac.starts import (
    exchanged_starts,
    largest_cells_start,
    named_start,
    random_starts,
    with_fading_ridge,
)


@dataclass(frozen=True)
class Settings:
    n_components: int
    conditions: ParafacConditions
    init: str | list[Array]  # a name, or (R, levels) factors in the blocks' units
    n_starts: int
    solver: str
    max_iter: int
    tol: float
    n_jobs: int | None = None
    verbose: bool = False
    ridge: float = 0.0
    thorough: bool = True  # whether to look further if the starts disagree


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
    moved, conditions, order = in_fastest_order(data, settings.conditions)
    init = settings.init if isinstance(settings.init, str) else [settings.init[m] for m in order]
    fit = _fit(moved, replace(settings, conditions=conditions, init=init), rng)
    return replace(fit, factors=[fit.factors[order.index(mode)] for mode in range(data.ndim)])


def in_fastest_order(
    data: Observed, conditions: ParafacConditions
) -> tuple[Observed, ParafacConditions, list[int]]:
    """Return the array and the conditions with their modes in that order, if they allow it."""
    order = data.fastest_order()
    moved = data.transposed(order)
    if conditions.tied or not (moved.block or conditions.by_level(order[0])):
        return data, conditions, sorted(order)
    return moved, replace(conditions, per_mode=tuple(conditions.per_mode[m] for m in order)), order


def _fit(data: Observed, settings: Settings, rng: np.random.Generator) -> ParafacFit:
    conditions, max_iter = settings.conditions, settings.max_iter
    fitted = symmetrized(data, *conditions.tied) if conditions.tied else data
    equations = Equations(fitted, settings.ridge)
    full = ScheduledProblem(
        equations, conditions, settings.n_components, settings.tol, False, solver=settings.solver
    )
    runs: list[ParafacRun] = []
    if not isinstance(settings.init, str):
        given = ParafacRun(full.join(conditions.feasible(settings.init)), starts=[0])
        runs = run_starts(
            full, [given], max_iter, verbose=settings.verbose and settings.n_starts == 1
        )
    if len(runs) < settings.n_starts:
        runs += _run_compressed(CompressedProblem.of(full), settings, len(runs), rng)
    for run in runs:
        run.loss = run.loss if run.loss < math.inf else full.loss(run.point)
    best, *_ = runs = merge(full, runs)
    finish(full, best, max_iter)  # one that was pruned may tie for first
    # Symmetrizing took the asymmetric part of the array out of every loss.
    offset = max(0.0, data.sum_of_squares - fitted.sum_of_squares)
    losses, starts = np.array(best.losses or [best.loss]) + offset, start_losses(runs) + offset
    factors = full.split(best.point)
    return ParafacFit(factors, losses, starts, len(best.losses), best.converged, best.diverged)


def _run_compressed(
    compressed: CompressedProblem, settings: Settings, first: int, rng: np.random.Generator
) -> list[ParafacRun]:
    """Return the runs from start number ``first`` on, finished on the array if they may be best."""
    full, problem, max_iter = compressed.full, compressed.problem, settings.max_iter
    points = [named_start(compressed, settings.init, rng)] if isinstance(settings.init, str) else []
    if settings.n_starts > 1:
        points.extend(random_starts(problem, settings.n_starts - 1, rng))
    if max_iter:
        points = with_fading_ridge(problem, points)
    found = [ParafacRun(point, starts=[i]) for i, point in enumerate(points, first)]
    parallel: dict[str, Any] = {"n_jobs": settings.n_jobs, "verbose": settings.verbose}
    found = run_starts(problem, found, max_iter // 2, **parallel)
    unsure = max_iter > 0 and problem.conditions.only_bounds and not agree(found)
    if unsure and settings.thorough:
        found[0] = _exchange_components(problem, found[0], max_iter // 2, rng)
    runs = list(map(compressed.lift, found))
    # A weak component may lie outside the compressed array, so close rivals meet on the array.
    n_close = sum(run.loss <= tuning.CLOSE * abs(found[0].loss) for run in found) or 1
    rivals, others = runs[:n_close], runs[n_close:]
    for run, rough in zip(others, found[n_close:], strict=True):
        run.loss = rough.loss * full.data.sum_of_squares / problem.data.sum_of_squares
    if n_close > 1:
        full.advance(rivals, tuning.TRIAL_SWEEPS, max_iter)
        rivals = merge(full, rivals)
    best, reach = math.inf, 0.0
    for run in rivals[: tuning.MOST_FINISHED]:
        before = run.loss
        if before > best + 2 * reach or full.stop.is_exact(best):
            break
        if run is rivals[0]:
            finish(full, run, max_iter)
        else:  # it is finished later if this makes it the best
            full.take_turn([run], max_iter)
        best, reach = min(best, run.loss), max(reach, before - run.loss)
    if unsure and full.data.block is not None and best > full.data.sum_of_squares * tuning.POOR_FIT:
        point = largest_cells_start(full)
        if full.loss(point) < best:  # as in a sparse array
            rivals[0] = ParafacRun(point, starts=rivals[0].starts)
            finish(full, rivals[0], max_iter)
    for run in others:  # their losses are estimates, which must not win
        run.loss = max(run.loss, tuning.CLOSE * best)
    return rivals + others


def _exchange_components(
    problem: ScheduledProblem, run: ParafacRun, max_iter: int, rng: np.random.Generator
) -> ParafacRun:
    def variants(run: ParafacRun) -> list[Array]:
        return with_fading_ridge(problem, list(exchanged_starts(problem, run.point, rng)))

    return exchange_components(problem, run, variants, tuning.GENERATIONS, max_iter)
