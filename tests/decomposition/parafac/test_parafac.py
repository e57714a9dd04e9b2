"""PARAFAC against published fits, peers and dense formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, nnls
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from skmultiway import PARAFAC, DTLDInitializer
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.exceptions import MultiwayWarning
from skmultiway.metrics import factor_match_score

# Two fits that stop when the loss changes by less than tol agree to about the square root of tol.
SAME_FIT = 1e-5


def dense(factors):
    return np.einsum("ir,jr,kr->ijk", *factors)


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.DegeneracyWarning")
@pytest.mark.filterwarnings("ignore:X has exact zeros")
@pytest.mark.parametrize(
    ("each_path", "row"),
    [("compiled", row) for row in range(16)]
    + [
        pytest.param("numpy", row, marks=[pytest.mark.slow] * (row in (5, 7, 8, 11, 14, 15)))
        for row in range(16)
    ],
    indirect=["each_path"],
)
def test_default_call_meets_the_best_known_fit(each_path, row, best_fits, load_array):
    rows = [fit for fit in best_fits if fit["model"] == "PARAFAC"]
    assert len(rows) == 16
    best = rows[row]
    X = load_array(best["data"], best["prepare"])
    model = PARAFAC(best["n_components"], constraints=best["constraints"]).fit(X)
    assert model.sse_ <= best["sse"] * (1 + 1e-6)
    assert model.sse_ == pytest.approx(np.nansum((X - model.reconstruct()) ** 2), rel=1e-8)
    assert (np.diff(model.loss_curve_) <= 0).all()
    assert model.loss_curve_[-1] == model.sse_ == pytest.approx(model.start_losses_.min(), rel=1e-9)
    assert len(model.loss_curve_) == model.n_iter_


@pytest.mark.parametrize("Estimator", [PARAFAC, DTLDInitializer])
def test_pipeline_clone_pickle_and_set_output(Estimator):
    X, truth = make_fluorescence(n_components=3, noise=0.01)
    y = truth[0][:, 0]
    pipeline = clone(make_pipeline(Estimator(3), Ridge(alpha=1e-9))).set_output(transform="pandas")
    pipeline.fit(X[:12], y[:12])
    assert pipeline.score(X[12:], y[12:]) > 0.99
    name = Estimator.__name__.lower()
    assert list(pipeline[0].transform(X).columns) == [f"{name}{r}" for r in range(3)]
    stored = pickle.dumps(pipeline)
    assert b"skmultiway.decomposition._" not in stored
    assert b"skmultiway._" not in stored
    assert_allclose(pickle.loads(stored).predict(X), pipeline.predict(X), atol=1e-10)


def test_flattened_samples_after_an_ordinary_step(low_rank):
    flat = low_rank.reshape(12, -1)
    pipeline = make_pipeline(Normalizer(), PARAFAC(2, sample_shape=(10, 8))).fit(flat)
    direct = PARAFAC(2).fit(low_rank / np.linalg.norm(flat, axis=1)[:, None, None])
    assert_allclose(pipeline.transform(flat), direct.factors_[0], atol=SAME_FIT)
    assert pipeline[-1].inverse_transform(direct.factors_[0]).shape == flat.shape


@pytest.mark.parametrize("Estimator", [PARAFAC, DTLDInitializer])
def test_convention_and_tensorly(Estimator):
    import tensorly

    X, _ = make_parafac((9, 8, 7, 6), 3, noise=0.05)
    model = Estimator(3).fit(X)
    for factor in model.factors_[1:]:
        assert_allclose(np.linalg.norm(factor, axis=0), 1)
        assert (factor.max(axis=0) >= -factor.min(axis=0)).all()
    sizes = (model.factors_[0] ** 2).sum(axis=0)
    assert (np.diff(sizes) < 0).all()
    assert_allclose(model.explained_variance_ratio_, sizes / (X**2).sum())
    assert_allclose(tensorly.cp_to_tensor((None, model.factors_)), model.reconstruct(), atol=1e-12)
    assert_allclose(model.inverse_transform(model.factors_[0]), model.reconstruct(), atol=1e-12)
    assert_allclose(np.linalg.norm(model.components_, axis=1), 1)
    assert model.explained_variance_ == pytest.approx(1 - model.sse_ / (X**2).sum())


@pytest.mark.parametrize("solver", ["auto", "als", "lm"])
@pytest.mark.parametrize(
    "init", ["dtld", "svd", "random", DTLDInitializer(method="slabs")], ids=str
)
@pytest.mark.parametrize("shape", [(9, 8, 7), (30, 25, 20), (6, 5, 4, 5), (4, 3, 4, 3, 3)])
def test_exact_arrays_are_fitted_to_rounding(shape, init, solver):
    X, truth = make_parafac(shape, 3, noise=0)
    model = PARAFAC(3, init=init, n_init=3, solver=solver).fit(X)
    assert model.converged_
    assert 0 <= model.sse_ < 1e-20 * (X**2).sum()
    assert factor_match_score(model, truth) > 1 - 1e-9


@pytest.mark.parametrize("constraints", [None, "nonnegative"])
@pytest.mark.parametrize("solver", ["als", "lm"])
@pytest.mark.parametrize("weight_shape", [(6, 5, 4), (5, 4), (6, 1, 1)])
def test_weighted_fit_is_a_minimum_for_scipy(low_rank, weight_shape, solver, constraints):
    rng = np.random.default_rng(0)
    X = low_rank[:6, :5, :4] - 0.02
    X[1, 2, 3] = np.nan
    weights = rng.uniform(0.1, 5, weight_shape)
    model = PARAFAC(2, solver=solver, constraints=constraints).fit(X, cell_weight=weights)

    def residuals(parameters):
        factors = np.split(parameters.reshape(-1, 2), [6, 11])
        return np.nan_to_num(np.sqrt(weights) * (X - dense(factors))).ravel()

    start = np.vstack(model.factors_).ravel()
    assert model.sse_ == pytest.approx((residuals(start) ** 2).sum(), rel=1e-9)
    bounds = (0 if constraints else -np.inf, np.inf)
    peer = least_squares(residuals, start + 0.01, bounds=bounds, ftol=1e-14, gtol=1e-14)
    assert model.sse_ <= 2 * peer.cost * (1 + 1e-8)


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_the_unit_of_the_weights_does_not_matter(low_rank, unit):
    weights = np.linspace(1, 3, 8)
    plain, scaled = (PARAFAC(2).fit(low_rank, cell_weight=u * weights) for u in (1, unit))
    assert_allclose(scaled.reconstruct(), plain.reconstruct(), atol=SAME_FIT)
    assert scaled.sse_ / unit == pytest.approx(plain.sse_)


def test_zero_weight_is_a_missing_cell(low_rank):
    weights = (np.random.default_rng(0).uniform(size=low_rank.shape) > 0.2).astype(float)
    weighted = PARAFAC(2).fit(low_rank + 1e6 * (1 - weights), cell_weight=weights)
    missing = PARAFAC(2).fit(np.where(weights > 0, low_rank, np.nan))
    assert_allclose(weighted.reconstruct(), missing.reconstruct(), atol=SAME_FIT)


@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_transform_and_score_against_deletion(low_rank, constraints):
    model = PARAFAC(2, constraints=constraints).fit(low_rank[:8])
    new = low_rank[8:].copy()
    new[0] = model.inverse_transform([[1.0, -0.4]])[0] + 0.01 * new[1]
    new[np.random.default_rng(0).uniform(size=new.shape) < 0.2] = np.nan

    def regress(y, cells):
        design = model.components_.T[cells]
        if constraints:
            return nnls(design, y[cells])[0]
        return np.linalg.lstsq(design, y[cells], rcond=None)[0]

    press = 0
    for y, scores in zip(new.reshape(4, -1), model.transform(new), strict=True):
        cells = np.flatnonzero(~np.isnan(y))
        assert_allclose(scores, regress(y, cells), atol=1e-8)
        for cell in cells:
            press += (y[cell] - regress(y, cells[cells != cell]) @ model.components_[:, cell]) ** 2
    assert model.score(new) == pytest.approx(1 - press / np.nansum(new**2), abs=1e-9)


def test_max_iter_zero_keeps_the_given_factors(low_rank):
    rng = np.random.default_rng(0)
    init = [rng.standard_normal((n, 2)) for n in low_rank.shape]
    model = PARAFAC(2, init=init, max_iter=0).fit(low_rank)
    assert_allclose(model.reconstruct(), dense(init), atol=1e-12)
    assert model.sse_ == pytest.approx(((low_rank - dense(init)) ** 2).sum())
    assert model.n_iter_ == 0
    with pytest.raises(ValueError, match="does not obey"):
        PARAFAC(2, init=init, max_iter=0, constraints="nonnegative").fit(low_rank)


def test_n_jobs_does_not_change_the_answer():
    X, _ = make_fluorescence((20, 30, 20), 3, noise=0.1, scatter=True)
    one, two = (PARAFAC(3, n_init=70, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    # Rounding can decide when a start is given up, so only the winner's loss is pinned.
    assert one.start_losses_.shape == two.start_losses_.shape == (70,)
    assert one.sse_ == pytest.approx(two.sse_, rel=1e-8)
    assert_allclose(one.factors_[1], two.factors_[1], atol=10 * SAME_FIT)  # with 10% noise


def test_verbose_shows_one_bar(low_rank, capsys):
    PARAFAC(2, n_init=40, verbose=True).fit(low_rank)
    assert "40/40" in capsys.readouterr().err
    PARAFAC(2).fit(low_rank)
    assert capsys.readouterr() == ("", "")


def test_goes_on_where_the_direct_start_does_not_apply():
    rng = np.random.default_rng(0)
    X = dense([rng.standard_normal((n, 5)) for n in (9, 4, 4)])
    assert PARAFAC(5).fit(X).explained_variance_ > 1 - 1e-12
    with pytest.warns(MultiwayWarning, match="has only 4.*goes on from other starts"):
        assert PARAFAC(5, init=DTLDInitializer()).fit(X).explained_variance_ > 1 - 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_scatter_does_not_trap_the_default_call(seed):
    X, truth = make_fluorescence((40, 60, 30), 5, noise=0.02, scatter=True, random_state=seed)
    from_truth = PARAFAC(5, constraints="nonnegative", init=truth).fit(X)
    assert PARAFAC(5, constraints="nonnegative").fit(X).sse_ <= from_truth.sse_ * (1 + 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_components": 0}, "n_components must be an integer"),
        ({"n_components": 2.5}, "n_components must be an integer"),
        ({"n_components": 10**6}, "too many"),
        ({"init": "nvecs"}, "init must be one of"),
        ({"init": [np.ones((12, 2))]}, r"shapes \[\(12, 2\), \(10, 2\), \(8, 2\)\]"),
        ({"n_init": 0}, "n_init must be"),
        ({"n_init": 10**9}, "n_init must be"),
        ({"solver": "sgd"}, "solver must be one of"),
        ({"solver": "lm", "constraints": {1: "unimodal"}}, "no constraint but"),
        ({"max_iter": -1}, "max_iter must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"random_state": "seed"}, "random_state must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"sample_shape": (8, 10)}, "sample_shape"),
    ],
)
def test_bad_arguments(low_rank, arguments, message):
    with pytest.raises(ValueError, match=message):
        PARAFAC(**arguments).fit(low_rank)


@pytest.mark.parametrize("weights", [-1.0, 1e200, np.nan, np.ones(12), np.zeros(8)])
def test_bad_weights(low_rank, weights):
    with pytest.raises(ValueError, match="weight"):
        PARAFAC().fit(low_rank, cell_weight=weights)


def test_a_component_at_zero_gets_another_chance():
    X, truth = make_fluorescence((12, 20, 14), 3, noise=0.01)
    start = [factor.copy() for factor in truth]
    start[0][:, 2] = 0
    X[:, -1] = -X.max()  # loadings on this level alone cannot grow
    start[1][:, 2] = np.arange(20) == 19
    stuck = PARAFAC(2, constraints="nonnegative").fit(X)
    model = PARAFAC(3, constraints="nonnegative", init=start).fit(X)
    assert model.sse_ < stuck.sse_
    assert factor_match_score(model.factors_[::2], truth[::2]) > 0.99
