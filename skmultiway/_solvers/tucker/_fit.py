"""From starts to the best fit."""

from dataclasses import dataclass, replace

import numpy as np

from skmultiway._algebra.tucker import Projector
from skmultiway._solvers.tucker._als import Alternation
from skmultiway._solvers.tucker._coverage import Coverage
from skmultiway._solvers.tucker._forms import ordered, principal_axes, unit_factors
from skmultiway._solvers.tucker._iteration import Model, Run, Sizes, Stop
from skmultiway._solvers.tucker._starts import (
    Start,
    first_bases,
    purest_columns,
    random_nonnegative,
)
from skmultiway._solvers.tucker._tuckals import LARGE_CELLS, tuckals
from skmultiway._utils import Array, limit_blas_threads, run_tasks

_TIE = 1e-7  # starts that end this close are the same fit, and rounding must not pick among them


@dataclass(frozen=True)
class Problem:
    data: Projector  # with the modes in their own order, unless complete and unconstrained
    sizes: Sizes
    coverage: Coverage
    nonnegative: bool
    max_iter: int
    tol: float

    @property
    def stop(self) -> Stop:
        return Stop(self.max_iter, self.tol, self.data.data.sum_of_squares)


def fit_tucker(
    problem: Problem, starts: list[Start], n_jobs: int | None = None, verbose: bool = False
) -> tuple[Run, list[float]]:
    """Return the best run, in its standard form with NaN where unfitted, and each start's loss."""
    tasks = [(problem, start) for start in starts]
    runs = run_tasks(_run, tasks, n_jobs=n_jobs, verbose=verbose, unit="start")
    losses = [run.model.loss for run in runs]
    good = min(losses) * (1 + _TIE) + 1e-22 * problem.stop.sum_of_squares
    best = next(run for run in runs if run.model.loss <= good)
    return best._replace(model=_standard_form(best.model, problem)), losses


def _run(problem: Problem, start: Start) -> Run:
    with limit_blas_threads(problem.data.data.size < LARGE_CELLS):
        if problem.nonnegative:
            return _run_nonnegative(problem, start, problem.stop)
        return _run_free(problem, start, problem.stop)


def _run_free(problem: Problem, start: Start, stop: Stop) -> Run:
    data, sizes = problem.data, problem.sizes
    if problem.coverage.gapless:
        bases = None if start.kind == "hosvd" else first_bases(data, sizes, start)
        return tuckals(data, sizes, bases, stop)
    solver = Alternation(data.data, nonnegative=False)
    return solver.run(solver.start(first_bases(data, sizes, start)), stop)


def _run_nonnegative(problem: Problem, start: Start, stop: Stop) -> Run:
    if start.kind == "given":
        factors = [f if f is None else np.maximum(f, 0.0) for f in start.factors]
    elif start.kind == "random":
        factors = random_nonnegative(problem.data, problem.sizes, start)
    else:
        rough = _run_free(problem, start, replace(stop, max_iter=10, tol=1e-3))
        factors = [f if f is None else purest_columns(f) for f in rough.model.factors]
    solver = Alternation(problem.data.data, nonnegative=True)
    return solver.run(solver.start(factors), stop)


def _standard_form(model: Model, problem: Problem) -> Model:
    coverage = problem.coverage
    core = np.where(coverage.unfitted_core, 0.0, model.core)
    pairs = zip(model.factors, coverage.unfitted, strict=True)
    kept = [factor if factor is None else factor[~lost] for factor, lost in pairs]
    core, kept = (
        ordered(*unit_factors(core, kept)) if problem.nonnegative else principal_axes(core, kept)
    )
    factors = [
        f if f is None else _with_gaps(f, lost)
        for f, lost in zip(kept, coverage.unfitted, strict=True)
    ]
    return Model(np.where(coverage.unfitted_core, np.nan, core), factors, model.loss)


def _with_gaps(rows: Array, lost: Array) -> Array:
    factor = np.full((len(lost), rows.shape[1]), np.nan)
    factor[~lost] = rows
    return factor
