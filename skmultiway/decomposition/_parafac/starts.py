"""Starting points."""

from dataclasses import replace

import numpy as np

from skmultiway._data._variants import filled
from skmultiway._linalg.sketches import singular_vectors
from skmultiway._linalg.solves import damped
from skmultiway._optimize.iteration import Run
from skmultiway._utils import Array
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.compressed import CompressedProblem
from skmultiway.decomposition._parafac.direct import DirectMethod, choose_pair, direct_fit
from skmultiway.decomposition._parafac.problem import ParafacProblem


def named_start(compressed: CompressedProblem, init: str, rng: np.random.Generator) -> Array:
    """Return the point of the compressed problem that ``init`` names."""
    problem, core = compressed.problem, compressed.core
    if init == "random" or not core.sum_of_squares > 0:
        return random_starts(problem, 1, rng)[0]
    if init == "dtld":  # where it finds too few components, the sweeps grow the others
        how = DirectMethod("auto", choose_pair(core.shape), hasty=True)
        factors = direct_fit(core, problem.size, how, detail=False).factors
    else:
        array = filled(core, None)
        factors = [rng.standard_normal((problem.size, length)) for length in core.shape]
        for mode, factor in enumerate(factors):
            directions = singular_vectors(array, mode, problem.size).T
            factor[: len(directions)] = directions
    factors = compressed.from_core(factors)
    if all(constraint.nonnegative for constraint in problem.conditions.per_mode):
        # Clipping would start with many loadings at the bound, where local minima are.
        factors = [np.abs(factor) for factor in factors]
    return problem.join(problem.conditions.feasible(factors))


def random_starts(problem: ParafacProblem, n_starts: int, rng: np.random.Generator) -> Array:
    """Return a stack of random points."""
    conditions, size = problem.conditions, (n_starts, problem.size)
    stacks = [
        rng.standard_normal((*size, n)) if constraint.signed else rng.uniform(size=(*size, n))
        for constraint, n in zip(conditions.per_mode, problem.data.shape, strict=True)
    ]
    if conditions.only_bounds:
        return problem.join(stacks)
    return np.array([problem.join(conditions.feasible(one)) for one in zip(*stacks, strict=True)])


def with_fading_ridge(problem: ParafacProblem, points: list[Array]) -> list[Array]:
    """Sweep starts under a ridge that fades, if so few cells are observed that they would stray."""
    block = problem.data.block
    if block is None or block.masks is None:
        return points
    weights = block.masks.reshape(len(block.masks), -1)
    if np.count_nonzero(weights) > tuning.FEW_OBSERVED * weights.size:
        return points
    if block.values.sum() > np.abs(block.values).sum() / 2:  # mostly positive, as the truth may be
        points = [np.abs(point) if i % 4 else point for i, point in enumerate(points)]
    for share in tuning.FADING_RIDGE:
        ridge = problem.equations.ridge + share * weights.mean()
        equations = replace(problem.equations, ridge=ridge)
        fading = ParafacProblem(equations, problem.conditions, problem.size, 1e-4, rough=True)
        runs = [Run(point) for point in points]
        fading.advance(runs, tuning.FADING_SWEEPS, tuning.FADING_SWEEPS)
        points = [run.point for run in runs]
    return points


def exchanged_starts(problem: ParafacProblem, point: Array, rng: np.random.Generator) -> Array:
    """Return copies of a point, in each of which one component that adds little is drawn anew."""
    cosines, sizes = problem.cosines(point), problem.lengths(point)[:, 0]
    order = np.argsort(sizes**2 / np.linalg.inv(damped(cosines)).diagonal(), kind="stable")
    which = order[np.minimum(tuning.EXCHANGED, len(order) - 1)]
    points, copies = np.repeat(point[None], len(which), axis=0), np.arange(len(which))
    points[copies, which] = random_starts(problem, len(which), rng)[:, 0]
    points[copies, which, : problem.data.shape[0]] = 0.0
    return points


def largest_cells_start(problem: ParafacProblem) -> Array:
    """Return the point whose components are the largest cells, one each."""
    block, size = problem.data.block, problem.size
    assert block is not None
    positions, gains = [], []  # of the best cells of each run of samples
    for run in block.slices():
        in_run = (block.values[run] * block.cells(run)).ravel()
        best = np.argpartition(in_run, -min(size, len(in_run)))[-size:]
        positions.append(best + run.start * block.values[0].size)
        gains.append(in_run[best])
    largest = np.concatenate(positions)[np.argpartition(np.concatenate(gains), -size)[-size:]]
    cells = np.unravel_index(largest, block.values.shape)
    factors = [
        np.equal.outer(at, np.arange(n)) * 1.0
        for at, n in zip(cells, problem.data.shape, strict=True)
    ]
    factors[0] *= block.cells()[cells][:, None]
    return problem.join(problem.conditions.feasible(factors))
