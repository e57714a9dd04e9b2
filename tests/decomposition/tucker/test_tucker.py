import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skmultiway import Tucker1, Tucker2, Tucker3
from skmultiway.datasets import make_tucker
from skmultiway.decomposition import admissible_sizes

MODELS = [
    Tucker3((3, 3, 2)),
    Tucker2((3, 2)),
    Tucker2((3, 2), free_mode=1),
    Tucker1(3),
    Tucker1(2, mode=2),
]
each_model = pytest.mark.parametrize("estimator", MODELS, ids=repr)

# Two fits that stop when the loss changes by less than tol agree to about the square root of tol.
SAME_FIT = 1e-4


def assert_same_fit(found, expected):
    np.testing.assert_allclose(found, expected, atol=SAME_FIT * np.abs(expected).max())


def simulate(missing=0.0, noise=0.1):
    return make_tucker((12, 10, 8), (3, 3, 2), noise=noise, missing=missing)[0]


def unfold(array, mode):
    return np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def dense(core, factors):
    full = [np.eye(n) if f is None else f for n, f in zip(core.shape, factors, strict=True)]
    return np.einsum("pqr,ip,jq,kr->ijk", core, *full, optimize=True)


def test_the_default_call_meets_the_best_known_fits(best_fits, load_array):
    rows = [row for row in best_fits if row["model"].startswith("Tucker")]
    assert len(rows) == 5
    for row in rows:
        X = load_array(row["data"], row["prepare"])
        model = {"Tucker3": Tucker3, "Tucker2": Tucker2}[row["model"]](row["n_components"]).fit(X)
        assert ((X - model.reconstruct()) ** 2).sum() <= row["sse"] * (1 + 1e-6)


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_tucker1_is_the_truncated_svd(mode):
    X = np.random.default_rng(0).standard_normal((30, 6, 4))
    left, values, _ = np.linalg.svd(unfold(X, mode), full_matrices=False)
    model = Tucker1(3, mode=mode).fit(X)
    np.testing.assert_allclose(np.abs(model.factors_[mode]), np.abs(left[:, :3]), atol=1e-10)
    assert model.sse_ == pytest.approx((values[3:] ** 2).sum(), rel=1e-10)
    np.testing.assert_allclose(model.component_shares(mode), values[:3] ** 2 / (X**2).sum())


def test_four_modes_match_tensorly():
    tensorly = pytest.importorskip("tensorly")
    X = make_tucker((9, 8, 7, 6), (3, 2, 4, 2), noise=0.5)[0]
    peer = tensorly.decomposition.tucker(X, [3, 2, 4, 2], tol=1e-14)
    model = Tucker3((3, 2, 4, 2)).fit(X)
    assert_same_fit(model.reconstruct(), tensorly.tucker_to_tensor(peer))


@pytest.mark.parametrize("missing", [0.0, 0.2])
@each_model
def test_a_fit_is_what_it_reports(estimator, missing):
    X = simulate(missing)
    X[:, :, 0], X[:, 0] = simulate()[:, :, 0], simulate()[:, 0]
    model = clone(estimator).fit(X)
    fitted = dense(model.core_, model.factors_)
    np.testing.assert_allclose(model.reconstruct(), fitted, atol=1e-12)
    assert model.sse_ == pytest.approx(np.nansum((X - fitted) ** 2), rel=1e-10)
    assert model.explained_variance_ == pytest.approx(1 - model.sse_ / np.nansum(X**2))
    assert model.explained_variance_ratio_.sum() == pytest.approx(model.explained_variance_)
    assert model.loss_curve_[-1] == model.sse_ == pytest.approx(model.start_losses_.min())
    assert len(model.loss_curve_) == model.n_iter_
    assert model.converged_
    assert model._orthonormal
    for mode, factor in enumerate(model.factors_):
        if factor is not None:
            np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)
            assert (factor.max(axis=0) == np.abs(factor).max(axis=0)).all()
            gram = unfold(model.core_, mode) @ unfold(model.core_, mode).T
            np.testing.assert_allclose(gram, np.diag(np.sort(np.diag(gram))[::-1]), atol=1e-9)


@pytest.mark.parametrize("missing", [0.0, 0.1])
@each_model
def test_scores_are_each_samples_regression(estimator, missing):
    model = clone(estimator).fit(simulate())
    new = simulate(missing, noise=0.3)[:4]
    patterns = model.components_
    np.testing.assert_allclose(np.linalg.norm(patterns, axis=1), 1)
    scores = model.transform(new)
    for sample, row in zip(new.reshape(4, -1), scores, strict=True):
        seen = ~np.isnan(sample)
        expected = np.linalg.lstsq(patterns.T[seen], sample[seen], rcond=None)[0]
        np.testing.assert_allclose(row, expected, atol=1e-9)
    back = model.inverse_transform(scores)
    np.testing.assert_allclose(back, (scores @ patterns).reshape(new.shape), atol=1e-12)
    np.testing.assert_allclose(
        model.inverse_transform(model.transform(simulate())), model.reconstruct(), atol=1e-4
    )


