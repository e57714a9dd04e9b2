"""The fast contractions against dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway._data import Observed, _sources
from skmultiway._data._rank_one import residual_squares
from skmultiway._linalg.products import parafac_array
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.gauss_newton import GaussNewton, ReducedGaussNewton

SHAPES = [(7, 5), (8, 5, 4), (2, 9, 8), (5, 3, 4, 6), (3, 2, 4, 2, 3)]
PATTERNS = ["complete", "shared", "groups", "random", "weights"]


def make_case(shape, pattern):
    rng = np.random.default_rng(len(shape))
    X = rng.standard_normal(shape)
    weights = {
        "complete": np.ones(shape),
        "shared": np.broadcast_to(rng.uniform(size=shape[1:]) > 0.2, shape),
        "groups": (rng.uniform(size=(2, *shape[1:])) > 0.2)[np.arange(shape[0]) % 2],
        "random": rng.uniform(size=shape) > 0.2,
        "weights": rng.uniform(size=shape) * (rng.uniform(size=shape) > 0.1),
    }[pattern].astype(float)
    given = weights if pattern == "weights" else None
    data = Observed.from_array(np.where(weights > 0, X, np.nan), given)
    return X, weights, data, [rng.standard_normal((2, n)) for n in shape]


def dense_jacobian(factors):
    """The model is linear in each factor, so a unit factor gives a column exactly."""
    blocks = []
    for mode, factor in enumerate(factors):
        columns = []
        for level, component in np.ndindex(factor.T.shape):
            unit = np.zeros_like(factor)
            unit[component, level] = 1
            replaced = [*factors[:mode], unit, *factors[mode + 1 :]]
            columns.append(parafac_array([f.T for f in replaced]).ravel())
        blocks.append(np.array(columns).T)
    return blocks


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_normal_equations_and_loss(shape, pattern, streamed, monkeypatch):
    X, weights, data, factors = make_case(shape, pattern)
    if streamed:
        monkeypatch.setattr(_sources, "STREAM_CELLS", 2 * X[0].size)
        data.block = None
    equations = Equations(data)
    for (gram, rhs), V in zip(equations.at(factors), dense_jacobian(factors), strict=True):
        n = rhs.shape[1]
        assert_allclose(rhs.T.ravel(), V.T @ (weights * X).ravel(), atol=1e-10)
        dense = (V.T * weights.ravel() @ V).reshape(n, 2, n, 2)[range(n), :, range(n)]
        assert_allclose(np.broadcast_to(gram, dense.shape), dense, atol=1e-10)
    loss = (weights * (X - parafac_array([f.T for f in factors])) ** 2).sum()
    assert_allclose(equations.sweep(factors, lambda mode, gram, rhs, now: now[mode]), loss)
    assert_allclose(residual_squares(data, factors), loss)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_gauss_newton_step(shape, pattern, bounded):
    _, weights, data, factors = make_case(shape, pattern)
    rng = np.random.default_rng(1)
    descents = [rng.standard_normal(factor.shape) for factor in factors]
    free = [rng.uniform(size=factor.shape) > 0.2 * bounded for factor in factors]
    grams = [gram for gram, _ in Equations(data).at(factors)]

    def flat(arrays):
        return np.concatenate([array.T.ravel() for array in arrays])

    V = np.hstack(dense_jacobian(factors))
    kept = flat(free) & (weights.ravel() @ V**2 > 0)
    matrix = V[:, kept].T * weights.ravel() @ V[:, kept]
    expected = np.linalg.solve(matrix + 0.1 * np.diag(np.diag(matrix)), flat(descents)[kept])
    for System in (GaussNewton, ReducedGaussNewton):
        system = System(factors, grams, data.block, free if bounded else None)
        step = flat(system.solve(descents, 0.1))
        assert_allclose(step[kept], expected, rtol=1e-7, atol=1e-9)
        assert not step[~flat(free)].any()
