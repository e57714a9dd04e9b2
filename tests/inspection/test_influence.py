import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, Tucker1, Tucker2, Tucker3
from skmultiway.datasets import load_plastocyanin, make_tucker
from skmultiway.exceptions import MissingDataWarning, MultiwayWarning, UniquenessWarning
from skmultiway.inspection import influence


def parafac_leverages(dense, model, X, weights=1.0):
    factors = [np.nan_to_num(factor) for factor in model.factors_]
    point = dense.join(factors)
    V = dense.jacobian(lambda p: dense.parafac(dense.split(p, factors)), point)
    V = (V * np.sqrt(weights * np.ones(X.shape))[..., None])[~np.isnan(X)]
    return dense.hat_diagonal(V[:, point > 0] if model.constraints else V)


def tucker_leverages(dense, model, X):
    parts = [np.nan_to_num(p) for p in (model.core_, *model.factors_) if p is not None]

    def array(point):
        core, *loadings = dense.split(point, parts)
        return dense.tucker(core, [f if f is None else loadings.pop(0) for f in model.factors_])

    return dense.hat_diagonal(dense.jacobian(array, dense.join(parts))[~np.isnan(X)])


@pytest.mark.parametrize("missing", [0, 0.12])
@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("shape", [(7, 5, 4), (4, 5, 7), (4, 6, 3, 4)])
def test_leverages_match_a_dense_jacobian(dense, fit, shape, rank, missing):
    model, X, _ = fit(shape, rank, missing)
    result = influence(model, X)
    expected, n_parameters = parafac_leverages(dense, model, X)
    assert_allclose(result.leverage[~np.isnan(X)], expected, atol=1e-9)
    assert (np.isnan(result.leverage) == np.isnan(X)).all()
    assert result.n_parameters == n_parameters == rank * (sum(shape) - len(shape) + 1)
    assert np.nansum(result.leverage) == pytest.approx(n_parameters, abs=1e-8)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_every_field_follows_its_definition(dense, fit, nonnegative):
    model, X, extra = fit((6, 8, 5), 3, 0.1, weighted=True, nonnegative=nonnegative)
    result = influence(model, X, **extra)
    h, P = parafac_leverages(dense, model, X, extra["cell_weight"])
    n_bound = sum((factor == 0).sum() for factor in model.factors_)
    assert (n_bound > 0) == nonnegative
    assert result.n_parameters == P == 51 - n_bound
    seen = ~np.isnan(X)
    residuals = X - model.reconstruct()
    e, w = residuals[seen], extra["cell_weight"][seen]
    t = e * np.sqrt(w / (1 - h) / (model.sse_ / (len(e) - P)))
    assert result.n_cells == len(e)
    assert_allclose(result.residuals, residuals, atol=1e-12)
    assert_allclose(result.leverage[seen], h, atol=1e-9)
    assert_allclose(result.deleted_residuals[seen], e / (1 - h), rtol=1e-7)
    assert_allclose(result.studentized_residuals[seen], t, rtol=1e-7)
    assert_allclose(result.cooks_distance[seen], t**2 * h / (P * (1 - h)), rtol=1e-6, atol=1e-12)
    assert result.press == pytest.approx(np.sum(w * (e / (1 - h)) ** 2))
    assert result.predicted_variance == pytest.approx(1 - result.press / np.sum(w * X[seen] ** 2))
    for mode, factor in enumerate(model.factors_):
        squares = np.moveaxis(extra["cell_weight"] * residuals**2, mode, 0)
        assert_allclose(result.level_sse[mode], np.nansum(squares, axis=(1, 2)))
        assert_allclose(result.level_leverage[mode], np.diag(factor @ np.linalg.pinv(factor)))


@pytest.mark.parametrize("missing", [0, 0.08])
@pytest.mark.parametrize(
    ("estimator", "shape"),
    [
        (Tucker3((3, 2, 2)), (7, 6, 5)),
        (Tucker3((2, 3, 3)), (5, 6, 9)),
        (Tucker3((2, 2, 3, 2)), (4, 5, 6, 3)),
        (Tucker2((3, 2)), (7, 6, 5)),
        (Tucker2((2, 3), free_mode=1), (12, 3, 6)),
        (Tucker2((2, 2, 2), free_mode=2), (4, 5, 3, 4)),
        (Tucker1(2, mode=1), (4, 9, 3)),
    ],
    ids=str,
)
def test_tucker_leverages_match_a_dense_jacobian(dense, estimator, shape, missing):
    X, _ = make_tucker(shape, (3,) * len(shape), missing=missing)
    model = estimator.set_params(n_init=1).fit(X)
    result = influence(model, X)
    expected, n_parameters = tucker_leverages(dense, model, X)
    assert_allclose(result.leverage[~np.isnan(X)], expected, atol=1e-8)
    assert result.n_parameters == n_parameters == model._count_parameters(shape)
    assert np.nansum(result.leverage) == pytest.approx(n_parameters)
    assert [len(leverage) for leverage in result.level_leverage] == list(shape)
    assert result.level_sse[1].sum() == pytest.approx(model.sse_)


def test_plastocyanin():
    X = load_plastocyanin()
    result = influence(PARAFAC(1).fit(X), X)
    assert result.leverage[0, 0, 0] == pytest.approx(0.453177, abs=1e-6)
    assert result.press == pytest.approx(0.774314, abs=1e-6)


