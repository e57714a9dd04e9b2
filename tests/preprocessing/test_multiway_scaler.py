import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone, config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmultiway import Cells, as_cells
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MissingDataWarning
from skmultiway.preprocessing import MultiwayScaler

SETTINGS = [(0, None), (0, 1), (None, 0), ((1, 2), 0), ((0, 1), 2), (0, (1, 2)), (2, (0, 1))]
every_setting = pytest.mark.parametrize(("center", "scale"), SETTINGS)


@pytest.fixture
def holed(low_rank):
    return np.where(np.random.default_rng(1).random(low_rank.shape) < 0.15, np.nan, low_rank)


def rms(X, mode):
    others = tuple(axis for axis in range(X.ndim) if axis != mode)
    return np.sqrt(np.nanmean(X**2, axis=others, keepdims=True))


def test_a_matrix_is_scaled_as_by_standard_scaler(holed):
    train, new = holed[:9, :, 0], holed[9:, :, 0]
    expected = StandardScaler().fit(train).transform(new)
    assert_allclose(MultiwayScaler(0, 1).fit(train).transform(new), expected)


def test_new_samples_take_the_training_statistics(holed):
    train, new = holed[:9], holed[9:]
    mean = np.nanmean(train, axis=0)
    scaler = MultiwayScaler(0, 1).fit(train)
    assert_allclose(scaler.transform(new), (new - mean) / rms(train - mean, 1))
    assert_allclose(scaler.inverse_transform(scaler.transform(new)), new)


def test_double_centring_and_scaling_of_each_sample(low_rank):
    X = low_rank
    centred = X - X.mean(1, keepdims=True) - X.mean(2, keepdims=True)
    centred += X.mean((1, 2), keepdims=True)
    scaled = MultiwayScaler((1, 2), 0).fit(X[:2]).transform(X)
    assert_allclose(scaled, centred / rms(centred, 0), atol=1e-12)


def test_centring_with_missing_cells_is_least_squares(holed):
    X = holed[:5, :4, :3]
    i, j, k = np.nonzero(~np.isnan(X))
    design = np.hstack([np.eye(12)[3 * j + k], np.eye(15)[3 * i + k]])
    residuals = X[i, j, k] - design @ np.linalg.lstsq(design, X[i, j, k], rcond=None)[0]
    assert_allclose(MultiwayScaler((0, 1)).fit_transform(X)[i, j, k], residuals, atol=1e-11)


@pytest.mark.parametrize("scale", [(1, 2), (0, 2), (0, 1, 2)])
def test_scaling_within_several_modes_holds_for_all(holed, scale):
    holed[:, :, 3] = 0
    scaled = np.delete(MultiwayScaler(None, scale).fit_transform(holed), 3, axis=2)
    if 0 in scale:  # a new sample's own scale counts all of its cells
        scaled *= np.sqrt(1 - 10 / np.isfinite(holed).sum(axis=(1, 2), keepdims=True))
    for mode in scale:
        assert_allclose(rms(scaled, mode), 1, atol=1e-9)


def test_scales_that_cannot_be_equalized_warn():
    X = np.ones((2, 4, 4))
    X[:, 1:, 1:] = 0
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        scaler = MultiwayScaler(None, (1, 2)).fit(X)
    assert np.isfinite(scaler.transform(X)).all()
    assert [finding["kind"] for finding in scaler._findings] == ["not_converged"]


@every_setting
def test_samples_are_transformed_independently(holed, center, scale):
    scaler = MultiwayScaler(center, scale).fit(holed)
    assert_allclose(scaler.transform(holed[3:4]), scaler.transform(holed)[3:4], atol=1e-10)


@every_setting
def test_the_training_samples_can_always_be_restored(holed, center, scale):
    holed[:, 2] = 0
    scaler = MultiwayScaler(center, scale)
    restored = scaler.inverse_transform(scaler.fit_transform(holed), same_samples=True)
    assert_allclose(restored, holed, atol=1e-10)


@pytest.mark.parametrize(("center", "scale"), [(1, None), (0, 0)])
def test_no_inverse_for_new_samples_that_had_their_own_statistics(low_rank, center, scale):
    scaler = MultiwayScaler(center, scale).fit(low_rank)
    with pytest.raises(ValueError, match="same_samples=True"):
        scaler.inverse_transform(low_rank)
    with pytest.raises(ValueError, match="Pass the array that"):
        scaler.inverse_transform(low_rank[:3], same_samples=True)


