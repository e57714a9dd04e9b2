"""The default rule: its columns, its choices, and the same through a search."""

import pickle
from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, DTLDInitializer, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_fluorescence, make_parafac, make_tucker
from skmultiway.decomposition import FixedColumns
from skmultiway.metrics import core_consistency, match_components
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveLevelsOut,
    SingleFit,
    best_supported,
    compare_ranks,
    rank_evidence,
)
from skmultiway.model_selection._support import weigh
from skmultiway.preprocessing import MultiwayScaler

pytestmark = pytest.mark.filterwarnings(
    "ignore::skmultiway.exceptions.MultiwayWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
quick = partial(PARAFAC, n_init=2, tol=1e-6, max_iter=60)
HALVES = ShuffleSplit(3, test_size=0.5, random_state=0)
X, TRUTH = make_parafac((12, 10, 8), 2)


def search(estimator, grid, data, y=None):
    options = {"cv": HALVES, "scoring": rank_evidence, "refit": best_supported}
    return GridSearchCV(estimator, grid, **options).fit(data, y)


def printed(result):
    return " ".join(repr(result).split())


@pytest.fixture(scope="module")
def result():
    return compare_ranks(quick(), X, [4, 2, 1, 500, 3])


def test_columns_match_their_formulas(result):
    table, model = result.table, result.best_model
    squares = [(X**2).sum(), *(result.models[row].sse_ for row in (2, 1, 4, 0))]
    gains = np.diff(np.log(squares)) / (3 * np.diff(np.log(X.size - 28 * np.arange(5))))
    assert_allclose(table["gain"][[2, 1, 4, 0]], gains)
    assert table["elbow"][1] == pytest.approx(gains[1] / max(1, *gains[2:]))
    assert table["support"][1] == pytest.approx(np.log(table["elbow"][1]))
    units = [factor / np.linalg.norm(factor, axis=0) for factor in model.factors_]
    assert table["overlap"][1] == pytest.approx(max(abs(u[:, 0] @ u[:, 1]) for u in units))
    worst, scores = [], []
    for first, second in HALVES.split(X):
        a, b = quick(2).fit(X[first]), quick(2).fit(X[second])
        worst.append(np.min(list(match_components(a, b, modes=(1, 2)).congruences.values())))
        scores.append(a.score(X[second]))
    assert table["replication"][1] == pytest.approx(np.median(worst), abs=1e-4)
    assert_allclose(result.split_scores[1], scores, atol=1e-4)
    assert {"press", "w", "loo_score", "cv_standard_error", "starts_agreed"} <= set(table)


def test_each_size_gets_a_reason(result):
    result = pickle.loads(pickle.dumps(result))
    assert (result.best_n_components, result.shortlist) == (2, [2])
    assert "too small, since size 2" in result.reasons[1]
    assert "no more than noise" in result.reasons[3]
    assert result.reasons[500] == "It could not be fitted."
    for text in (printed(result), result._repr_html_()):
        assert all(result.reasons[size] in text for size in (1, 2, 3, 4))
        assert "largest candidate" not in text
    assert max(map(len, repr(result).splitlines())) <= 110


@pytest.mark.parametrize("sizes", [[2], [1, 2], [2, 3, 5], [5, 1, 2]], ids=str)
def test_any_list_of_candidates(sizes):
    result = compare_ranks(quick(), X, sizes)
    assert result.best_n_components == 2
    assert ("largest candidate" in printed(result)) == (sizes == [1, 2])


@pytest.mark.parametrize(("rank", "noise"), [(1, 0.0), (2, 0.0), (1, 1.0), (3, 0.6)])
def test_exact_and_noisy_arrays(rank, noise):
    array = make_parafac((16, 14, 10), rank, noise=noise)[0]
    assert compare_ranks(quick(tol=1e-10), array, rank + 2).shortlist == [rank]


def test_pure_noise_is_called_so():
    result = compare_ranks(quick(), np.random.default_rng(0).standard_normal((16, 12, 10)), 3)
    assert result.best_n_components == 1
    assert "no size gains more than noise" in printed(result)


def test_a_weak_component_counts_and_a_shifted_peak_does_not():
    scores, emission, excitation = make_fluorescence((16, 30, 12), 3)[1]
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.01, (16, 30, 12))
    weak = np.einsum("ir,jr,kr->ijk", scores * [1, 1, 0.03], emission, excitation) + noise
    assert compare_ranks(quick(), weak, 5).best_n_components == 3
    slope = np.gradient(emission[:, 0])
    shifted = np.einsum("ir,jr,kr->ijk", scores * [1, 1, 0], emission, excitation) + noise
    shifted += np.einsum("i,j,k", scores[:, 0] * rng.normal(0, 0.03, 16), slope, excitation[:, 0])
    result = compare_ranks(quick(), shifted, 4)
    assert (result.best_n_components, result.shortlist) == (2, [2, 3])
    assert "nearly the same in one mode" in result.reasons[3]
    assert "evidence is split" in printed(result)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "prepare", "rank"), [("amino", None, 3), ("tongue", "centre", 2)])
