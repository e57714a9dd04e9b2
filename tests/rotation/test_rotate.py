import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.stats import ortho_group
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skmultiway import PARAFAC, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway._linalg.mode_products import diagonal_mask
from skmultiway.datasets import make_tucker
from skmultiway.rotation import compare_rotations, rotate, simplicity
from skmultiway.rotation._ascent import Goal, Search, ascend


@pytest.fixture(scope="module")
def X():
    return make_tucker((12, 10, 8), (3, 3, 2), noise=0.2)[0]


@pytest.fixture(scope="module")
def model(X):
    return Tucker3((3, 3, 2)).fit(X)


@pytest.mark.parametrize(
    ("rows", "printed", "best"),
    [
        ([[2.87, -0.12, -0.14, -0.24], [-0.35, 2.85, 0.16, 0.14]], 99.32, 105.181),
        ([[1.188, -0.069, -0.075, -0.917], [-0.089, -0.620, 0.413, -0.101]], 1.8709, 2.17268),
    ],
)
def test_henrions_cores(rows, printed, best):
    model = Tucker3(2).fit(np.reshape(rows, (2, 2, 2)).swapaxes(1, 2))
    assert simplicity(rotate(model)).core_variance == pytest.approx(best, rel=5e-6)
    # The simplest square loadings are the identity, which brings back the printed core.
    as_printed = simplicity(rotate(model, loadings=(0, 1, 2)))
    assert as_printed.core_variance == pytest.approx(printed, rel=5e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loadings": 1, "core": None},
        {"loadings": (1, 2), "criterion": "varimax"},
        {"loadings": 2, "core": "diagonal"},
        {"core": "superdiagonal"},
    ],
    ids=str,
)
@pytest.mark.parametrize("estimator", [Tucker3((3, 3, 2)), Tucker2((3, 2))], ids=repr)
def test_the_copy_is_a_working_model_of_the_same_array(estimator, options, X):
    model = estimator.fit(X)
    before = model.core_.copy()
    rotated = pickle.loads(pickle.dumps(rotate(model, n_init=2, **options)))
    np.testing.assert_array_equal(model.core_, before)
    assert not np.allclose(rotated.core_, before)
    np.testing.assert_allclose(rotated.reconstruct(), model.reconstruct(), atol=1e-10, rtol=0)
    np.testing.assert_allclose(
        rotated.inverse_transform(rotated.transform(X)),
        model.inverse_transform(model.transform(X)),
        atol=1e-10,
    )
    assert rotated.score(X) == pytest.approx(model.score(X))
    squares = (rotated.transform(X) ** 2).sum(axis=0) / (X**2).sum()
    np.testing.assert_allclose(rotated.explained_variance_ratio_, squares, atol=1e-6)
    for factor in rotated.factors_[1:]:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)


@pytest.mark.parametrize(
    "goal",
    [
        Goal([1]),
        Goal([0, 1, 2]),
        Goal([1, 2], diagonal_mask((4, 3, 5), [1, 2])),
        Goal([0], diagonal_mask((4, 3, 5), [0, 1, 2]), [1, 2]),
    ],
)
def test_no_step_lowers_its_criterion(goal):
    for seed in range(5):
        array = np.random.default_rng(seed).standard_normal((4, 3, 5))
        moving = [*goal.modes, *goal.permuted]
        turns = [np.eye(n) if mode in moving else None for mode, n in enumerate(array.shape)]
        values = ascend(array, turns, goal, Search(1, 40, 0.0, 0)).values
        assert np.diff(values).min() > -1e-12 * values[-1]
        assert values[-1] > values[0]


def test_loadings_match_a_search_over_all_angles(model):
    angles = np.linspace(0, np.pi / 2, 5001)
    turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
    squares = np.einsum("ir,rsa->ais", model.factors_[2], turns) ** 2
    quartimax, varimax = (rotate(model, loadings=2, criterion=c) for c in ("quartimax", "varimax"))
    assert simplicity(quartimax).quartimax[2] == pytest.approx((squares**2).sum((1, 2)).max())
    assert (varimax.factors_[2] ** 2).var(axis=0).sum() == pytest.approx(
        squares.var(1).sum(1).max()
    )


def test_slices_are_made_diagonal():
    rng = np.random.default_rng(0)
    B, C = ortho_group.rvs(7, random_state=1)[:, :3], ortho_group.rvs(6, random_state=2)[:, :3]
    X = np.einsum("ir,jr,kr->ijk", rng.standard_normal((9, 3)) + 1, B, C)
    model = Tucker2((3, 3), free_mode=2).fit(X.transpose(1, 2, 0))
    core = rotate(model, core="diagonal").core_
    assert np.abs(core[~np.eye(3, dtype=bool)]).max() < 1e-5
    # A Tucker3 model starts far from it, and its third mode has no say.
    model = rotate(Tucker3(3).fit(X), loadings=(1, 2), core=None)
    rotated = rotate(model, core="diagonal", diagonal_modes=(1, 2))
    assert np.abs(rotated.core_[:, ~np.eye(3, dtype=bool)]).max() < 1e-5
    np.testing.assert_allclose(rotated.factors_[0], model.factors_[0])


