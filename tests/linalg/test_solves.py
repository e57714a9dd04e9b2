"""The small least-squares solves against SciPy's, compiled and in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from skmultiway._linalg.solves import solve_free, solve_nonnegative

pytestmark = pytest.mark.usefixtures("each_path")


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("size", "n"), [(1, 9), (3, 120), (8, 37), (20, 1), (70, 2)])
def test_solutions_match_scipy(size, n, shared):
    rng = np.random.default_rng(size)
    designs = rng.standard_normal((1 if shared else n, size + 4, size)) + 2
    designs = np.broadcast_to(designs, (n, size + 4, size))
    targets = rng.standard_normal((n, size + 4)) + 1
    grams = designs.swapaxes(1, 2) @ designs
    gram, rhs = grams[0] if shared else grams, np.einsum("nmr,nm->rn", designs, targets)
    current = rng.standard_normal(rhs.shape)
    before = current.copy()
    free, bounded = solve_free(gram, rhs, current), solve_nonnegative(gram, rhs, current)
    assert (current == before).all()
    for level, (A, b) in enumerate(zip(designs, targets, strict=True)):
        assert_allclose(free[:, level], np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-6)
        assert_allclose(bounded[:, level], nnls(A, b)[0], atol=1e-6)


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
    assert_allclose([free[3], bounded[3]], [start[3]] * 2)  # what nothing determines stays