@pytest.mark.parametrize("scale", [1, (1, 2)])
@pytest.mark.parametrize(
    ("dtype", "unit"), [(np.float32, 1e20), (np.float64, 1e-150), (np.float64, 1e200)]
)
def test_units_do_not_matter_even_with_a_constant_slab(low_rank, scale, dtype, unit):
    low_rank[:, 4] = 0.1
    X = (low_rank * unit).astype(dtype)
    scaled = MultiwayScaler(0, scale).fit_transform(X)
    assert scaled.dtype == dtype
    assert_allclose(scaled[:, 4], 0, atol=1e-12)
    assert_allclose(scaled, MultiwayScaler(0, scale).fit_transform(low_rank), atol=1e-5)


def test_constant_arrays_stay_finite():
    additive = np.add.outer(np.arange(12).reshape(3, 4), [0.1, 0.7])
    assert_allclose(MultiwayScaler((1, 2), 0).fit_transform(additive), 0, atol=1e-12)
    assert_allclose(MultiwayScaler(0, 1).fit_transform(np.ones((2, 3, 4))), 0, atol=1e-10)


def test_containers_and_layouts_agree(holed, tmp_path):
    scaler = MultiwayScaler(0, 1)
    expected = scaler.fit_transform(holed)
    np.save(tmp_path / "X.npy", holed)
    masked = np.ma.array(np.nan_to_num(holed, nan=9), mask=np.isnan(holed))
    for X in (np.asfortranarray(holed), np.load(tmp_path / "X.npy", mmap_mode="r"), masked):
        assert_allclose(scaler.fit_transform(X), expected, atol=1e-10)
    flat = MultiwayScaler(0, 1, sample_shape=(10, 8)).fit_transform(holed.reshape(12, 80))
    assert_allclose(flat, expected.reshape(12, 80), atol=1e-10)
    integers = np.arange(24).reshape(3, 4, 2) ** 2
    assert_allclose(
        scaler.fit_transform(integers), scaler.fit_transform(integers * 1.0), atol=1e-10
    )


def test_labels_survive_and_name_the_modes():
    X, _ = make_fluorescence((5, 6, 4), as_dataarray=True)
    scaler = pickle.loads(pickle.dumps(MultiwayScaler("sample", "excitation").fit(X)))
    scaled = scaler.transform(X)
    assert scaled.coords.equals(X.coords)
    assert_allclose(scaled, MultiwayScaler(0, 2).fit_transform(X.values), atol=1e-10)
    assert scaler.inverse_transform(scaled).coords.equals(X.coords)
    assert scaler.transform(as_cells(X)).mode_names == X.dims
    with pytest.raises(ValueError, match="other coordinates"):
        scaler.transform(X.assign_coords(emission=X.emission + 1))


def test_cells_that_the_fit_never_saw_become_missing(low_rank):
    train = low_rank.copy()
    train[:, 3] = np.nan
    scaler = MultiwayScaler(0, 0).fit(train)
    with pytest.warns(MissingDataWarning, match="96 observed cells"):
        assert_allclose(scaler.transform(low_rank), scaler.transform(train), atol=1e-10)


@pytest.mark.parametrize(
    ("X", "arguments", "message"),
    [
        (np.zeros((3, 3, 3)), {}, "all zeros"),
        (np.full((3, 3, 3), np.nan), {}, "no observed cell"),
        (np.ones((3, 0, 3)), {}, "Mode 1 of X is empty"),
        (np.full((3, 3, 3), np.inf), {}, "infinity"),
        (np.ones((3, 3, 3)), {"center": 3}, "center must be a mode"),
        (np.ones((3, 3, 3)), {"scale": True}, "scale must be a mode"),
        (np.ones((3, 3, 3)), {"scale": (1, -2)}, "twice"),
    ],
)
def test_bad_input(X, arguments, message):
    with pytest.raises(ValueError, match=message):
        MultiwayScaler(**arguments).fit(X)


def test_swapped_modes_are_refused(low_rank):
    with pytest.raises(ValueError, match=r"\(12, 8, 10\).*\(12, 10, 8\)"):
        MultiwayScaler().fit(low_rank).transform(low_rank.transpose(0, 2, 1))


