"""The TensorLy column of docs/coming-from.md, run beside ours."""

import numpy as np
import pytest
import tensorly as tl
from numpy.testing import assert_allclose
from tensorly import decomposition as peer
from tensorly.metrics import congruence_coefficient
from tensorly.regression import CP_PLSR

from skmultiway import PARAFAC, PARAFAC2, FixedColumns, Tucker2, Tucker3
from skmultiway.metrics import factor_match_score
from skmultiway.regression import NPLSRegression


def unexplained(X, fitted):
    return np.nansum((X - fitted) ** 2) / np.nansum(X**2)


def test_parafac_its_errors_and_its_factors(low_rank):
    model = PARAFAC(2).fit(low_rank)
    found, errors = peer.parafac(low_rank, 2, n_iter_max=500, tol=1e-12, return_errors=True)
    assert errors[-1] == pytest.approx(np.sqrt(1 - model.explained_variance_), rel=1e-5)
    assert_allclose(tl.cp_to_tensor((None, model.factors_)), model.reconstruct())
    score = congruence_coefficient(model.factors_, found.factors)[0]
    assert score == pytest.approx(factor_match_score(model, found)) == pytest.approx(1, abs=1e-5)


def test_a_start_a_fixed_mode_and_a_mask(low_rank):
    known = np.random.default_rng(0).uniform(size=(10, 2))
    model = PARAFAC(2, constraints={1: FixedColumns(known)}, alpha=1e-9).fit(low_rank)
    start = tl.cp_tensor.CPTensor((None, [f.copy() for f in model.factors_]))
    found = peer.parafac(low_rank, 2, init=start, fixed_modes=[1], n_iter_max=5)
    assert_allclose(tl.cp_to_tensor(found), model.reconstruct(), atol=1e-4)
    seen = np.random.default_rng(0).uniform(size=low_rank.shape) > 0.1
    found = peer.parafac(low_rank * seen, 2, mask=seen, n_iter_max=100, tol=0)
    model = PARAFAC(2).fit(np.where(seen, low_rank, np.nan))
    assert_allclose(tl.cp_to_tensor(found), model.reconstruct(), atol=1e-3)


def test_nonnegativity(low_rank):
    found = peer.non_negative_parafac_hals(low_rank, 2, n_iter_max=30)
    assert factor_match_score(PARAFAC(2, constraints="nonnegative").fit(low_rank), found) > 0.95


def test_tucker(low_rank):
    core, factors = peer.partial_tucker(low_rank, [2, 2], modes=[1, 2], tol=1e-10)[0]
    fitted = tl.tenalg.multi_mode_dot(core, factors, [1, 2])
    assert_allclose(fitted, Tucker2(2, free_mode=0).fit(low_rank).reconstruct(), atol=1e-5)
    fitted = tl.tucker_to_tensor(peer.tucker(low_rank, [2, 2, 2], tol=1e-10))
    assert_allclose(fitted, Tucker3(2).fit(low_rank).reconstruct(), atol=1e-5)
    fitted = tl.tucker_to_tensor(peer.non_negative_tucker_hals(low_rank, [2, 2, 2], n_iter_max=5))
    ours = Tucker3(2, constraints="nonnegative").fit(low_rank).reconstruct()
    assert unexplained(low_rank, ours) <= unexplained(low_rank, fitted)


def test_parafac2(low_rank):
    slabs = [slab[: 8 + i % 3] for i, slab in enumerate(low_rank)]
    errors = peer.parafac2(slabs, 2, n_iter_max=10, random_state=0, return_errors=True)[1]
    ours = np.sqrt(1 - PARAFAC2(2).fit(slabs).explained_variance_)
    assert ours <= errors[-1] * (1 + 1e-6) < 0.1


def test_npls(low_rank):
    y = low_rank[:, 2, 3] - low_rank[:, 5, 1]
    theirs = CP_PLSR(1).fit(low_rank, y).predict(low_rank).ravel()
    assert_allclose(NPLSRegression(1).fit(low_rank, y).predict(low_rank), theirs, atol=1e-6)