def test_measured_arrays(load_array, name, prepare, rank, seed):
    array = load_array(name, prepare)
    array = array[:, ::4, ::2] if name == "amino" else array
    result = compare_ranks(quick(), array, rank + 2, random_state=seed)
    assert result.best_n_components == rank


@pytest.mark.parametrize(
    "estimator",
    [
        DTLDInitializer(),
        Tucker1(),
        Tucker1(mode=1),
        Tucker2(),
        Tucker3(n_init=1),
        make_pipeline(MultiwayScaler(scale=1), quick()),
    ],
    ids=repr,
)
def test_every_model_alone_and_in_a_search(estimator):
    result = compare_ranks(estimator, X, 4)
    assert result.best_n_components == 2
    assert result.table["replication"][1] > 0.95
    key = "parafac__n_components" if hasattr(estimator, "steps") else "n_components"
    found = search(estimator, {key: [1, 2, 3, 4]}, X)
    assert found.best_params_ == {key: 2}
    assert found.score(X) == pytest.approx(found.best_estimator_.score(X))


def test_a_surplus_size_of_the_sample_mode_does_not_replicate():
    array = make_tucker((20, 10, 8), (2, 3, 3))[0]
    result = compare_ranks(Tucker3(), array, [(2, 2, 3), (2, 3, 3), (3, 3, 3), (3, 4, 4)])
    assert result.shortlist == [(2, 3, 3)]
    assert result.table["replication"][2] < 0.95 < result.table["replication"][1]


def test_containers_and_units_change_nothing():
    labelled = make_fluorescence((10, 12, 8), 2, as_dataarray=True)[0]
    array, model = labelled.values, quick(tol=1e-10)
    expected = compare_ranks(model, array, 2).table
    for data in (labelled, as_cells(array), da.from_array(array, (5, 12, 8)), array * 1e150):
        table = compare_ranks(model, data, 2).table
        for name in ("gain", "replication", "overlap", "cv_score"):
            assert_allclose(table[name], expected[name], rtol=1e-4)


@pytest.mark.parametrize(
    ("estimator", "array"),
    [
        (quick(constraints={0: FixedColumns(TRUTH[0][:, :1])}), X),
        (Tucker3(n_init=1, tol=1e-5), make_tucker((3, 10, 8), 2)[0]),
        (quick(), make_parafac((1, 14, 12), 2, collinearity=(None, 0, 0))[0]),
    ],
    ids=["fixed scores", "a size above a half", "one sample"],
)
def test_what_cannot_be_halved_is_scored_on_cells(estimator, array):
    result = compare_ranks(estimator, array, 3)
    assert result.best_n_components == 2
    assert result.cv.startswith("LeaveCrossedLevelsOut")
    assert np.isnan(result.table["replication"]).all()
    assert np.isfinite(result.table["cv_score"][1])