def test_set_output_applies_to_matrices_only(low_rank):
    pipeline = clone(make_pipeline(MultiwayScaler()).set_output(transform="pandas"))
    assert pipeline.fit_transform(low_rank).shape == low_rank.shape
    assert isinstance(pipeline.fit_transform(as_cells(low_rank)), Cells)
    table = pd.DataFrame(low_rank[:3, :2, 0], index=list("abc"), columns=["p", "q"])
    pd.testing.assert_frame_equal(pipeline.fit_transform(table), table - table.mean())
    with config_context(transform_output="pandas"):
        assert MultiwayScaler().fit_transform(low_rank).shape == low_rank.shape
        assert isinstance(MultiwayScaler().fit_transform(table), pd.DataFrame)


def held_out(kind, shape):
    """Return the training and the test cells, as masks."""
    odd = np.indices(shape) % 2
    if kind == "crossed":
        return odd.sum(axis=0) <= 1, odd.sum(axis=0) == 3
    test = np.indices(shape).sum(axis=0) % 5 == 0 if kind == "cases" else odd[kind] == 1
    return ~test, test


@every_setting
@pytest.mark.parametrize("kind", [0, 1, 2, "crossed", "cases"])
def test_held_out_cells_are_all_transformed_and_never_learned(low_rank, center, scale, kind):
    train, test = held_out(kind, low_rank.shape)
    cells = as_cells(low_rank)
    scaler = MultiwayScaler(center, scale).fit(cells[train.ravel()])
    before = pickle.dumps(scaler)
    scaled = scaler.transform(cells[test.ravel()])
    assert_array_equal(scaled.positions, np.flatnonzero(test))
    assert pickle.dumps(scaler) == before
    expected = MultiwayScaler(center, scale).fit_transform(np.where(train, low_rank, np.nan))
    assert_allclose(scaler.transform(cells[train.ravel()]).to_array(), expected, atol=1e-10)


def test_held_out_cells_take_their_samples_statistics_from_the_training_cells(low_rank):
    train, test = held_out("cases", low_rank.shape)
    seen = np.where(train, low_rank, np.nan)
    mean = np.nanmean(seen, axis=1, keepdims=True)
    scaler = MultiwayScaler(1, 0).fit(as_cells(seen))
    scaled = scaler.transform(as_cells(low_rank)[test.ravel()])
    assert_allclose(scaled.values, ((low_rank - mean) / rms(seen - mean, 0))[test])
    assert_allclose(scaler.inverse_transform(scaled).values, low_rank[test])


def test_a_level_that_was_left_out_is_treated_as_in_the_whole_array(low_rank):
    train, test = held_out(1, low_rank.shape)
    cells = as_cells(low_rank)
    scaled = MultiwayScaler(0, 1).fit(cells[train.ravel()]).transform(cells[test.ravel()])
    assert_allclose(scaled.values, MultiwayScaler(0, 1).fit_transform(low_rank)[test])


@every_setting
def test_after_a_fit_to_cells_an_array_holds_new_samples(holed, center, scale):
    new = holed[::-1] ** 2
    scaled = MultiwayScaler(center, scale).fit(as_cells(holed)).transform(new)
    assert_allclose(scaled, MultiwayScaler(center, scale).fit(holed).transform(new), atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_what_centring_leaves_of_constant_cells_is_not_scaled_up(dtype):
    X = np.random.default_rng(0).normal(size=(9, 5, 6))
    X[:, :4, 2:] = 0.3 + 3e-8 * (dtype == np.float32) * X[:, :4, 2:] + 1e-16 * X[:, :4, 2:]
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        scaled = MultiwayScaler(0, (1, 2)).fit_transform(X.astype(dtype))
    assert np.abs(scaled[:, :4, 2:]).max() < 1e-3
    assert_allclose(np.sqrt((scaled**2).mean(axis=(0, 1))), 1, rtol=1e-5)


@pytest.mark.parametrize("offset", [300, 1e4])
def test_one_jittering_cell_does_not_stop_scales_that_settle(offset):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(9, 5, 6)) * np.exp(rng.normal(size=(5, 6)))
    X[:, 0, 0] = 0
    X = (X + offset).astype(np.float32)
    X[0, 0, 0] = np.nextafter(X[0, 0, 0], np.float32(np.inf))
    scaled = MultiwayScaler(0, (1, 2)).fit_transform(X)
    assert_allclose(rms(scaled, 1), 1, rtol=1e-5)
