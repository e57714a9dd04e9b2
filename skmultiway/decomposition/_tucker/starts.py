"""Each kind of start."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import qr

from skmultiway._data import Observed
from skmultiway._data._projection import sketch_mode
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import GROUP, finish, merge
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._constraints.kinds import Free, Nonnegative
from skmultiway.decomposition._parafac.fit import Settings, fit_parafac
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.als import TuckerALS
from skmultiway.decomposition._tucker.conditions import TuckerConditions
from skmultiway.decomposition._tucker.problem import TuckerProblem
from skmultiway.decomposition._tucker.tuckals import Tuckals


def make_problem(
    data: Observed, conditions: TuckerConditions, gapless: bool, tol: float
) -> TuckerProblem:
    if gapless and conditions.are_none:  # the best core is then a projection
        return Tuckals(data, conditions.sizes, tol)
    return TuckerALS(data, conditions, tol)


def svd_start(problem: TuckerProblem, conditions: TuckerConditions, gapless: bool) -> Run:
    """Return a run from a higher-order SVD or, under conditions, the purest columns near one."""
    if isinstance(problem, Tuckals):
        return problem.truncated_svd()
    if conditions.are_none:
        runs = fibre_starts(problem, tuning.EMPHASES)
        for number, run in enumerate(runs):
            run.starts = [number]
        return merge(problem, runs)[0]
    none = TuckerConditions.none(problem.sizes)
    free = make_problem(problem.data, none, gapless, tol=1e-3)
    finish(free, run := svd_start(free, none, gapless), max_iter=8)
    return problem.start([f if f is None else _purest(f) for f in free.unpack(run.point)[1]])


def fibre_starts(problem: TuckerProblem, emphases: Iterable[int]) -> list[Run]:
    """Return runs from sketches in which the fullest fibres count more, by each of these powers."""

    def basis(mode: int, size: int, emphasis: int) -> Array:
        return sketch_mode(problem.data, mode, size + tuning.SPARE_DIRECTIONS, emphasis)[:, :size]

    return [
        problem.start([basis(m, n, emphasis) if n else None for m, n in enumerate(problem.sizes)])
        for emphasis in emphases
    ]


def random_start(problem: TuckerProblem, conditions: TuckerConditions, seed: int) -> Run:
    rng = np.random.default_rng(seed)

    def draw(mode: int, size: int) -> Array:
        shape = problem.data.shape[mode], size
        if conditions.nonnegative_core or conditions.per_mode[mode].nonnegative:
            return rng.uniform(0, 1, shape) ** 3  # cubes are less alike than uniform numbers
        return rng.uniform(-1, 1, shape)

    return problem.start([draw(m, n) if n else None for m, n in enumerate(problem.sizes)])


def _purest(basis: Array) -> Array:
    """Return columns with the span of ``basis``, each alone at a level of its own.

    The levels are the most distinct ones, found by a QR decomposition with pivoting.
    """
    levels = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return basis @ np.linalg.pinv(basis[levels])


def parafac_start(problem: TuckerProblem, conditions: TuckerConditions, seed: int) -> Run:
    """Return a run from a PARAFAC fit, which strays far less where few cells are observed."""
    rank, rng = max(size or 0 for size in problem.sizes), np.random.default_rng(seed)
    bounded = [mode in conditions.nonnegative_modes for mode in range(problem.data.ndim)]
    bounds = ParafacConditions(tuple(Nonnegative() if flag else Free() for flag in bounded))
    settings = Settings(rank, bounds, "dtld", GROUP, "als", max_iter=200, tol=1e-5)
    factors = fit_parafac(problem.data, settings, rng).factors
    order = np.argsort(-np.linalg.norm(factors[0], axis=1))
    return problem.start(
        [f[order[:n]].T if n else None for f, n in zip(factors, problem.sizes, strict=True)]
    )