def test_the_rule_and_the_splits_can_be_named():
    assert "support" not in compare_ranks(quick(), X, 2, cv=2).table
    groups = list(GroupKFold(2).split(X, groups=np.arange(12) // 3))
    for cv, replicates in ((groups, True), (CaseDeletion(2), False), (SingleFit(), False)):
        result = compare_ranks(quick(), X, 3, cv=cv, rule="best_supported")
        assert result.best_n_components == 2
        assert np.isfinite(result.table["replication"][1]) == replicates
    with pytest.raises(ValueError, match="rule must be one of"):
        compare_ranks(quick(), X, 2, rule="elbow")
    with pytest.raises(ValueError, match="random_state must be"):
        compare_ranks(quick(), X, 2, random_state=-1)


def test_rank_evidence_matches_two_fits():
    a, b = quick(2).fit(X[:8]), quick(2).fit(X[8:])
    expected = {
        "score": a.score(X[8:]),
        "explained_variance": 1
        - (1 - a.explained_variance_) ** (2 / 3) * (1 - b.explained_variance_) ** (1 / 3),
        "parameters_per_cell": 2 * (24 + 20) / X.size,
        "core_consistency": core_consistency(b, X[8:]),
    }
    found = rank_evidence(a, X[8:])
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert np.isnan(rank_evidence(a, np.zeros_like(X[8:]))["replication"])
    with pytest.raises(ValueError, match="rank_evidence takes a fitted"):
        rank_evidence(LinearRegression().fit(X[:, 0], X[:, 1, 0]), X)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::sklearn.exceptions.FitFailedWarning")
def test_a_search_with_a_regressor_other_parameters_and_failed_fits():
    grid = {"parafac__n_components": [500, 3, 2, 1], "parafac__constraints": ["nonnegative", None]}
    found = search(make_pipeline(quick(), LinearRegression()), grid, X, TRUTH[0][:, 0])
    assert found.best_params_ == {"parafac__n_components": 2, "parafac__constraints": None}


def test_one_score_gives_its_elbow():
    found = GridSearchCV(quick(), {"n_components": [1, 2, 3]}, cv=LeaveLevelsOut(3))
    assert found.set_params(refit=best_supported).fit(X).best_params_ == {"n_components": 2}


def results(sizes, errors, key="n_components"):
    return {"params": [{key: n} for n in sizes], "split0_test_score": 1 - np.array(errors)}


@pytest.mark.parametrize(
    ("sizes", "errors", "chosen"),
    [
        ([1, 2, 3, 4, 5], [0.3, 0.1, 0.01, 0.008, 0.007], 3),  # surplus sizes predict a little
        ([5, 4, 3, 2], [0.007, 0.008, 0.01, np.nan], 3),
        ([1, 2, 3], [0.01, 0.0101, 0.3], 1),
        ([1, 2, 3], [0.5, 0.2, 0.01], 3),
        ([1, 2, 3], [1.1, 1.2, 1e9], 1),
        ([1, 2, 3], [0.2, 0.0, 0.0], 2),
        ([(2, 2, 2), (3, 2, 2), (2, 3, 2), 3], [0.3, 0.02, 0.29, 0.0199], (3, 2, 2)),
    ],
)
def test_elbows_of_given_errors(sizes, errors, chosen):
    assert sizes[best_supported(results(sizes, errors, "step__n_components"))] == chosen


def test_results_that_the_rule_cannot_read():
    assert best_supported(results([1, 2, 3], [0.3, 0.1, 0.2], key="alpha")) == 1
    with pytest.raises(ValueError, match="No candidate has a score"):
        best_supported(results([1, 2], [np.nan, np.nan]))
    with pytest.raises(ValueError, match="needs a share explained"):
        best_supported(results([1, 2], [-3, -7]))


@pytest.mark.parametrize(("left", "best"), [(1e-5, 2), (1e-2, 3)], ids=["a trace", "a compound"])
def test_a_trace_that_recurs_rules_out_no_size(left, best):
    # The third component takes 60% of what two leave, and the gains go on after it.
    unexplained = np.array([min(0.9, 1e4 * left), left, 0.4 * left, 0.3 * left, 0.25 * left])
    checks = {"replication": np.array([1, 1, 1, 0.5, 0.5])}
    noise = 0.01 * np.arange(1, 6)
    assert weigh([1, 2, 3, 4, 5], -np.log(unexplained), noise, checks)[0] + 1 == best
