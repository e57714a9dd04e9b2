"""A new model, written against the base alone, as docs/architecture.md describes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from skmultiway.decomposition._base import BaseDecomposition, fit_statistics
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.inspection import influence, jackknife, level_jackknife
from skmultiway.metrics import core_consistency, factor_match_score
from skmultiway.model_selection import compare_ranks, split_half
from skmultiway.plot import LoadingsDisplay, RankDisplay, ResidualDisplay
from skmultiway.rotation import rotate


class DeflationInterface(ModelInterface):
    offers = frozenset({"factors", "components", "refit"})

    def why_not(self, offer):
        return "Deflation is no least-squares fit."


class Deflation(BaseDecomposition):
    """Rank-one terms of a three-way array, each fitted to what the earlier ones left."""

    _interface = DeflationInterface

    def __init__(self, n_components=2, *, sample_shape=None):
        self.n_components = n_components
        self.sample_shape = sample_shape

    def fit(self, X, y=None):
        data = self._read(X)
        observed = self._observe(data)
        rest = data.to_array("Deflation") / observed.scale
        seen, rest, terms = ~np.isnan(rest), np.nan_to_num(rest), []
        for _ in range(self.n_components):
            terms.append(rank_one(rest, seen))
            rest = rest - seen * np.einsum("i,j,k", *terms[-1])
        factors = [np.column_stack(columns) for columns in zip(*terms, strict=True)]
        shares = (factors[0] ** 2).sum(axis=0) / observed.sum_of_squares
        factors[0] *= observed.scale
        for factor, counts in zip(factors, observed.level_counts, strict=True):
            factor[counts == 0] = np.nan
        loss = [(rest**2).sum()]
        fitted = fit_statistics(observed, loss, loss, n_iter=1, converged=True)
        fitted.update(factors_=factors, explained_variance_ratio_=shares)
        self._conclude(data, observed, fitted)
        return self

    def _patterns(self, mode):
        others = self.factors_[:mode] + self.factors_[mode + 1 :]
        left, right = (f / np.sqrt(np.nansum(f**2, axis=0)) for f in others)
        return np.einsum("jr,kr->rjk", left, right).reshape(self.n_components, -1)

    def _fitted_array(self):
        return np.einsum("ir,jr,kr->ijk", *self.factors_)

    def _count_parameters(self, shape):
        return self.n_components * (sum(shape) - 2)


def rank_one(array, seen):
    vectors = [np.linspace(1, 2, n) for n in array.shape]
    for mode in [2, 1, 0] * 30:
        pattern = np.outer(*vectors[:mode], *vectors[mode + 1 :])
        sums = np.tensordot(np.moveaxis(array, mode, 0), pattern)
        vector = sums / (np.tensordot(np.moveaxis(seen, mode, 0), pattern**2) + 1e-300)
        vectors[mode] = vector / np.linalg.norm(vector) if mode else vector
    return vectors


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    scores, *loadings = (np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (12, 9, 7))
    return [scores * [30, 10], *loadings]


@pytest.fixture(scope="module")
def X(truth):
    return np.einsum("ir,jr,kr->ijk", *truth) + np.random.default_rng(1).normal(0, 0.05, (12, 9, 7))


def test_a_search_finds_the_true_components(X, truth):
    search = GridSearchCV(Deflation(), {"n_components": [1, 2]}, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 2}
    assert factor_match_score(search, truth) > 0.999


@pytest.mark.parametrize("rule", ["best_supported", "one_standard_error"])
def test_a_comparison_finds_the_true_rank(X, rule):
    result = compare_ranks(Deflation(), X, 3, rule=rule)
    assert result.best_n_components == 2
    assert result.table["n_parameters"].tolist() == [26, 52, 78]
    assert "core %" not in repr(result)


def test_its_halves_agree_on_the_true_components_alone(X):
    halves = [Deflation().fit(X[start::2]) for start in (0, 1)]
    result = split_half(Deflation(), X)
    assert result.score == pytest.approx(factor_match_score(*halves, modes=(1, 2)))
    assert split_half(Deflation(3), X).worst < 0.9 < 0.99 < result.worst


def test_level_jackknife_gives_its_real_refits(X):
    model = Deflation().fit(X)
    result = level_jackknife(model, X)
    for level in (0, 7):
        refit = Deflation().fit(np.delete(X, level, axis=0)).factors_[1]
        signs = np.sign((refit * model.factors_[1]).sum(axis=0))
        assert_allclose(result.estimates[1][level], refit * signs, atol=1e-10)
    assert_allclose(result.standard_errors[1], result.estimates[1].std(axis=0) * 11**0.5)


@pytest.mark.parametrize("rule", ["best_supported", "one_standard_error"])
def test_its_comparison_can_be_drawn(X, rule):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    result = compare_ranks(Deflation(), X, 2, cv=2, rule=rule)
    display = RankDisplay.from_result(result)
    pyplot.close("all")
    assert_allclose(display.lines_[0].get_ydata(), 100 * (1 - result.table["explained_variance"]))
    assert "core consistency" not in display.evidence_


def test_it_can_be_drawn(X):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    model = Deflation().fit(X)
    line = LoadingsDisplay.from_estimator(model).lines_[2][1]
    fitted = ResidualDisplay.from_estimator(model, X, sample=3).fitted
    pyplot.close("all")
    assert_allclose(line.get_ydata(), model.factors_[2][:, 1])
    assert_allclose(fitted, model.reconstruct()[3], atol=0.01)


@pytest.mark.parametrize(
    "function", [influence, jackknife, core_consistency, lambda m, X: rotate(m)]
)
def test_what_it_does_not_offer_is_refused_with_its_reason(X, function):
    with pytest.raises(
        ValueError, match=r"takes a fitted .*; got Deflation\. Deflation is no least"
    ):
        function(Deflation().fit(X), X)
