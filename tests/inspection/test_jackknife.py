import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import least_squares

from skmultiway import PARAFAC
from skmultiway.datasets import load_plastocyanin, make_parafac
from skmultiway.exceptions import UniquenessWarning
from skmultiway.inspection import influence, jackknife

ONE_FIT = ["LP", "LQ", "RLQ", "RLQL", "RLQM", "MLP", "MLQ"]


def moments(pseudo):
    return pseudo.mean(axis=0), np.cov(pseudo.T) / len(pseudo)


def chapter_five(d):
    """Return the estimate and the covariance of each kind, in the free parameters."""
    N, V, G, e, h = d.N, d.V, d.G, d.e[:, None], d.h[:, None]
    T = V.T @ V - np.einsum("n,npq->pq", d.e, d.accelerations) + e[..., None] * d.accelerations
    solved = np.linalg.solve(T, V[..., None])[..., 0]
    modified = (V * solved).sum(axis=1, keepdims=True)
    steps = {
        "LP": V @ G * e / (1 - h),
        "LQ": V @ G * e,
        "RLQ": V @ G * e * (1 - h),
        "MLP": solved * e / (1 - modified),
        "MLQ": solved * e,
    }
    kinds = {kind: moments(d.theta + N * step) for kind, step in steps.items()}
    variance, reweighted = d.e @ d.e / (N - d.P), kinds["RLQ"][0]
    kinds["RLQ"] = reweighted, variance * G @ V.T @ (V * (1 - h) ** 2) @ G
    kinds["RLQL"] = reweighted, variance * G
    kinds["RLQM"] = reweighted, kinds["MLP"][1]
    return kinds


def check_chapter_five(dense, d, model, X, **options):
    lift = dense.jacobian(lambda theta: dense.join(d.loadings(theta)), d.theta)
    for method, (theta, covariance) in chapter_five(d).items():
        covariance = lift @ covariance @ lift.T
        errors = np.sqrt(covariance.diagonal())
        for full in (False, True):
            result = jackknife(model, X, method=method, covariance=full, **options)
            assert_allclose(dense.join(result.factors), dense.join(d.loadings(theta)), atol=1e-7)
            assert_allclose(dense.join(result.bias), lift @ (d.theta - theta), atol=1e-7)
            assert_allclose(dense.join(result.standard_errors), errors, rtol=1e-6, atol=1e-12)
            assert (result.covariance is not None) == full
        assert_allclose(result.covariance, covariance, atol=1e-6 * covariance.max())
        assert result.degrees_of_freedom == d.N - d.P


@pytest.mark.parametrize("normalization", ["unit", "last"])
@pytest.mark.parametrize(
    ("shape", "rank", "options"),
    [
        ((5, 4, 3), 1, {}),
        ((3, 4, 5), 2, {"missing": 0.06}),
        ((4, 5, 4), 3, {}),
        ((2, 5, 6), 3, {"noise": 0.005}),
        ((3, 4, 2, 3), 2, {}),
        ((3, 2, 3, 4), 1, {"missing": 0.1, "weighted": True}),
        ((4, 6, 4), 2, {"missing": 0.06, "weighted": True, "nonnegative": True}),
    ],
)
def test_each_kind_matches_its_dense_formula(
    dense, regression, fit, shape, rank, options, normalization
):
    model, X, extra = fit(shape, rank, **options)
    d = regression(model, X, normalization, **extra)
    check_chapter_five(dense, d, model, X, normalization=normalization, **extra)


@pytest.mark.parametrize("normalization", ["unit", "last"])
def test_the_formulas_hold_away_from_the_least_squares_fit(dense, regression, normalization):
    X = load_plastocyanin()
    printed = [np.c_[[1.0469, 1]], np.c_[[0.9689, 0.97, 1]], np.c_[[4.2299, 3.6574]]]
    model = PARAFAC(1, init=printed, max_iter=0).fit(X)
    d = regression(model, X, normalization)
    check_chapter_five(dense, d, model, X, normalization=normalization)


