"""The update of an orthogonal factor, against the conditions for its minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway.decomposition._constraints.kinds import Orthogonal


@pytest.mark.parametrize("seed", range(5))
def test_each_orthogonal_component_gets_its_least_squares_length(seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((12, 3)) + 0.5
    truth = np.linalg.qr(rng.standard_normal((6, 3)))[0].T * [[5], [0.3], [2]]
    X = design @ truth + 0.01 * rng.standard_normal((12, 6))
    factor = Orthogonal().update(design.T @ design, design.T @ X, truth)
    products = factor @ factor.T
    assert_allclose(products, np.diag(products.diagonal()), atol=1e-10)
    terms = np.einsum("ir,rj->ijr", design, factor).reshape(-1, 3)
    assert_allclose(np.linalg.lstsq(terms, X.ravel(), rcond=None)[0], 1)
