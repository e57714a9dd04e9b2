"""Single constrained steps against brute force."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from skmultiway.decomposition._constraints.kinds import Basis, Nonnegative
from skmultiway.decomposition._constraints.unimodal import unimodal_regression


@pytest.mark.parametrize("seed", range(40))
def test_unimodal_step_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    target, weights = rng.standard_normal(n) + 0.5, rng.uniform(0.1, 3, n)
    # A vector with its peak at p is a non-negative sum of boxes that contain p.
    best = (np.inf, None)
    for peak in range(n):
        levels = np.arange(n)
        boxes = [(a <= levels) & (levels <= b) for a in range(peak + 1) for b in range(peak, n)]
        boxes = np.array(boxes, dtype=float).T
        heights, distance = nnls(boxes * np.sqrt(weights)[:, None], target * np.sqrt(weights))
        best = min(best, (distance, boxes @ heights), key=lambda pair: pair[0])
    assert_allclose(unimodal_regression(target, weights), best[1], atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_nonnegative_step_matches_every_subset(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((7, 4)) + 1, rng.standard_normal(7)
    candidates = []
    for free in map(np.array, itertools.product([False, True], repeat=4)):
        x = np.zeros(4)
        x[free] = np.linalg.lstsq(A[:, free], b, rcond=None)[0]
        if (x >= 0).all():
            candidates.append(x)
    expected = min(candidates, key=lambda x: np.linalg.norm(A @ x - b))
    start = rng.standard_normal((4, 1))
    step = Nonnegative().update(A.T @ A, (A.T @ b)[:, None], start)
    assert_allclose(step.ravel(), expected, atol=1e-8)


def test_basis_step_with_a_gram_matrix_per_level():
    rng = np.random.default_rng(0)
    rows = np.linalg.qr(rng.standard_normal((6, 3)))[0].T
    designs, targets = rng.standard_normal((6, 5, 2)), rng.standard_normal((6, 5))
    joint = np.einsum("nmr,an->nmra", designs, rows).reshape(30, 6)
    expected = np.linalg.lstsq(joint, targets.ravel(), rcond=None)[0].reshape(2, 3) @ rows
    gram, rhs = designs.swapaxes(1, 2) @ designs, np.einsum("nmr,nm->rn", designs, targets)
    step = Basis(rows).update(gram, rhs, np.zeros((2, 6)))
    assert_allclose(step, expected, atol=1e-8)