@each_model
def test_score_deletes_each_cell_in_turn(estimator):
    model = clone(estimator).fit(simulate())
    new = simulate(0.1, noise=0.3)[:2]
    design, press = model.components_.T, 0.0
    for sample in new.reshape(2, -1):
        seen = np.flatnonzero(~np.isnan(sample))
        for cell in seen:
            rest = seen[seen != cell]
            scores = np.linalg.lstsq(design[rest], sample[rest], rcond=None)[0]
            press += (sample[cell] - design[cell] @ scores) ** 2
    assert model.score(new) == pytest.approx(1 - press / np.nansum(new**2))


@each_model
def test_free_parameters_are_the_rank_of_the_jacobian(estimator):
    model = clone(estimator).fit(simulate()[:5, :4, :4])
    parts, columns = [model.core_, *model.factors_], []
    for number, part in enumerate(parts):
        for unit in [] if part is None else np.eye(part.size):
            core, *factors = [*parts[:number], unit.reshape(part.shape), *parts[number + 1 :]]
            columns.append(dense(core, factors).ravel())
    assert estimator._count_parameters((5, 4, 4)) == np.linalg.matrix_rank(np.array(columns), 1e-9)


def test_admissible_sizes_are_those_that_can_be_fitted():
    X = np.random.default_rng(0).standard_normal((2, 5, 5))
    for estimator, maxima, n_free in [(Tucker3, (2, 3, 4), 1), (Tucker2, (3, 5), 2)]:
        fitted = set()
        for index in np.ndindex(maxima):
            sizes = tuple(i + 1 for i in index)
            try:
                estimator(sizes, n_init=1, tol=1e-2).fit(X)
            except ValueError:
                continue
            fitted.add(sizes)
        assert set(admissible_sizes(maxima, n_free_levels=n_free)) == fitted
    for bad in [3, (), (2, 0), (2, 2.5), (10**6,) * 3]:
        with pytest.raises(ValueError, match="maxima"):
            admissible_sizes(bad)


@each_model
def test_pickle_and_pandas_output(estimator):
    X = simulate()
    model = clone(estimator).set_output(transform="pandas").fit(X)
    stored = pickle.dumps(model)
    assert b"_tucker" not in stored
    table = pickle.loads(stored).transform(X)
    pd.testing.assert_frame_equal(table, model.transform(X), rtol=0, atol=1e-10)
    assert table.columns[0] == f"{type(model).__name__.lower()}0"


def test_flattened_samples_in_a_pipeline():
    X = simulate()
    flat = make_pipeline(Tucker2((3, 2), sample_shape=(10, 8))).fit_transform(X.reshape(12, -1))
    assert_same_fit(flat, Tucker2((3, 2)).fit_transform(X))


def test_modes_by_name():
    X = xr.DataArray(simulate(), dims=("person", "scale", "time"))
    named = Tucker2((3, 3), free_mode="time").fit(X)
    assert_same_fit(named.core_, Tucker2((3, 3), free_mode=-1).fit(X.data).core_)
    np.testing.assert_array_equal(named.component_shares("scale"), named.component_shares(1))
    assert Tucker1(2, mode="scale").fit(X).core_.shape == (12, 2, 8)
    with pytest.raises(ValueError, match="'person', 'scale', 'time'"):
        Tucker1(mode="colour").fit(X)


@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_starts_do_not_depend_on_jobs_and_share_one_bar(constraints, capsys):
    from joblib import parallel_config

    X = simulate(0.1) + 3
    serial = Tucker3(2, n_init=3, constraints=constraints).fit(X)
    with parallel_config(backend="threading"):
        parallel = clone(serial).set_params(n_jobs=2, verbose=True).fit(X)
    # Non-negative factors are not unique, but the fitted array is.
    assert_same_fit(parallel.reconstruct(), serial.reconstruct())
    assert parallel.sse_ == pytest.approx(serial.sse_)
    assert serial.start_losses_.shape == (3,)
    assert capsys.readouterr().err.count("0/3") == 1


def test_more_starts_escape_a_local_minimum():
    X = np.zeros((3, 3, 3))
    X[0, 0, 0], X[1, 1, 1] = 2.0, 1.0
    trap = [np.eye(3)[:, 1:2]] * 3
    assert Tucker3(1, init=trap).fit(X).sse_ == pytest.approx(4)
    assert Tucker3(1, init=trap, n_init=30).fit(X).sse_ == pytest.approx(1)
