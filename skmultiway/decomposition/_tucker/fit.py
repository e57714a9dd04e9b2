"""From starts to the best fit."""

from dataclasses import replace

import numpy as np

from skmultiway._linalg.mode_products import Factors, reduced_modes
from skmultiway._utils import Array, run_tasks
from skmultiway.decomposition._tucker.forms import ordered, principal_axes, unit_factors
from skmultiway.decomposition._tucker.iteration import Model, Run, Stop
from skmultiway.decomposition._tucker.starts import EMPHASES, Problem, Start, best_run

_RANDOM_STARTS = 4
_TRIAL_SWEEPS = 60
_PROMPT_SWEEPS = 4


def fit_tucker(
    problem: Problem,
    init: str | Factors,
    n_init: int | None,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> tuple[Run, list[float]]:
    """Return the best run, in its standard form with NaN where unfitted, and each start's loss.

    With ``n_init=None`` the starts are chosen here, and only the best one is run to the end.
    """
    seeds = rng.integers(2**31, size=n_init or _RANDOM_STARTS + 1).tolist()
    first, *others = (Start("random", seed) for seed in seeds)
    if not isinstance(init, str):
        first = Start("given", factors=init)
    elif init == "hosvd":
        first = Start("hosvd")
    stop = trial = problem.stop
    starts: list[Start | Run] = [first, *others]
    if n_init is None:
        if not problem.is_projection:
            trial = replace(stop, max_iter=min(stop.max_iter, _TRIAL_SWEEPS))
        starts = _automatic_starts(problem, first, others, trial)
    tasks = [(start, trial) for start in starts]
    runs = run_tasks(problem.run, tasks, n_jobs=n_jobs, verbose=verbose, unit="start")
    leader = best_run(runs, stop)
    best = problem.run(leader, stop)
    losses = [(best if run is leader else run).model.loss for run in runs]
    return best._replace(model=_standard_form(best.model, problem)), losses


def _automatic_starts(
    problem: Problem, first: Start, randoms: list[Start], trial: Stop
) -> list[Start | Run]:
    """Add starts where the loss may have local minima, which a slow first run is a sign of."""
    one_minimum = problem.is_projection and len(reduced_modes(problem.sizes)) == 1
    if first.kind == "given" or one_minimum:
        return [first]
    if problem.is_large:
        randoms = randoms[: 0 if problem.is_projection and first.kind == "hosvd" else 1]
    if problem.nonnegative or first.kind == "random" or not randoms:
        return [first, *randoms]
    run = problem.run(first, trial)
    if problem.is_projection:
        return [run] if len(run.losses) <= _PROMPT_SWEEPS else [run, *randoms]
    return [run] if run.converged else [run, *(Start("fibres", e) for e in EMPHASES), *randoms]


def _standard_form(model: Model, problem: Problem) -> Model:
    unfitted, unfitted_core = problem.coverage.unfitted, problem.coverage.unfitted_core
    core = np.where(unfitted_core, 0.0, model.core)
    kept = [f if f is None else f[~unfitted[mode]] for mode, f in enumerate(model.factors)]
    if problem.nonnegative:
        core, kept = ordered(*unit_factors(core, kept))
    else:
        core, kept = principal_axes(core, kept)
    factors = [f if f is None else _with_gaps(f, unfitted[mode]) for mode, f in enumerate(kept)]
    return Model(np.where(unfitted_core, np.nan, core), factors, model.loss)


def _with_gaps(rows: Array, unfitted: Array) -> Array:
    factor = np.full((len(unfitted), rows.shape[1]), np.nan)
    factor[~unfitted] = rows
    return factor
