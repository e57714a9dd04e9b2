"""Each kind of start."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import qr

from skmultiway._data._projection import sketch_mode
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import GROUP, finish, merge
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import check_constraints
from skmultiway.decomposition._parafac.fit import Settings, fit_parafac
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.als import Alternation
from skmultiway.decomposition._tucker.problem import TuckerProblem
from skmultiway.decomposition._tucker.tuckals import Tuckals


def svd_start(problem: TuckerProblem, gapless: bool) -> Run:
    """Return a run from a higher-order SVD, or the purest non-negative columns near one."""
    if isinstance(problem, Tuckals):
        return problem.truncated_svd()
    assert isinstance(problem, Alternation)
    if not problem.nonnegative:
        runs = fibre_starts(problem, tuning.EMPHASES)
        for number, run in enumerate(runs):
            run.starts = [number]
        return merge(problem, runs)[0]
    data, sizes, tol = problem.data, problem.sizes, 1e-3
    free = Tuckals(data, sizes, tol) if gapless else Alternation(data, sizes, tol, False)
    finish(free, run := svd_start(free, gapless), max_iter=8)
    return problem.start([f if f is None else _purest(f) for f in free.unpack(run.point)[1]])


def fibre_starts(problem: TuckerProblem, emphases: Iterable[int]) -> list[Run]:
    """Return runs from sketches in which the fullest fibres count more, by each of these powers."""

    def basis(mode: int, size: int, emphasis: int) -> Array:
        return sketch_mode(problem.data, mode, size + tuning.SPARE_DIRECTIONS, emphasis)[:, :size]

    return [
        problem.start([basis(m, n, emphasis) if n else None for m, n in enumerate(problem.sizes)])
        for emphasis in emphases
    ]


def random_start(problem: TuckerProblem, nonnegative: bool, seed: int) -> Run:
    rng, shapes = np.random.default_rng(seed), zip(problem.data.shape, problem.sizes, strict=True)
    low, power = (0, 3) if nonnegative else (-1, 1)  # cubes are less alike than uniform numbers
    return problem.start([rng.uniform(low, 1, (n, k)) ** power if k else None for n, k in shapes])


def _purest(basis: Array) -> Array:
    """Return non-negative columns near the span of ``basis``, each alone at a level of its own.

    The levels are the most distinct ones, found by a QR decomposition with pivoting.
    """
    levels = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return np.maximum(basis @ np.linalg.pinv(basis[levels]), 0.0)


def parafac_start(problem: TuckerProblem, nonnegative: bool, seed: int) -> Run:
    """Return a run from a PARAFAC fit, which strays far less where few cells are observed."""
    rank, rng = max(size or 0 for size in problem.sizes), np.random.default_rng(seed)
    conditions = check_constraints(
        "nonnegative" if nonnegative else None, problem.data.shape, rank, None
    )
    settings = Settings(rank, conditions, "dtld", GROUP, "als", max_iter=200, tol=1e-5)
    factors = fit_parafac(problem.data, settings, rng).factors
    order = np.argsort(-np.linalg.norm(factors[0], axis=1))
    return problem.start(
        [f[order[:n]].T if n else None for f, n in zip(factors, problem.sizes, strict=True)]
    )
