import pickle
from functools import reduce

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    ShuffleSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

from skmultiway.datasets import make_calibration, make_parafac
from skmultiway.exceptions import MissingDataWarning, MultiwayError, UniquenessWarning
from skmultiway.preprocessing import ScatterMasker
from skmultiway.regression import NPLSRegression


@pytest.fixture
def small():
    return make_calibration((24, 12, 8), 3)


def dense_npls(X, Y, n_components, new):
    """The alternating algorithm, with every product written out as a Kronecker product."""
    shape, mean = X.shape[1:], X.mean(axis=0).ravel()
    flat, centred = X.reshape(len(X), -1) - mean, Y - Y.mean(axis=0)
    weights, left = [], centred
    for _ in range(n_components):
        best = []
        for seed in range(2):
            rng = np.random.default_rng(seed)
            q, w = rng.normal(size=Y.shape[1]), [rng.normal(size=(n, 1)) for n in shape]
            for _ in range(40):
                for m, n in enumerate(shape):
                    others = reduce(np.kron, [*w[:m], np.eye(n), *w[m + 1 :]])
                    w[m] = (others.T @ flat.T @ left @ q)[:, None]
                    w[m] /= np.linalg.norm(w[m])
                q = left.T @ flat @ reduce(np.kron, w)[:, 0]
            best.append((q @ q, reduce(np.kron, w)[:, 0]))
        weights.append(max(best, key=lambda pair: pair[0])[1])
        W = np.transpose(weights)
        B = W @ np.linalg.solve(W.T @ flat.T @ flat @ W, W.T @ flat.T @ centred)
        left = centred - flat @ B
    return (new.reshape(len(new), -1) - mean) @ B + Y.mean(axis=0)


@pytest.mark.parametrize("y_shape", [(30,), (30, 3)])
@pytest.mark.parametrize("n_components", [1, 4, 9])
def test_a_matrix_gives_ordinary_pls(y_shape, n_components):
    rng = np.random.default_rng(0)
    X, y, new = rng.normal(3, size=(30, 9)), rng.normal(5, size=y_shape), rng.normal(size=(5, 9))
    ours = NPLSRegression(n_components).fit(X, y)
    theirs = PLSRegression(n_components, scale=False, tol=1e-24, max_iter=9999).fit(X, y)
    np.testing.assert_allclose(ours.predict(new), theirs.predict(new), atol=1e-9)
    np.testing.assert_allclose(ours.coef_, theirs.coef_.squeeze(), atol=1e-9)


@pytest.mark.parametrize("shape", [(25, 6, 5), (25, 5, 4, 3), (25, 6, 1, 4)])
@pytest.mark.parametrize("n_targets", [1, 2])
def test_arrays_agree_with_the_dense_algorithm(shape, n_targets):
    X, factors = make_parafac(shape, 3, noise=0.2)
    Y = factors[0][:, :n_targets] + 2
    model = NPLSRegression(3).fit(X[:20], Y[:20])
    expected = dense_npls(X[:20], Y[:20], 3, X[20:])
    np.testing.assert_allclose(model.predict(X[20:]), expected, atol=1e-4 * Y.std())
    assert model.coef_.shape == (n_targets, *shape[1:])
    by_hand = X[20:].reshape(5, -1) @ model.coef_.reshape(n_targets, -1).T + model.intercept_
    np.testing.assert_allclose(by_hand, expected, atol=1e-4 * Y.std())
    np.testing.assert_allclose(model.transform(X[:20]), model.factors_[0], atol=1e-10)


@pytest.mark.parametrize("holes_in_training", [True, False])
def test_missing_cells_cost_little_accuracy(holes_in_training):
    X, y = make_calibration((60, 20, 10), 3)
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    holed[40:45, :8] = np.nan
    whole = NPLSRegression(3).fit(X[:40], y[:40])
    model = NPLSRegression(3).fit(holed[:40], y[:40]) if holes_in_training else whole
    error = np.std(model.predict(holed[40:]) - y[40:])
    assert error < 2.5 * np.std(whole.predict(X[40:]) - y[40:]) < 0.1 * y.std()
    masked = np.ma.array(np.nan_to_num(holed[40:], nan=-999), mask=np.isnan(holed[40:]))
    np.testing.assert_array_equal(model.predict(masked), model.predict(holed[40:]))


def test_a_level_and_a_sample_without_cells_are_left_out(small):
    X, y = small
    holed = X.copy()
    holed[3] = holed[:, 5] = np.nan
    with pytest.warns(MissingDataWarning, match="Levels (3 of mode 0|5 of mode 1) have no"):
        model = NPLSRegression(3).fit(holed, y)
    cut = np.delete(X, 5, axis=1)
    expected = NPLSRegression(3).fit(np.delete(cut, 3, axis=0), np.delete(y, 3))
    np.testing.assert_allclose(model.predict(X), expected.predict(cut))
    assert not model.coef_[5].any()
    with pytest.warns(MissingDataWarning, match="results are NaN"):
        assert np.isnan(model.predict(holed)).tolist() == [i == 3 for i in range(24)]


@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        (lambda X: X * 1e150, 1e-9),
        (lambda X: X * 1e-150, 1e-9),
        (lambda X: X.astype(np.float32) * np.float32(1e20), 1e-4),
        (np.asfortranarray, 1e-9),
        (lambda X: X.swapaxes(1, 2), 1e-9),
    ],
)
def test_units_and_layout_change_no_prediction(small, change, tolerance):
    X, y = small
    changed = change(X)
    changed.flags.writeable = False
    found = NPLSRegression(3).fit(changed, y).predict(changed)
    np.testing.assert_allclose(found, NPLSRegression(3).fit(X, y).predict(X), atol=tolerance)


