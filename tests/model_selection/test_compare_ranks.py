import pickle
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from scipy.spatial import ConvexHull
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skmultiway import (
    PARAFAC,
    DTLDInitializer,
    Tucker1,
    Tucker2,
    Tucker3,
    admissible_sizes,
    as_cells,
)
from skmultiway.datasets import make_fluorescence, make_parafac, make_tucker
from skmultiway.metrics import core_consistency
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    SingleFit,
    compare_ranks,
    press_scorer,
)
from skmultiway.preprocessing import MultiwayScaler

QUICK = PARAFAC(n_init=2, max_iter=100)


@pytest.fixture(scope="module")
def array():
    return make_parafac((12, 10, 8), 2, missing=0.05)[0]


@pytest.fixture(scope="module")
def result(array):
    return compare_ranks(QUICK, array, [3, 1, 2, 500], rule="one_standard_error")


def test_columns_match_their_formulas(array, result):
    table, cells = result.table, as_cells(array)
    assert (result.best_n_components, result.best_model.n_components) == (2, 2)
    np.testing.assert_array_equal(table["n_parameters"], [84, 28, 56, np.nan])
    press = [np.nansum(array**2)]
    for row, rank in ((1, 1), (2, 2)):
        model, errors, scores = PARAFAC(rank, n_init=2, max_iter=100), [], []
        for train, test in LeaveCrossedLevelsOut().split(cells):
            held_out = cells[test].to_array()
            errors.append(np.nansum((held_out - model.fit(cells[train]).reconstruct()) ** 2))
            scores.append(1 - errors[-1] / np.nansum(held_out**2))
        press.append(sum(errors))
        model.fit(array)
        expected = {
            "explained_variance": model.explained_variance_,
            "cv_score": np.mean(scores),
            "cv_standard_error": np.std(scores, ddof=1) / np.sqrt(8),
            "press": press[-1],
            "w": (press[-2] - press[-1]) / 28 / (press[-1] / (len(cells) - 28 * rank)),
            "loo_score": press_scorer(model, array),
            "core_consistency": core_consistency(model, array),
            "starts_agreed": 2,
        }
        assert {name: table[name][row] for name in expected} == pytest.approx(expected)
    terms = np.einsum("ir,jr,kr->rijk", *model.factors_).reshape(2, -1)
    cosine = terms[0] @ terms[1] / np.linalg.norm(terms, axis=1).prod()
    assert table["worst_triple_cosine"][2] == pytest.approx(cosine)


def test_a_candidate_that_cannot_be_fitted_gets_a_note(result):
    assert result.table["note"][3].startswith("not fitted: n_components=500 is too many")
    assert np.isnan(result.table["cv_score"][3])
    assert result.models[3] is None


def test_it_prints_and_pickles(result):
    lines = repr(pickle.loads(pickle.dumps(result))).splitlines()
    assert [line[0] for line in lines[:5]] == [" ", " ", " ", "*", " "]
    assert max(map(len, lines)) <= 110
    assert result.to_frame().shape == (4, len(result.table))
    assert result._repr_html_().count("<tr") == 5


def test_labels_stay_text_in_html():
    X = make_fluorescence((6, 7, 5), 1, as_dataarray=True)[0].rename(sample='<b>"$x$')
    page = compare_ranks(Tucker3(), X, [1, (9, 3, 3)], cv=2)._repr_html_()
    assert "&lt;b&gt;&quot;<span>$</span>x" in page
    assert "<b>" not in page


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_warnings_become_notes_on_any_backend(backend):
    X = make_parafac((8, 7, 6), 2, noise=0.3)[0]
    with parallel_config(backend), warnings.catch_warnings(record=True) as escaped:
        filters = list(warnings.filters)
        result = compare_ranks(PARAFAC(n_init=1, max_iter=1), X, [2], cv=3, n_jobs=2)
        assert warnings.filters == filters
    assert result.table["note"] == ["not converged; not converged in 3 of 3 splits"]
    assert "max_iter=1" in repr(result)
    assert escaped == []


def test_other_warnings_pass_through(low_rank):
    def grumble(X):
        warnings.warn("not ours", UserWarning, stacklevel=1)
        return X

    with pytest.warns(UserWarning, match="not ours"):
        compare_ranks(make_pipeline(FunctionTransformer(grumble), QUICK), low_rank, [1], cv=2)


@pytest.mark.parametrize("cv", [KFold(3), LeaveLevelsOut(3, mode=1), CaseDeletion(3)], ids=repr)
def test_a_pipeline_scores_as_in_a_search(array, cv):
    pipeline = make_pipeline(MultiwayScaler(scale=2), QUICK)
    search = GridSearchCV(pipeline, {"parafac__n_components": [1, 2]}, cv=cv, refit=False)
    search.fit(array if isinstance(cv, KFold) else as_cells(array))
    result = compare_ranks(pipeline, array, 2, cv=cv)
    np.testing.assert_allclose(result.table["cv_score"], search.cv_results_["mean_test_score"])
    assert "largest candidate" in repr(result)


