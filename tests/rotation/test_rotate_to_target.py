import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orthogonal_procrustes
from scipy.stats import ortho_group
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, Tucker1, Tucker2, Tucker3
from skmultiway.datasets import make_tucker
from skmultiway.inspection import influence
from skmultiway.preprocessing import MultiwayScaler
from skmultiway.rotation import rotate, rotate_to_target

X = make_tucker((12, 14, 8), (4, 4, 3))[0]
MODELS = [Tucker3((4, 4, 3)).fit(X), Tucker2((4, 3)).fit(X), Tucker1(3, mode=1).fit(X)]


@pytest.mark.parametrize("oblique", [False, True])
@pytest.mark.parametrize("unspecified", [0, 0.5])
@pytest.mark.parametrize("seed", range(6))
def test_a_known_rotation_is_found(seed, unspecified, oblique):
    model, rng = MODELS[seed % 3], np.random.default_rng(seed)
    size = model.core_.shape[1]
    turn = rng.standard_normal((size, size)) if oblique else ortho_group.rvs(size, random_state=rng)
    turn[:, 0] *= np.sign(np.linalg.det(turn)) * (-1) ** seed  # every other one reflects
    truth = model.factors_[1] @ turn
    hidden = rng.random(truth.shape).argsort(axis=0) < unspecified * len(truth)
    rotated = rotate_to_target(model, 1, np.where(hidden, np.nan, truth), oblique=oblique)
    assert_allclose(rotated.factors_[1], truth, atol=1e-10)
    assert_allclose(
        rotated.core_, np.einsum("ab,ibk->iak", np.linalg.inv(turn), model.core_), atol=1e-8
    )
    assert_allclose(rotated.reconstruct(), model.reconstruct(), atol=1e-10)
    assert_allclose(
        rotated.inverse_transform(rotated.transform(X)),
        model.inverse_transform(model.transform(X)),
        atol=1e-8,
    )
    assert rotated.score(X) == pytest.approx(model.score(X))
    if model.factors_[0] is None:
        assert_allclose(rotated.transform(X), rotated.core_.reshape(12, -1), atol=1e-8)