def test_flattened_samples(small):
    X, y = small
    flat = NPLSRegression(3, sample_shape=(12, 8)).fit(X.reshape(24, -1), y)
    np.testing.assert_allclose(flat.coef_, NPLSRegression(3).fit(X, y).coef_)


def test_surplus_components_are_zero():
    X, factors = make_parafac((10, 6, 5), 1, noise=0)
    with pytest.warns(UniquenessWarning, match="After 1 components"):
        model = NPLSRegression(3).fit(X, factors[0][:, 0])
    np.testing.assert_allclose(model.predict(X), factors[0][:, 0])


def test_bad_input_is_refused(small):
    X, y = small
    for given, message in [
        ((np.zeros_like(X), y), "all zeros"),
        ((X * np.nan, y), "no observed cell"),
        ((X * np.inf, y), "infinity"),
        ((X, y[1:]), "24 samples, but y has shape"),
        ((X, np.where(np.arange(24) == 4, np.nan, y)), "for samples 4"),
        ((X, np.ma.array(y, mask=np.arange(24) == 4)), "for samples 4"),
        ((X[:2], y[:2]), "too many"),
        ((da.from_array(X), y), "Dask"),
    ]:
        with pytest.raises(ValueError, match=message):
            NPLSRegression(3).fit(*given)
    with pytest.raises(ValueError, match="swapped"):
        NPLSRegression().fit(X, y).predict(X.swapaxes(1, 2))


def test_labels_in_a_search_over_a_pipeline():
    X, y = make_calibration((24, 26, 13), 3, as_dataarray=True)
    y = pd.Series(y, X["sample"].values)
    grid = {"nplsregression__n_components": [1, 4]}
    search = GridSearchCV(make_pipeline(ScatterMasker(), NPLSRegression()), grid, cv=3).fit(X, y)
    assert search.best_score_ > 0.99
    model = pickle.loads(pickle.dumps(search.best_estimator_[-1]))
    assert model.mode_names_ == X.dims
    with pytest.raises(ValueError, match="emission"):
        model.predict(X.assign_coords(emission=X.emission + 5))
    with pytest.raises(ValueError, match="another order"):
        model.fit(X, y[::-1])


def test_the_colour_of_sugar_is_predicted_about_as_by_unfolded_pls(load_npz):
    arrays, cv = load_npz("sugar"), KFold(3, shuffle=True, random_state=0)
    X, y = arrays["X"], arrays["y"][:, 0]
    ours = cross_val_predict(NPLSRegression(6), X, y, cv=cv)
    theirs = cross_val_predict(PLSRegression(6, scale=False), X[:, ~np.isnan(X[0])], y, cv=cv)
    assert np.std(ours - y) < 1.1 * np.std(theirs - y) < 0.6 * y.std()


@pytest.mark.parametrize("names", [np.arange(100, 124), np.arange(24)], ids=["numbers", "counts"])
def test_a_shuffled_y_with_numbers_as_labels_is_refused_in_every_fold(small, names):
    X, y = small
    X = xr.DataArray(X, {"sample": names}, ("sample", "a", "b"))
    shuffled = pd.Series(y, names).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="All the 3 fits failed"):
        cross_val_score(NPLSRegression(3), X, shuffled, cv=3)


@pytest.mark.parametrize(
    "names", [np.arange(1, 25), np.arange(24) * 7 + 900, list(map(str, range(24, 0, -1)))]
)
def test_the_row_numbers_of_a_table_are_no_labels(small, names):
    X, y = small
    if isinstance(names[0], str):
        names = [f"s{name}" for name in names]
    labelled, cv = (
        xr.DataArray(X, {"sample": names}, ("sample", "a", "b")),
        ShuffleSplit(3, random_state=0),
    )
    found = cross_val_score(NPLSRegression(3), labelled, pd.Series(y), cv=cv, error_score="raise")
    np.testing.assert_array_equal(found, cross_val_score(NPLSRegression(3), X, y, cv=cv))


def test_the_columns_of_y_are_matched_by_label(small):
    X, y = small
    table = pd.DataFrame({"colour": y, "ash": -(y**2)})
    model = NPLSRegression(3).fit(X, table)
    assert model.score(X, table[["ash", "colour"]]) == pytest.approx(
        r2_score(table, model.predict(X))
    )
    with pytest.raises(MultiwayError, match="ash"):
        model.score(X, table.rename(columns={"ash": "Ash"}))


def test_the_remedies_for_classes_and_for_a_multiway_y_work(small):
    X, y = small
    classes = pd.Series(np.where(y > np.median(y), "high", "low"), dtype="category")
    with pytest.raises(MultiwayError, match="get_dummies"):
        NPLSRegression().fit(X, classes)
    assert NPLSRegression().fit(X, pd.get_dummies(classes)).predict(X).shape == (24, 2)
    with pytest.raises(MultiwayError, match=r"np.reshape\(y, \(len\(y\), -1\)\)"):
        NPLSRegression().fit(X, X[:, :2, :2])


def test_a_sample_that_lacks_the_cells_which_predict_is_named():
    rng = np.random.default_rng(0)
    amounts, left = rng.uniform(size=(40, 2)), np.arange(12) < 6
    X = np.einsum("ir,rj,k->ijk", amounts, [left, ~left], np.linspace(1, 2, 5))
    X += 0.01 * rng.standard_normal(X.shape)
    model, new = NPLSRegression(2).fit(X, amounts[:, 0]), X[:3].copy()
    new[1, 6:] = np.nan  # only the interferent is there
    np.testing.assert_allclose(model.predict(new), amounts[:3, 0], atol=0.02)
    new[2, :6] = np.nan
    with pytest.warns(MissingDataWarning, match="Samples 2 lack the cells"):
        model.predict(new)