@pytest.mark.parametrize("normalization", ["unit", "last"])
@pytest.mark.parametrize(("shape", "rank"), [((2, 3, 2), 1), ((3, 4, 3), 2)])
def test_j_matches_pseudo_values_from_a_general_optimizer(
    dense, regression, fit, shape, rank, normalization
):
    model, X, extra = fit(shape, rank, weighted=True, noise=0.02)
    d = regression(model, X, normalization, **extra)
    y, refits = d.e + d.eta(d.theta), []
    for cell in range(d.N):
        theta = least_squares(
            lambda theta, cell=cell: np.delete(y - d.eta(theta), cell), d.theta, ftol=1e-14
        ).x
        refits.append(dense.join(d.normalize(d.loadings(theta))))
    estimate, covariance = moments(d.N * dense.join(d.factors) - (d.N - 1) * np.array(refits))
    result = jackknife(model, X, method="J", normalization=normalization, covariance=True, **extra)
    assert_allclose(dense.join(result.factors), estimate, atol=2e-5)
    assert_allclose(dense.join(result.bias), dense.join(d.factors) - estimate, atol=2e-5)
    assert_allclose(result.covariance, covariance, atol=1e-4 * covariance.max())
    errors = jackknife(model, X, method="J", normalization=normalization, **extra).standard_errors
    assert_allclose(dense.join(errors), np.sqrt(covariance.diagonal()), rtol=1e-3)


def test_lq_is_the_least_squares_estimate(dense):
    X = load_plastocyanin()
    result = jackknife(PARAFAC(1).fit(X), X, method="LQ", normalization="last")
    expected = [1.009469, 1, 0.976925, 0.965839, 1, 4.311479, 3.738165]
    assert_allclose(dense.join(result.factors), expected, atol=1e-6)


def test_intervals_are_those_of_students_t(low_rank):
    result = jackknife(PARAFAC(2).fit(low_rank), low_rank)
    lower, upper = result.confidence_intervals(0.9)
    expected = stats.t.interval(0.9, 960 - 56, result.factors[1], result.standard_errors[1])
    assert_allclose((lower[1], upper[1]), expected)
    for confidence in (0, 1, 95, "high"):
        with pytest.raises(ValueError, match="confidence must"):
            result.confidence_intervals(confidence)


def test_intervals_cover_the_truth(dense):
    clean, truth = make_parafac((12, 10, 8), 3, noise=0)
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        X = clean + 0.05 * clean.std() * rng.standard_normal(clean.shape)
        lower, upper = jackknife(PARAFAC(3, init=truth).fit(X), X).confidence_intervals()
        covered.append(
            (dense.join(lower) < dense.join(truth)) & (dense.join(truth) < dense.join(upper))
        )
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("method", ONE_FIT)
def test_twin_components_get_a_finite_result_and_a_warning(dense, fit, method):
    single, X, _ = fit((5, 4, 3), 1)
    twins = [np.c_[f, f] / (1 + (mode == 0)) for mode, f in enumerate(single.factors_)]
    with pytest.warns(UniquenessWarning):
        model = PARAFAC(2, init=twins, max_iter=0).fit(X)
    with pytest.warns(UniquenessWarning, match="only 10 of the model's 20"):
        result = jackknife(model, X, method=method)
    assert np.isfinite(dense.join(result.standard_errors + result.factors)).all()
    assert result.degrees_of_freedom == 50


@pytest.mark.parametrize("function", [influence, jackknife])
@pytest.mark.parametrize("missing", [0, 0.05])
def test_memory_is_of_the_order_of_the_array_and_within_the_stated_limit(function, missing):
    X, truth = make_parafac((300, 30, 20), 3, missing=missing)
    model = PARAFAC(3, init=truth).fit(X)
    tracemalloc.start()
    function(model, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 14 * X.nbytes  # V would take 1050 times X
    with pytest.raises(ValueError, match="memory_limit"):
        function(model, X, memory_limit=peak)