def test_flattened_samples_and_foreign_steps(low_rank):
    flat, model = low_rank.reshape(12, -1), Tucker3(sample_shape=(10, 8))
    for rule in ("best_supported", "one_standard_error"):
        expected = compare_ranks(Tucker3(), low_rank, [1], rule=rule).table["press"]
        assert compare_ranks(model, flat, [1], rule=rule).table["press"] == pytest.approx(expected)
    pipeline = make_pipeline(StandardScaler(with_std=False), model)
    assert compare_ranks(pipeline, flat, [1], rule=rule).cv.startswith("LeaveLevelsOut")
    assert compare_ranks(pipeline, flat, 3).best_n_components == 2
    with pytest.raises(ValueError, match="cannot take cells"):
        compare_ranks(pipeline, flat, [1], cv=CaseDeletion())


def test_tucker_hull_and_w():
    X, _ = make_tucker((12, 10, 8), (3, 2, 2))
    result = compare_ranks(Tucker3(), X, admissible_sizes((4, 3, 3)), cv=SingleFit())
    table, sizes = result.table, result.table["n_components"]
    assert result.best_n_components == sizes[np.nanargmax(table["scree_ratio"])] == (3, 2, 2)
    points = np.column_stack([table["n_parameters"], table["explained_variance"]])
    hull = ConvexHull(points)
    upper = hull.simplices[hull.equations[:, 1] > 0]
    assert set(np.flatnonzero(table["on_hull"])) == set(upper.ravel())
    row, rival = sizes.index((3, 3, 2)), sizes.index((3, 2, 2))
    press, counts = table["press"], table["n_parameters"]
    gain = (press[rival] - press[row]) / (counts[row] - counts[rival])
    assert table["w"][row] == pytest.approx(gain * (X.size - counts[row]) / press[row])


def test_a_diagnostic_that_does_not_hold_is_left_out_with_the_reason(low_rank):
    model = PARAFAC(constraints={1: "orthogonal"}, n_init=1)
    result = compare_ranks(model, low_rank, [1], cv=2)
    assert np.isnan(result.table["loo_score"][0])
    assert "free or 'nonnegative'" in result.messages[0][0]
    with pytest.raises(ValueError, match="free or 'nonnegative'"):
        compare_ranks(model, low_rank, [1], cv=SingleFit())


@pytest.mark.parametrize("estimator", [DTLDInitializer(), Tucker1(), Tucker1(mode=1)], ids=repr)
def test_models_that_cannot_bridge_crossings_are_judged_on_samples(array, estimator):
    result = compare_ranks(estimator, array, 3, rule="one_standard_error")
    assert (result.best_n_components, result.split_scores.shape) == (2, (3, 5))


def test_tucker1_refuses_crossed_levels(array):
    with pytest.raises(ValueError, match="Use LeaveLevelsOut or CaseDeletion"):
        compare_ranks(Tucker1(), array, 3, cv=LeaveCrossedLevelsOut())


@pytest.mark.parametrize("estimator", [PARAFAC(n_init=1), Tucker2()], ids=repr)
def test_units_and_containers_change_nothing(low_rank, estimator):
    expected = compare_ranks(estimator, low_rank, 2, cv=3).table["w"]
    for X in (low_rank * 1e200, low_rank * 1e-200, as_cells(low_rank)):
        assert compare_ranks(estimator, X, 2, cv=3).table["w"] == pytest.approx(expected, rel=1e-3)


def test_verbose_shows_one_bar(low_rank, capsys):
    compare_ranks(Tucker3(), low_rank, 2, cv=2, verbose=True)
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("estimator", "sizes", "message"),
    [
        (QUICK, [], "must list"),
        (QUICK, [0, 1], "positive integer"),
        (QUICK, [(2, 2, 2)], "positive integer"),
        (QUICK, range(1, 10**12), "must list"),
        (PARAFAC(solver="x"), [1], "solver must be"),
        (make_pipeline(QUICK, Ridge()), [1], "ends in one"),
    ],
)
def test_bad_input(low_rank, estimator, sizes, message):
    with pytest.raises(ValueError, match=message):
        compare_ranks(estimator, low_rank, sizes)


def test_a_fit_for_each_of_many_cells_is_refused():
    with pytest.raises(ValueError, match="SingleFit"):
        compare_ranks(QUICK, np.ones((40, 40, 40)), [1], cv=CaseDeletion(None))
