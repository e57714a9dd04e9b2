"""From starts to the best fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.mode_products import Factors, reduced_modes
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import GROUP, finish, run_starts, start_losses
from skmultiway._utils import Array, limit_blas_threads
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.conditions import TuckerConditions
from skmultiway.decomposition._tucker.coverage import Coverage
from skmultiway.decomposition._tucker.forms import standard_form
from skmultiway.decomposition._tucker.problem import TuckerProblem
from skmultiway.decomposition._tucker.starts import (
    fibre_starts,
    make_problem,
    parafac_start,
    random_start,
    svd_start,
)
from skmultiway.decomposition._tucker.tuckals import Tuckals


@dataclass(frozen=True)
class Settings:
    conditions: TuckerConditions
    init: str | Factors
    n_init: int | None  # with None, starts are chosen here, and the losers are pruned
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: bool


class TuckerFit(NamedTuple):
    core: Array
    factors: list[Array | None]
    run: Run
    start_losses: Array


def fit_tucker(
    data: Observed, coverage: Coverage, settings: Settings, rng: np.random.Generator
) -> TuckerFit:
    """Return the best fit, in its standard form with NaN where it is unfitted."""
    order = data.fastest_order()
    conditions = settings.conditions.transposed(order)
    init = settings.init if isinstance(settings.init, str) else [settings.init[m] for m in order]
    problem = make_problem(data.transposed(order), conditions, coverage.gapless, settings.tol)
    with limit_blas_threads(not problem.is_large):
        runs = _starts(
            problem, replace(settings, conditions=conditions, init=init), coverage.gapless, rng
        )
        for number, run in enumerate(runs):
            run.starts = [number]
        group, max_iter = 1 if settings.n_init else GROUP, settings.max_iter
        runs = run_starts(
            problem, runs, max_iter, group, n_jobs=settings.n_jobs, verbose=settings.verbose
        )
        finish(problem, runs[0], max_iter)  # one that was pruned may tie for first
        core, factors = problem.unpack(runs[0].point)
        back = np.argsort(order).tolist()
        core, factors = np.ascontiguousarray(core.transpose(back)), [factors[m] for m in back]
        parts = _standard_form(core, factors, coverage, settings.conditions)
    return TuckerFit(*parts, runs[0], start_losses(runs))


def _starts(
    problem: TuckerProblem, settings: Settings, gapless: bool, rng: np.random.Generator
) -> list[Run]:
    """For "auto", add starts where there may be local minima, which a slow run is a sign of."""
    conditions, init, projects = settings.conditions, settings.init, isinstance(problem, Tuckals)
    masked = not conditions.mask.all()
    n_random = tuning.MASKED_STARTS if masked else tuning.RANDOM_STARTS
    seed, *seeds = rng.integers(2**31, size=settings.n_init or n_random + 1).tolist()
    if not isinstance(init, str):
        runs = [problem.start(init)]
    elif init == "hosvd":
        runs = [svd_start(problem, conditions, gapless)]
    else:
        runs = [random_start(problem, conditions, seed)]
    if settings.n_init is None:
        if not isinstance(init, str) or (projects and len(reduced_modes(problem.sizes)) == 1):
            return runs
        if problem.data.observed_share < tuning.FEW_OBSERVED:
            runs.append(parafac_start(problem, conditions, seed))
        if problem.is_large:
            seeds = [] if projects and init == "hosvd" else seeds[::4]
        if seeds and init == "hosvd" and not conditions.bound_modes:
            trial = tuning.PROMPT_SWEEPS if projects else tuning.TRIAL_SWEEPS
            problem.advance(runs, trial, settings.max_iter)
            if all(run.converged for run in runs):
                return runs
            runs += [] if projects else fibre_starts(problem, tuning.EMPHASES)
    return runs + [random_start(problem, conditions, seed) for seed in seeds]


def _standard_form(
    core: Array, factors: Factors, coverage: Coverage, conditions: TuckerConditions
) -> tuple[Array, list[Array | None]]:
    unfitted, core = coverage.unfitted, np.where(coverage.unfitted_core, 0.0, core)
    kept = [f if f is None else f[~unfitted[mode]] for mode, f in enumerate(factors)]
    core, kept = standard_form(core, kept, conditions)
    whole = [f if f is None else _with_gaps(f, unfitted[mode]) for mode, f in enumerate(kept)]
    return np.where(coverage.unfitted_core, np.nan, core), whole


def _with_gaps(rows: Array, unfitted: Array) -> Array:
    factor = np.full((len(unfitted), rows.shape[1]), np.nan)
    factor[~unfitted] = rows
    return factor
