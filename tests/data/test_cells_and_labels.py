"""Cells, labelled input, and the input check."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway import PARAFAC, Cells, Tucker3, as_cells
from skmultiway._data import Labels


@pytest.fixture
def labelled(low_rank):
    coords = {
        "sample": [f"s{i}" for i in range(12)],
        "emission": 300.1 + 5 * np.arange(10),
        "excitation": 250 + 10 * np.arange(8),
    }
    return xr.DataArray(low_rank, coords=coords, dims=list(coords))


def test_cells_are_the_observed_cells_in_c_order(low_rank):
    low_rank[low_rank > 0.5] = np.nan
    seen = ~np.isnan(low_rank)
    cells = as_cells(np.asfortranarray(low_rank))
    assert cells.shape == (len(cells),) == (seen.sum(),)
    assert_array_equal(np.asarray(cells), low_rank[seen])
    assert_array_equal(cells.to_array(), low_rank)
    assert_array_equal([cells.levels(mode) for mode in range(3)], np.nonzero(seen))
    assert len(pickle.dumps(cells)) <= 16 * len(cells)


@pytest.mark.parametrize("key", [slice(5, 40, 3), [7, 2, -1], np.arange(960) % 3 == 0, 4])
def test_a_subset_is_the_array_with_the_other_cells_missing(low_rank, key):
    expected = np.full(960, np.nan)
    expected[key] = low_rank.ravel()[key]
    subset = as_cells(low_rank)[key]
    assert isinstance(subset, Cells)
    assert_array_equal(subset.to_array().ravel(), expected)


def test_cells_do_not_share_memory_with_the_array(low_rank):
    assert not np.shares_memory(as_cells(low_rank).values, low_rank)


@pytest.mark.parametrize("Estimator", [PARAFAC, Tucker3])
@pytest.mark.parametrize("wrap", [lambda X: X, as_cells], ids=["array", "cells"])
def test_labels_are_kept_and_checked(labelled, Estimator, wrap):
    model = Estimator(2).fit(wrap(labelled))
    assert model.mode_names_ == ("sample", "emission", "excitation")
    assert list(model.labels_[0][:2]) == ["s0", "s1"]
    expected = model.transform(labelled.values)
    assert_allclose(model.transform(labelled[3:]), expected[3:], atol=1e-10)
    rounded = labelled.assign_coords(emission=labelled.emission.astype(np.float32))
    assert_allclose(model.transform(rounded), expected, atol=1e-10)
    with pytest.raises(ValueError, match=r"mode 1 \(emission\).*level 0 is 301.1, not 300.1"):
        model.transform(labelled.assign_coords(emission=labelled.emission + 1))
    with pytest.raises(ValueError, match="Transpose or rename"):
        model.transform(labelled.rename(emission="time"))


def test_labelled_weights_are_aligned_by_name(labelled):
    weights = labelled.emission / 300
    by_name = PARAFAC(2).fit(labelled, cell_weight=weights)
    by_position = PARAFAC(2).fit(labelled.values, cell_weight=weights.values[:, None])
    assert by_name.sse_ == pytest.approx(by_position.sse_, rel=1e-8)
    with pytest.raises(ValueError, match="modes and coordinates of X"):
        PARAFAC(2).fit(labelled, cell_weight=weights[1:])


def test_one_weight_per_cell_of_a_sequence(low_rank):
    weights = np.random.default_rng(0).uniform(size=low_rank.shape)
    by_cell = PARAFAC(2).fit(as_cells(low_rank), cell_weight=weights.ravel())
    expected = PARAFAC(2).fit(low_rank, cell_weight=weights)
    assert by_cell.sse_ == pytest.approx(expected.sse_, rel=1e-8)


def test_table_of_flattened_samples(low_rank):
    table = pd.DataFrame(low_rank.reshape(12, -1)).add_prefix("cell")
    model = PARAFAC(2, sample_shape=(10, 8)).fit(table)
    assert model.n_features_in_ == 80
    assert_allclose(model.transform(table), model.transform(low_rank))
    with pytest.raises(ValueError, match="feature names"):
        model.transform(table.iloc[:, ::-1])


def test_a_list_of_masked_samples_keeps_its_masks(low_rank):
    samples = [np.ma.masked_greater(sample, 0.6) for sample in low_rank]
    assert_array_equal(as_cells(samples).to_array(), np.where(low_rank > 0.6, np.nan, low_rank))


def test_a_pickle_from_a_later_format_is_refused(low_rank):
    state = PARAFAC(2).fit(low_rank).__getstate__() | {"_format_version": 99}
    with pytest.raises(ValueError, match="Upgrade skmultiway"):
        PARAFAC().__setstate__(state)


def test_cells_take_a_mode_by_name(labelled):
    cells = as_cells(labelled)
    assert_array_equal(cells.levels("emission"), np.indices(labelled.shape)[1].ravel())
    with pytest.raises(ValueError, match="mode must be a mode of the 3-way array"):
        cells.levels(3)


@pytest.mark.parametrize(
    "labels",
    [np.array([*"abcdefg", np.nan], dtype=object), np.array([*range(7), np.nan])],
    ids=["names", "numbers"],
)
def test_a_missing_label_matches_only_a_missing_label(labelled, labels):
    X = labelled.assign_coords(excitation=labels)
    model = PARAFAC(1, n_init=1).fit(X)
    assert_allclose(model.transform(X), model.transform(X.values), atol=1e-10)
    with pytest.raises(ValueError, match="level 7 is"):
        model.transform(X.assign_coords(excitation=labels[[*range(7), 0]]))


def test_dates_match_in_any_resolution():
    days = np.array(["2020-01-01", "2020-01-02", "NaT"], dtype="datetime64[s]")
    ours, same, later = (
        Labels(("sample", "day"), (None, labels))
        for labels in (days, days.astype("datetime64[ns]"), days + 1)
    )
    ours.check_same(same)
    with pytest.raises(ValueError, match="level 0 is"):
        ours.check_same(later)


def test_a_file_or_its_name_is_not_an_array(tmp_path, low_rank):
    np.savez(tmp_path / "X.npz", X=low_rank)
    with np.load(tmp_path / "X.npz") as archive:
        for X in (archive, tmp_path / "X.npz", "X.npz"):
            with pytest.raises(ValueError, match="take one array"):
                PARAFAC().fit(X)


def test_the_remedies_for_one_sample_work(labelled):
    model = PARAFAC(2).fit(labelled)
    with pytest.raises(ValueError, match=r"X\[None\], or X.expand_dims\('sample'\)"):
        model.transform(labelled[0])
    scores = model.transform(labelled[0].expand_dims("sample"))
    assert_allclose(scores, model.transform(labelled.values[0][None]), atol=1e-10)