@pytest.mark.parametrize("oblique", [False, True])
def test_zeros_alone_find_a_simple_structure(oblique):
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.2, 1, (9, 3)) * np.repeat(np.eye(3), 3, axis=0)
    truth = np.vstack([truth, rng.uniform(size=(2, 3)) * oblique])
    truth /= np.linalg.norm(truth, axis=0)
    model = Tucker2(3).fit(np.einsum("iqr,jq->ijr", rng.standard_normal((6, 3, 4)), truth))
    rotated = rotate_to_target(model, 1, np.where(truth, np.nan, 0), oblique=oblique)
    assert_allclose(rotated.factors_[1], truth, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_no_other_rotation_is_nearer_to_a_target_out_of_reach(seed):
    rng, loadings = np.random.default_rng(seed), MODELS[2].factors_[1]
    target = rng.standard_normal(loadings.shape)
    whole = rotate_to_target(MODELS[2], 1, target).factors_[1]
    assert_allclose(whole, loadings @ orthogonal_procrustes(loadings, target)[0], atol=1e-12)
    target[rng.random(target.shape) < 0.6] = np.nan
    found = rotate_to_target(MODELS[2], 1, target).factors_[1]
    others = (
        loadings
        @ np.linalg.qr(rng.standard_normal((3000, 3, 3)))[0]
        * rng.choice([-1, 1], (3000, 1, 3))
    )
    assert np.nansum((found - target) ** 2) <= np.nansum((others - target) ** 2, axis=(1, 2)).min()
    gradient = found.T @ np.nan_to_num(found - target)
    assert_allclose(gradient, gradient.T, atol=1e-9)


@pytest.mark.parametrize("level", range(2))
def test_an_axis_through_a_reference_point(level):
    model, target = MODELS[0], np.full((8, 3), np.nan)
    target[level] = 1, 0, 0
    rotated = rotate_to_target(model, 2, target)
    point = model.factors_[2][level]
    assert_allclose(rotated.factors_[2][level], [np.linalg.norm(point), 0, 0], atol=1e-10)
    assert rotated.core_shares().shares.sum() == pytest.approx(model.explained_variance_)


def test_a_target_that_is_met_changes_nothing():
    model = MODELS[0]
    for specified in (np.s_[:, 1], np.s_[3, 1], np.s_[3]):
        target = np.full((14, 4), np.nan)
        target[specified] = model.factors_[1][specified]
        for oblique in (False, True):
            rotated = rotate_to_target(model, 1, target, oblique=oblique)
            assert_allclose(rotated.factors_[1], model.factors_[1], atol=1e-10)


def test_an_oblique_model_is_read_rightly_or_refused():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = Tucker3((4, 4, 3)).fit(gappy)
    target = model.factors_[1] @ np.triu(np.full((4, 4), 1e4))
    oblique = rotate_to_target(model, 1, target, oblique=True)
    oblique = rotate_to_target(oblique, 2, model.factors_[2][:, ::-1])
    assert_allclose(oblique.explained_variance_ratio_, model.explained_variance_ratio_)
    assert_allclose(influence(oblique, gappy).leverage, influence(model, gappy).leverage)
    for call in (oblique.core_shares, lambda: rotate(oblique)):
        with pytest.raises(ValueError, match="rotated obliquely"):
            call()
    back = rotate_to_target(oblique, 1, model.factors_[1])
    assert_allclose(back.core_shares().shares, model.core_shares().shares, atol=1e-12)


def test_a_pipeline_a_labelled_target_and_a_level_without_loadings():
    data = xr.DataArray(
        X.copy(), dims=("sample", "time", "probe"), coords={"probe": list("abcdefgh")}
    )
    pipeline = make_pipeline(MultiwayScaler(), Tucker3(2)).fit(data)
    before = pipeline[-1].factors_[2].copy()
    target = pd.DataFrame(before[:, ::-1], index=list("abcdefgh")).iloc[::-1]
    rotated = rotate_to_target(pipeline, "probe", target)
    assert_allclose(rotated[-1].factors_[2], before[:, ::-1], atol=1e-12)
    assert_allclose(rotated.transform(data), pipeline.transform(data))
    assert_array_equal(pipeline[-1].factors_[2], before)
    with pytest.raises(ValueError, match="levels of mode 2"):
        rotate_to_target(pipeline, "probe", target.rename(index={"a": "z"}))

    data[:, :, 3] = np.nan
    with pytest.warns(UserWarning, match="loadings are NaN"):
        model = Tucker3(2).fit(data.astype(np.float32))
    rotated = rotate_to_target(model, 2, target)
    assert rotated.factors_[2].dtype == np.float32
    assert_allclose(rotated.reconstruct(), model.reconstruct(), atol=1e-5)
    assert len(rotated.component_shares(2)) == 2


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.DegeneracyWarning")
def test_refusals():
    model, ones = MODELS[1], np.ones((14, 4))
    held = Tucker3(2, constraints={1: "nonnegative"}, n_init=1, tol=1e-3).fit(X)
    for arguments, message in [
        ((model, 0, ones), "does not reduce"),
        ((model, 1, ones.T), r"needs the shape \(14, 4\)"),
        ((model, 1, ones * np.nan), "at least one value"),
        ((model, 1, ones * np.inf), "infinite"),
        ((model, 1, ones), "linearly dependent"),
        ((held, 1, held.factors_[1]), "would break the side conditions"),
        ((PARAFAC(1).fit(X), 1, ones), "takes a fitted Tucker1"),
        (
            (make_pipeline(Tucker3(2), LinearRegression()).fit(X, np.arange(12)), 1, ones),
            "unrotated",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            rotate_to_target(*arguments, oblique=True)
    free_mode = rotate_to_target(held, 2, held.factors_[2][:, ::-1])
    assert_allclose(free_mode.reconstruct(), held.reconstruct(), atol=1e-12)
