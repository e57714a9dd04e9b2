"""A new model, written against the base alone, works with the layers above it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from skmultiway.inspection import influence, jackknife, level_jackknife
from skmultiway.metrics import core_consistency, factor_match_score
from skmultiway.model_selection import compare_ranks, split_half
from skmultiway.plot import LoadingsDisplay, RankDisplay, ResidualDisplay
from skmultiway.rotation import rotate

# Its surplus components converge slowly.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    scores, *loadings = (np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (12, 9, 7))
    return [scores * [30, 10], *loadings]


@pytest.fixture(scope="module")
def X(truth):
    return np.einsum("ir,jr,kr->ijk", *truth) + np.random.default_rng(1).normal(0, 0.05, (12, 9, 7))


def test_a_search_finds_the_true_components(toy, X, truth):
    search = GridSearchCV(toy(), {"n_components": [1, 2]}, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 2}
    assert factor_match_score(search, truth) > 0.999


@pytest.mark.parametrize("rule", ["best_supported", "one_standard_error"])
def test_a_comparison_finds_the_true_rank(toy, X, rule):
    result = compare_ranks(toy(), X, 3, rule=rule)
    assert result.best_n_components == 2
    assert result.table["n_parameters"].tolist() == [26, 52, 78]
    assert "core %" not in repr(result)


def test_its_halves_agree_on_the_true_components_alone(toy, X):
    halves = [toy().fit(X[start::2]) for start in (0, 1)]
    result = split_half(toy(), X)
    assert result.score == pytest.approx(factor_match_score(*halves, modes=(1, 2)))
    assert split_half(toy(3), X).worst < 0.9 < 0.99 < result.worst


def test_level_jackknife_gives_its_real_refits(toy, X):
    model = toy().fit(X)
    result = level_jackknife(model, X)
    for level in (0, 7):
        refit = toy().fit(np.delete(X, level, axis=0)).factors_[1]
        turn = np.round(refit.T @ model.factors_[1])  # the order and the signs
        assert_allclose(result.estimates[1][level], refit @ turn, atol=1e-6)
    assert_allclose(result.standard_errors[1], result.estimates[1].std(axis=0) * 11**0.5)


@pytest.mark.parametrize("rule", ["best_supported", "one_standard_error"])
def test_its_comparison_can_be_drawn(toy, X, rule):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    result = compare_ranks(toy(), X, 2, cv=2, rule=rule)
    display = RankDisplay.from_result(result)
    pyplot.close("all")
    assert_allclose(display.lines_[0].get_ydata(), 100 * (1 - result.table["explained_variance"]))
    assert "core consistency" not in display.evidence_


def test_it_can_be_drawn(toy, X):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    model = toy().fit(X)
    line = LoadingsDisplay.from_estimator(model).lines_[2][1]
    fitted = ResidualDisplay.from_estimator(model, X, sample=3).fitted
    pyplot.close("all")
    assert_allclose(line.get_ydata(), model.factors_[2][:, 1])
    assert_allclose(fitted, model.reconstruct()[3], atol=0.01)


@pytest.mark.parametrize(
    "function", [influence, jackknife, core_consistency, lambda m, X: rotate(m)]
)
def test_what_it_does_not_offer_is_refused_with_its_reason(toy, X, function):
    with pytest.raises(ValueError, match=r"takes a fitted .*; got Toy\. The toy has no deriv"):
        function(toy().fit(X), X)
