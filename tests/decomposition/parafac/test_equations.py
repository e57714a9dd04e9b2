"""The fast contractions against dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from skmultiway._data import Observed, _sources
from skmultiway._linalg.products import parafac_array
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway.decomposition._parafac.equations import Equations, residual_losses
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
    batch = [factor[None] for factor in factors]
    equations = Equations.of(data)
    for (gram, rhs), V in zip(equations.at(batch), dense_jacobian(factors), strict=True):
        n = rhs.shape[2]
        assert_allclose(rhs[0].T.ravel(), V.T @ (weights * X).ravel(), atol=1e-10)
        dense = (V.T * weights.ravel() @ V).reshape(n, 2, n, 2)[range(n), :, range(n)]
        assert_allclose(np.broadcast_to(gram[0], dense.shape), dense, atol=1e-10)
    loss = (weights * (X - parafac_array([f.T for f in factors])) ** 2).sum()
    assert_allclose(equations.losses(batch), loss)
    assert_allclose(residual_losses(data, batch), loss)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_gauss_newton_step(shape, pattern, bounded):
    _, weights, data, factors = make_case(shape, pattern)
    rng = np.random.default_rng(1)
    descents = [rng.standard_normal(factor.shape) for factor in factors]
    free = [rng.uniform(size=factor.shape) > 0.2 * bounded for factor in factors]
    grams = [gram[0] for gram, _ in Equations.of(data).at([f[None] for f in factors])]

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


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("n_components", [1, 3, 8])
def test_batched_solvers_match_scipy(n_components, shared):
    rng = np.random.default_rng(n_components)
    designs = rng.standard_normal((2, 1 if shared else 120, 12, n_components)) + 2
    designs = np.broadcast_to(designs, (2, 120, 12, n_components))
    targets = rng.standard_normal((2, 120, 12)) + 1
    grams = designs.swapaxes(2, 3) @ designs
    gram = grams[:, 0] if shared else grams
    rhs = np.einsum("snmr,snm->srn", designs, targets)
    current = rng.standard_normal(rhs.shape)
    free, bounded = solve_free(gram, rhs, current), solve_nonnegative(gram, rhs, current)
    for s, n in np.ndindex(2, 120):
        A, b = designs[s, n], targets[s, n]
        assert_allclose(free[s, :, n], np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-6)
        assert_allclose(bounded[s, :, n], nnls(A, b)[0], atol=1e-6)


def test_singular_systems_still_reach_the_minimum():
    rng = np.random.default_rng(0)
    A = rng.uniform(size=(9, 2))
    A = np.column_stack([A, A[:, 0], np.zeros(9)])
    B = rng.standard_normal((9, 300))
    start = rng.uniform(size=(4, 300))
    bounded = solve_nonnegative(A.T @ A, A.T @ B, start)
    assert_allclose(np.linalg.norm(A @ bounded - B, axis=0), [nnls(A[:, :2], b)[1] for b in B.T])
    free = solve_free(np.tile(A.T @ A, (300, 1, 1)), A.T @ B, start)
    assert_allclose(A @ free, A @ np.linalg.pinv(A) @ B, atol=1e-8)