@pytest.mark.parametrize("loadings", [(), (0,), (0, 1, 2)])
def test_a_superdiagonal_core_is_found(loadings):
    # Equal sizes leave the principal axes arbitrary; each component has levels of its own.
    blocks = np.kron(np.eye(3), [[0.6], [0.8]])
    X = np.einsum("ir,jr,kr->ijk", blocks, blocks[:, [1, 2, 0]], blocks[::-1])
    model = Tucker3(3, init="random", n_init=1).fit(X)
    core = rotate(model, loadings=loadings, core="superdiagonal").core_
    np.testing.assert_allclose(core, diagonal_mask((3, 3, 3), [0, 1, 2]), atol=1e-5)


@pytest.mark.slow
def test_more_starts_pass_a_local_maximum():
    gains = []
    for X in np.random.default_rng(0).standard_normal((12, 4, 4, 4)):
        model = Tucker3(4).fit(X)
        one, many = (simplicity(rotate(model, n_init=n)).core_variance for n in (1, 10))
        gains.append(many / one)
    assert min(gains) > 1 - 1e-6
    assert max(gains) > 1.02


def test_the_table_has_every_subset(model):
    table = compare_rotations(model, n_init=3)
    assert table.loadings == (None, (), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2))
    assert table.core_variance.argmax() == 1
    np.testing.assert_allclose(table.quartimax[-1], table.quartimax.max(axis=0))
    direct = rotate(model, loadings=(0, 2), n_init=3)
    squares = direct.core_**2
    assert table.core_variance[6] == pytest.approx(squares.var() * squares.size)
    np.testing.assert_allclose(table.quartimax[6], [(f**4).sum() for f in direct.factors_])
    assert len(repr(table).splitlines()) == 10


@pytest.mark.parametrize(("dtype", "unit"), [(np.float32, 1e20), (np.float64, 1e-150)])
def test_units_change_no_rotation(model, X, dtype, unit):
    rotated = rotate(Tucker3((3, 3, 2)).fit((X * unit).astype(dtype)), n_init=2)
    assert rotated.core_.dtype == dtype
    np.testing.assert_allclose(rotated.factors_[1], rotate(model, n_init=2).factors_[1], atol=1e-4)


def test_names_and_unfitted_levels(X):
    X = xr.DataArray(X.copy(), dims=("person", "scale", "time"))
    X[2], X[:, 3] = np.nan, np.nan
    model = Tucker2((3, 2)).fit(as_cells(X)[:])
    rotated = rotate(model, loadings="scale", n_init=2)
    np.testing.assert_allclose(rotated.reconstruct(), model.reconstruct(), atol=1e-10)
    assert np.isnan(simplicity(rotated).quartimax).tolist() == [True, False, False]
    assert "quartimax_time" in compare_rotations(model, n_init=1).table


def test_what_cannot_be_rotated(model, low_rank):
    for bad, options, message in [
        (PARAFAC().fit(low_rank), {}, "got PARAFAC"),
        (Tucker3(constraints="nonnegative", n_init=1).fit(low_rank), {}, "needs orthonormal"),
        (Tucker2().fit(low_rank), {"loadings": 0}, "does not reduce"),
        (Tucker1().fit(low_rank), {"core": "diagonal"}, "two reduced modes"),
        (model, {"core": "simple"}, "'variance', 'diagonal', 'superdiagonal'"),
        (model, {"criterion": "oblimin"}, "'quartimax', 'varimax'"),
        (model, {"diagonal_modes": (0, 1)}, "only for core='diagonal'"),
        (model, {"n_init": 10**9}, "n_init"),
    ]:
        with pytest.raises(ValueError, match=message):
            rotate(bad, **options)
    with pytest.raises(NotFittedError):
        simplicity(Tucker3())
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        rotate(model, max_iter=1)


def test_the_table_outlives_a_new_fit_of_its_model(X):
    model = Tucker2(2).fit(X)
    result, core = compare_rotations(model, n_init=1), model.core_
    model.fit(X[:5])
    np.testing.assert_array_equal(result.models[0].core_, core)
    np.testing.assert_array_equal(result.to_frame()["quartimax_2"], result.quartimax[:, 2])


def test_a_core_of_zeros_stays_zero(X):
    model = Tucker3(2).fit(X)
    model.core_[:] = 0  # where a fit to sparse counts with missing cells can end
    assert not rotate(model).core_.any()
    assert simplicity(model).core_variance == 0
