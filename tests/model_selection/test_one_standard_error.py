import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline

from skmultiway import PARAFAC, DTLDInitializer, FixedColumns, Tucker1, Tucker2, Tucker3
from skmultiway.model_selection import one_standard_error


def results(params, scores=None):
    """By default all are within one standard error, and the first is the best."""
    if scores is None:
        scores = np.array([0.8, 0.9]) - 1e-3 * np.arange(len(params))[:, None]
    columns = {f"split{i}_test_score": column for i, column in enumerate(np.transpose(scores))}
    return {"params": params, **columns}


def grid(*sizes, key="n_components"):
    return [{key: size} for size in sizes]


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
def test_amino_over_samples(load_npz):
    amino = load_npz("amino")
    search = GridSearchCV(
        PARAFAC(), {"n_components": [1, 2, 3, 4, 5]}, cv=KFold(5), refit=one_standard_error
    ).fit(amino["X"].astype(float))
    assert search.best_params_ == {"n_components": 3}
    assert search.best_estimator_.sse_ == pytest.approx(1445109.78, abs=0.01)
    correlations = np.corrcoef(amino["y"].T, search.transform(amino["X"]).T)[:3, 3:]
    assert correlations.max(axis=1).min() >= 0.998


@pytest.mark.parametrize(("second", "chosen"), [(0.801, 1), (0.799, 2)])
def test_the_margin_is_the_standard_error_of_the_best(second, chosen):
    # The best has mean 0.9 and SD 0.1 * sqrt(2), so a standard error of 0.1.
    scores = [[0.0, 0.9], [second, second], [0.8, 1.0]]
    assert one_standard_error(results(grid(1, 2, 3), scores)) == chosen


def test_failed_candidates_are_passed_over():
    scores = [[np.nan, 1.0], [-np.inf, 1.0], [0.5, 0.6], [0.5, 0.61]]
    assert one_standard_error(results(grid(1, 2, 3, 4), scores)) == 2
    with pytest.raises(ValueError, match="error_score"):
        one_standard_error(results(grid(1, 2), scores[:2]))


def test_one_split_gives_the_best_but_for_rounding():
    assert one_standard_error(results(grid(1, 2, 3), [[0.9], [0.9001], [0.9]])) == 1
    assert one_standard_error(results(grid(3, 2), [[1.0], [1 - 1e-15]])) == 1


@pytest.mark.parametrize(
    "params",
    [
        grid(10, np.int64(9)),
        grid((2, 4, 4), (3, 2, 2)),
        grid([3, 3, 3, 3], 2),
        grid(3, (3, 3, 2)),
        grid((3, 3), (4, 1)),
        grid(3, 2, key="parafac__n_components"),
        grid(Tucker2(3), PARAFAC(4), key="model"),
        grid(Tucker1(2), Tucker3((4, 4, 4)), key="model"),
        grid(Tucker2((3, 2), free_mode="time"), Tucker2((2, 2), free_mode="time"), key="model"),
        grid(make_pipeline(PARAFAC(3)), make_pipeline(PARAFAC(2)), key="model"),
        grid(PARAFAC(3, init=DTLDInitializer(1)), PARAFAC(2, init=DTLDInitializer(9)), key="m"),
        [{"m": PARAFAC(1), "m__n_components": 3}, {"m__n_components": 2, "m": PARAFAC(5)}],
    ],
)
def test_the_smaller_model_wins_though_it_scores_less(params):
    assert one_standard_error(results(params)) == 1


def test_equal_sizes_go_by_score():
    params = [{"n_components": 2, "ridge__alpha": alpha} for alpha in (1, 2, 3)]
    scores = [[0.8, 0.9], [0.81, 0.9], [0.8, 0.89]]
    assert one_standard_error(results(params, scores)) == 1
    assert one_standard_error(results(grid(1, 2, 3, key="alpha"), scores)) == 1


def test_shape_and_estimator_make_the_count_exact():
    tucker3 = results(grid((2, 3, 3), (3, 3, 2)))
    assert one_standard_error(tucker3, shape=(200, 10, 5)) == 0
    assert one_standard_error(tucker3, shape=(5, 10, 200)) == 1

    # 3 * 7 + 2 * 48 with free samples, against 2 * 8 + 3 * 47; with free times, 5 for 50.
    tucker2 = results(grid((2, 3), (3, 2), key="t__n_components"))
    shape = {"sample": 10, "wavelength": 5, "time": 50}
    pipeline = Pipeline([("t", Tucker2(free_mode="time")), ("ridge", Ridge())])
    assert one_standard_error(tucker2, shape=shape) == 1
    assert one_standard_error(tucker2, shape=shape, estimator=pipeline) == 0

    known = grid(PARAFAC(2), PARAFAC(2, constraints={1: FixedColumns(np.ones((6, 1)))}), key="m")
    assert one_standard_error(results(known)) == 0
    assert one_standard_error(results(known), shape=(7, 6, 5)) == 1


def test_several_metrics_need_a_name():
    several = {key.replace("score", "r2"): value for key, value in results(grid(3, 2)).items()}
    assert one_standard_error(several, metric="r2") == 1
    with pytest.raises(ValueError, match=r"\['r2'\]"):
        one_standard_error(several)
    with pytest.raises(ValueError, match="shape must be"):
        one_standard_error(several, metric="r2", shape=5)