def test_nfak1a(nfak1a):
    result = influence(*nfak1a)
    assert result.leverage.sum() == pytest.approx(25)
    assert result.leverage.max() == pytest.approx(0.27, abs=0.01)


@pytest.mark.filterwarnings("ignore:X has exact zeros")
def test_dorrit_has_three_samples_of_high_leverage(load_array):
    X = load_array("dorrit")
    result = influence(PARAFAC(4, constraints="nonnegative").fit(X), X)
    assert set(np.argsort(result.level_leverage[0])[-3:]) == {1, 2, 4}


def test_a_zero_component_gives_the_leverages_of_the_singular_jacobian(dense, fit):
    small, X, _ = fit((7, 5, 4), 1)
    rng = np.random.default_rng(0)
    start = [np.c_[f, rng.random(len(f)) * (mode > 0)] for mode, f in enumerate(small.factors_)]
    with pytest.warns(UniquenessWarning):
        model = PARAFAC(2, init=start, max_iter=0).fit(X)
    with pytest.warns(UniquenessWarning, match="singular.* of the model's 28"):
        result = influence(model, X)
    expected, rank = parafac_leverages(dense, model, X)
    assert_allclose(result.leverage.ravel(), expected, atol=1e-9)
    assert result.n_parameters == rank < 28


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.parametrize("estimator", [PARAFAC(2), Tucker3(2), Tucker2(2)], ids=str)
@pytest.mark.parametrize("gap", [False, True])
def test_an_exact_fit_with_a_surplus_component_is_finite(estimator, gap):
    X = np.ones((4, 3, 5))
    X[0, 0, 0] = np.nan if gap else 1
    result = influence(estimator.fit(X), X)
    for field in ("leverage", "deleted_residuals", "studentized_residuals", "cooks_distance"):
        assert np.isfinite(getattr(result, field)[1:]).all()
    assert np.nansum(result.leverage) == pytest.approx(result.n_parameters, abs=1e-3)


@pytest.mark.parametrize("gap", [3e-3, 1e-3])
def test_components_that_all_but_cancel_lose_one_direction_and_no_accuracy(dense, gap):
    rng = np.random.default_rng(0)
    columns = [rng.standard_normal((2, n)) for n in (5, 4, 3)]
    factors = [np.c_[a + gap * b, -a] / gap ** (1 / 3) for a, b in columns]
    X = dense.parafac(factors) + 0.01 * rng.standard_normal((5, 4, 3))
    with pytest.warns(MultiwayWarning):
        model = PARAFAC(2, init=factors, max_iter=0).fit(X)
    with pytest.warns(UniquenessWarning, match="only 19 of the model's 20"):
        result = influence(model, X)
    assert_allclose(result.leverage.ravel(), parafac_leverages(dense, model, X)[0], atol=1e-4)


def test_a_bilinear_model_has_the_leverages_of_principal_components(low_rank):
    X = low_rank[:, :, 0]
    with pytest.warns(UniquenessWarning):
        model = PARAFAC(2).fit(X)
    with pytest.warns(UniquenessWarning, match="only 40"):
        result = influence(model, X)
    U, _, Vt = np.linalg.svd(X)
    rows, columns = (U[:, :2] ** 2).sum(axis=1), (Vt[:2] ** 2).sum(axis=0)
    assert_allclose(result.leverage, 1 - np.outer(1 - rows, 1 - columns), atol=1e-6)


def test_a_cell_of_leverage_one_is_predicted_as_zero(low_rank):
    X = low_rank.copy()
    X[3] = np.nan
    X[3, 1, 2], X[3, 5, 6] = low_rank[3, 1, 2], low_rank[3, 5, 6]
    with pytest.warns(MultiwayWarning, match=r"\(3, 1, 2\), \(3, 5, 6\) have a leverage of 1"):
        result = influence(PARAFAC(2).fit(X), X)
    assert result.leverage[3, 1, 2] == 1
    assert result.deleted_residuals[3, 1, 2] == X[3, 1, 2]
    assert result.studentized_residuals[3, 1, 2] == result.cooks_distance[3, 1, 2] == 0
    assert result.press == pytest.approx(np.nansum(result.deleted_residuals**2))


@pytest.mark.parametrize("mode", [0, 2])
@pytest.mark.parametrize(
    "estimator", [PARAFAC(2, tol=1e-14), Tucker3(2, tol=1e-14), Tucker2(2, tol=1e-14)], ids=str
)
def test_an_unfitted_level_is_as_good_as_absent(low_rank, estimator, mode):
    X = low_rank.copy()
    np.moveaxis(X, mode, 0)[1] = np.nan
    X[1, 1, 1] = 0.5
    with pytest.warns(MissingDataWarning):
        result = influence(estimator.fit(X), X)
    smaller = np.delete(X, 1, axis=mode)
    expected = influence(estimator.fit(smaller), smaller)
    assert_allclose(np.delete(result.leverage, 1, axis=mode), expected.leverage, atol=1e-5)
    assert np.isnan(result.leverage.take(1, axis=mode)).all()
    assert np.isnan([result.level_leverage[mode][1], result.level_sse[mode][1]]).all()
    assert result.press == pytest.approx(expected.press + 0.5**2, rel=1e-5)
