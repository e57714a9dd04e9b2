"""The splitters and scorers inside scikit-learn's own tools."""

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_validate,
    validation_curve,
)
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, DTLDInitializer, Tucker2, Tucker3, as_cells
from skmultiway.datasets import load_plastocyanin, make_parafac, make_tucker
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    SingleFit,
    one_standard_error,
    press_scorer,
)
from skmultiway.preprocessing import MultiwayScaler

SPLITTERS = [LeaveLevelsOut(3), LeaveLevelsOut(3, mode=2), LeaveCrossedLevelsOut(), CaseDeletion(3)]
surplus_ranks = pytest.mark.filterwarnings(
    "ignore::skmultiway.exceptions.MultiwayWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)


@surplus_ranks
@pytest.mark.parametrize("cv", SPLITTERS, ids=repr)
@pytest.mark.parametrize(
    ("estimator", "sizes"),
    [
        (PARAFAC(n_init=2, max_iter=100), [1, 2, 3]),
        (DTLDInitializer(), [1, 2, 3]),
        (Tucker3(n_init=1, max_iter=30), [(2, 2, 2), (3, 2, 2), (3, 3, 2)]),
        (Tucker2(n_init=1, max_iter=30), [(2, 2), (3, 2), (3, 3)]),
    ],
    ids=["PARAFAC", "DTLD", "Tucker3", "Tucker2"],
)
def test_a_search_finds_the_true_size(estimator, sizes, cv):
    if isinstance(sizes[1], int):
        X, _ = make_parafac((12, 14, 12), 2, missing=0.05)
    else:
        free_mode = 0 if isinstance(estimator, Tucker2) else None
        X, _ = make_tucker((12, 14, 12), sizes[1], free_mode=free_mode, missing=0.05)
    search = GridSearchCV(estimator, {"n_components": sizes}, cv=cv, refit=one_standard_error)
    assert search.fit(as_cells(X)).best_params_ == {"n_components": sizes[1]}
    np.testing.assert_allclose(search.transform(X), search.best_estimator_.transform(as_cells(X)))


@surplus_ranks
@pytest.mark.parametrize(("name", "prepare", "rank"), [("amino", None, 3), ("tongue", "centre", 2)])
def test_crossed_levels_need_every_real_component(load_array, name, prepare, rank):
    # Whether one more component also predicts depends on the local minima of its fits.
    search = GridSearchCV(
        PARAFAC(n_init=4),
        {"n_components": [rank - 1, rank]},
        cv=LeaveCrossedLevelsOut(),
        refit=one_standard_error,
    )
    assert search.fit(as_cells(load_array(name, prepare))).best_params_ == {"n_components": rank}


def test_all_tools_agree_with_a_plain_loop_on_two_workers(low_rank):
    cells, estimator, grid = as_cells(low_rank), PARAFAC(n_init=1), {"n_components": [1, 2]}
    for cv in SPLITTERS[1:]:
        loop = np.array(
            [
                [PARAFAC(n, n_init=1).fit(cells[a]).score(cells[b]) for a, b in cv.split(cells)]
                for n in (1, 2)
            ]
        )
        options = {"cv": cv, "n_jobs": 2}
        for search in (
            GridSearchCV(estimator, grid, refit=one_standard_error, **options),
            RandomizedSearchCV(estimator, grid, n_iter=2, refit=one_standard_error, **options),
        ):
            means = search.fit(cells).cv_results_["mean_test_score"]
            np.testing.assert_allclose(np.sort(means), loop.mean(axis=1))
            assert search.best_estimator_.n_components == 2
        with parallel_config("threading"):
            scores = cross_validate(estimator, cells, **options)["test_score"]
        np.testing.assert_allclose(scores, loop[1])
        curve = validation_curve(
            estimator, cells, None, param_name="n_components", param_range=[1, 2], **options
        )
        np.testing.assert_allclose(curve[1], loop)


@surplus_ranks
@pytest.mark.parametrize("cv", SPLITTERS, ids=repr)
@pytest.mark.parametrize("model", [PARAFAC(2, n_init=2, max_iter=30), Tucker3(2, n_init=2)])
def test_held_out_cells_reach_nothing_in_the_fitted_pipeline(low_rank, cv, model):
    cells = as_cells(low_rank)
    train, test = next(cv.split(cells))
    spoiled = low_rank.copy()
    spoiled.flat[cells.positions[test]] = 1e3 * np.random.default_rng(0).random(len(test))
    np.testing.assert_array_equal(next(cv.split(as_cells(spoiled)))[0], train)
    pipeline = make_pipeline(MultiwayScaler(center=0, scale=1), model)
    clean, dirty = (
        cross_validate(pipeline, as_cells(X), cv=[(train, test)], return_estimator=True)
        for X in (low_rank, spoiled)
    )
    assert abs(clean["test_score"][0] - dirty["test_score"][0]) > 0.1
    for ours, theirs in zip(clean["estimator"][0], dirty["estimator"][0], strict=True):
        np.testing.assert_equal(vars(ours), vars(theirs))  # the same call on the same cells


def test_press_scorer_matches_arboleda():
    X = load_plastocyanin()
    for data in (X, as_cells(X)):
        search = GridSearchCV(
            PARAFAC(), {"n_components": [1]}, cv=SingleFit(), scoring=press_scorer
        )
        assert (1 - search.fit(data).best_score_) * (X**2).sum() == pytest.approx(
            0.774314, abs=1e-6
        )


def test_one_cell_at_a_time_matches_arboleda():
    cells = as_cells(load_plastocyanin())
    scores = cross_validate(PARAFAC(1, n_init=1), cells, cv=CaseDeletion(None))["test_score"]
    assert (1 - scores) @ cells.values**2 == pytest.approx(0.776115, abs=2e-6)


@pytest.mark.parametrize("model", [PARAFAC(2), Tucker3(2)])
def test_press_scorer_sees_a_pipeline_through(low_rank, model):
    scaled = MultiwayScaler(scale=1).fit_transform(low_rank)
    expected = press_scorer(clone(model).fit(scaled), scaled)
    pipeline = make_pipeline(MultiwayScaler(scale=1), model)
    for X in (low_rank, as_cells(low_rank)):
        found = cross_validate(pipeline, X, cv=SingleFit(), scoring=press_scorer)["test_score"]
        assert found == pytest.approx([expected])


def test_press_scorer_refuses_held_out_data(low_rank):
    with pytest.raises(ValueError, match="fitted to"):
        cross_validate(PARAFAC(), low_rank, cv=KFold(2), scoring=press_scorer, error_score="raise")
