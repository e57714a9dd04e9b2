"""The diagnostics of a fit with a penalty, against real refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from sklearn.base import clone

from skmultiway import PARAFAC
from skmultiway.datasets import make_parafac
from skmultiway.inspection import (
    curvature,
    deletion_estimates,
    influence,
    jackknife,
    level_jackknife,
)

SHAPE = (7, 6, 5)
CELLS = [(0, 3, 1), (4, 1, 3), (6, 5, 0)]


@pytest.fixture(scope="module", params=[False, True], ids=["unweighted", "weighted"])
def case(request):
    """An array with a missing corner, and its weights."""
    X = make_parafac(SHAPE, 2, noise=0.02, collinearity=0.2)[0]
    X[:, :2, :2] = np.nan
    weights = np.random.default_rng(0).uniform(20, 60, SHAPE) if request.param else None
    return X, weights


def fitted(X, weights, **options):
    model = PARAFAC(2, **{"missing_weight": 0.02, "tol": 1e-15, "n_init": 2, **options})
    return model.fit(X, cell_weight=weights)


def as_zeros(X, weights):
    """Return the same problem with no missing cell and no penalty, and the mean weight."""
    weights = np.ones(SHAPE) if weights is None else weights
    mean = weights[~np.isnan(X)].mean()
    return np.nan_to_num(X), np.where(np.isnan(X), 0.02 * mean, weights), mean


def arrays(dense, estimates):
    return [dense.parafac(factors) for factors in zip(*estimates, strict=True)]


@pytest.mark.parametrize("alpha", [0.0, 0.01])
def test_exact_deletion_minimises_the_same_loss_less_one_cell(dense, case, alpha):
    X, weights = case
    model, (Z, W, mean) = fitted(X, weights, alpha=alpha), as_zeros(X, weights)
    exact = deletion_estimates(model, X, method="exact", cells=CELLS, cell_weight=weights)
    for cell, found in zip(CELLS, arrays(dense, exact), strict=True):
        roots = np.sqrt(W)
        roots[cell] = 0

        def residuals(point, roots=roots):
            factors = dense.split(point, model.factors_)
            sizes = np.prod([np.linalg.norm(f, axis=0) for f in factors], axis=0)
            return dense.join([roots * (Z - dense.parafac(factors)), (alpha * mean) ** 0.5 * sizes])

        best = least_squares(residuals, dense.join(model.factors_), ftol=1e-15, xtol=1e-15).x
        assert_allclose(found, dense.parafac(dense.split(best, model.factors_)), atol=1e-6)


def test_deleted_residuals_and_steps_are_near_those_of_real_refits(dense, case):
    X, weights = case
    model, (Z, W, _) = fitted(X, weights), as_zeros(X, weights)
    result = influence(model, X, cell_weight=weights)
    linear = arrays(dense, deletion_estimates(model, X, cells=CELLS, cell_weight=weights))
    for cell, approximate in zip(CELLS, linear, strict=True):
        rest = W.copy()
        rest[cell] = 0
        refit = fitted(Z, rest, missing_weight=0, init=model.factors_, n_init=1).reconstruct()
        assert result.deleted_residuals[cell] == pytest.approx(X[cell] - refit[cell], rel=0.01)
        moved = np.linalg.norm(refit - model.reconstruct())
        assert np.linalg.norm(approximate - refit) < 0.03 * moved


def test_missing_cells_act_as_light_zeros_but_are_never_deleted(case):
    X, weights = case
    model, (Z, W, _), seen = fitted(X, weights), as_zeros(X, weights), ~np.isnan(X)
    twin = fitted(Z, W, missing_weight=0)
    ours, theirs = influence(model, X, cell_weight=weights), influence(twin, Z, cell_weight=W)
    assert_allclose(ours.leverage, np.where(seen, theirs.leverage, np.nan), atol=1e-6)
    assert (ours.n_cells, ours.n_parameters) == (seen.sum(), theirs.n_parameters)
    assert ours.press == pytest.approx((W * theirs.deleted_residuals**2)[seen].sum(), rel=1e-5)
    assert ours.level_sse[1].sum() == pytest.approx(model.sse_)
    for method in ("quadratic", "one-step"):
        found = deletion_estimates(model, X, method=method, cell_weight=weights)
        expected = deletion_estimates(twin, Z, method=method, cells=seen, cell_weight=W)
        assert_allclose(found[1], expected[1], atol=1e-6)
    with pytest.raises(ValueError, match="cannot be deleted"):
        deletion_estimates(model, X, cells=[(0, 0, 0)], cell_weight=weights)
    ours = curvature(model, X, normalization="unit", cell_weight=weights)
    theirs = curvature(twin, Z, normalization="unit", cell_weight=W)
    noise = np.sqrt(model.sse_ / (seen.sum() - 32) / (twin.sse_ / (X.size - 32)))
    assert ours.rms_intrinsic == pytest.approx(noise * theirs.rms_intrinsic, rel=1e-4)
    assert ours.n_intrinsic == theirs.n_intrinsic


def test_the_jackknives_from_one_fit_are_near_that_from_refits():
    X = make_parafac((5, 4, 4), 1, collinearity=0, nonnegative=True)[0]  # even leverages
    X[:, :2, :2] = np.nan
    model, n = PARAFAC(1, missing_weight=0.2, tol=1e-15).fit(X), 60
    real = jackknife(model, X, method="J")
    result = jackknife(model, X, method="MLP")
    assert result.degrees_of_freedom == n - round(np.nansum(influence(model, X).leverage))
    # J scales its steps by (n - 1) / n.
    errors = np.vstack(result.standard_errors) * (n - 1) / n
    assert_allclose(errors, np.vstack(real.standard_errors), rtol=0.03)


@pytest.mark.parametrize("alpha", [0.0, 0.01])
def test_refits_without_a_level_keep_the_weight_that_auto_chose(dense, alpha):
    X = make_parafac(SHAPE, 2, noise=0.02, collinearity=0.2)[0]
    X[:, :2, :2] = np.nan
    model = fitted(X, None, alpha=alpha)
    fixed = clone(model)
    model.missing_weight = "auto"  # which alone would choose 0 for this array
    estimates = level_jackknife(model, X, mode=1).estimates
    for level in (0, 4):
        found = np.delete(dense.parafac([f[level] for f in estimates]), level, axis=1)
        assert_allclose(found, fixed.fit(np.delete(X, level, axis=1)).reconstruct(), atol=1e-4)


def test_a_level_seen_in_one_sample_has_no_estimate_without_it():
    X = make_parafac(SHAPE, 2, noise=0.02, collinearity=0.2)[0]
    X[1:, 3] = np.nan
    unknown = np.isnan(level_jackknife(fitted(X, None), X).estimates[1]).any(axis=2)
    assert np.argwhere(unknown).tolist() == [[0, 3]]


@pytest.mark.parametrize("function", [influence, jackknife, deletion_estimates, curvature])
def test_a_ridge_is_refused_without_refits(low_rank, function):
    with pytest.raises(ValueError, match=r"alpha=0, but .*alpha=0\.01.*refits the model"):
        function(PARAFAC(2, alpha=0.01, n_init=1).fit(low_rank), low_rank)
