"""An index of any type reaches the tables, and the arguments that carry one are matched."""

import datetime
import pickle
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

from skmultiway import PARAFAC, PARAFAC2, as_cells, fluorescence
from skmultiway.datasets import make_calibration, make_fluorescence
from skmultiway.exceptions import MultiwayError, MultiwayWarning
from skmultiway.inspection import deletion_estimates
from skmultiway.model_selection import split_half
from skmultiway.regression import NPLSRegression

HOURS = pd.date_range("2021-10-30 22:00", periods=6, freq="h", tz="UTC")  # clocks go back in them
INDEXES = {
    "zoned": HOURS.tz_convert("Europe/Berlin"),
    "offset": HOURS.tz_convert(datetime.timezone(datetime.timedelta(hours=5, minutes=45))),
    "quarters": pd.period_range("2020", periods=6, freq="Q-JUN"),
    "spans": pd.IntervalIndex.from_arrays(HOURS, HOURS + pd.Timedelta("30min")),
    "durations": pd.to_timedelta(range(6), "min"),
    "categories": pd.CategoricalIndex(list("fedcba"), list("abcdefg"), ordered=True),
    "times": pd.Index([datetime.time(hour) for hour in range(6)]),
    "decimals": pd.Index([Decimal(n) / 10 for n in range(6)]),
    "paths": pd.Index([Path(f"{n}.csv") for n in range(6)]),
    "bytes": pd.Index([b"a'%d" % n for n in range(6)]),
    "uuids": pd.Index([UUID(int=n) for n in range(6)]),
    "multi": pd.MultiIndex.from_product(
        [pd.period_range("2020", periods=3, freq="M"), HOURS[:2]], names=["month", "hour"]
    ),
}


def spectra(index):
    X = make_fluorescence((6, 30, 12), 1, as_dataarray=True)[0].drop_vars("sample")
    if index.nlevels > 1:
        return X.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "sample"))
    return X.assign_coords(sample=index)


@pytest.mark.filterwarnings("ignore:There is no")
@pytest.mark.parametrize("kind", INDEXES)
def test_all_tables_can_be_joined(kind):
    X = spectra(INDEXES[kind])
    model, index = pickle.loads(pickle.dumps(PARAFAC(1).fit(X))), X.get_index("sample")
    tables = [model.factor_tables()["sample"], fluorescence.fmax(model, X), fluorescence.indices(X)]
    tables.append(PARAFAC(1).fit(as_cells(X)).factor_tables()["sample"])
    for table in tables:
        pd.testing.assert_index_equal(table.index, index)
    profiles = PARAFAC2(1).fit(X).factor_tables()["emission"]
    assert profiles.index.droplevel("emission").unique().equals(index)


@pytest.mark.parametrize("kind", INDEXES)
def test_weights_groups_and_dilutions_are_matched(kind):
    X, numbers, order = spectra(INDEXES[kind]), np.array([1.0, 1, 2, 2, 3, 3]), [4, 2, 0, 5, 1, 3]
    given = pd.Series(numbers, INDEXES[kind]).iloc[order]
    plain = PARAFAC(1).fit(X.values, cell_weight=numbers[:, None, None])
    assert PARAFAC(1).fit(X, cell_weight=given).sse_ == pytest.approx(plain.sse_)
    halves = [split_half(PARAFAC(1), X, groups=groups).halves[1] for groups in (given, numbers)]
    assert_array_equal(*halves)
    assert_allclose(fluorescence.correct(X, dilution=given), X.values * numbers[:, None, None])


def test_dates_that_a_file_left_as_text_are_matched():
    X = spectra(pd.date_range("2020", periods=6))
    given = pd.Series(np.arange(1.0, 7), [f"2020-01-0{day}" for day in range(1, 7)])
    plain = PARAFAC(1).fit(X, cell_weight=given.to_numpy()[:, None, None])
    assert PARAFAC(1).fit(X, cell_weight=given[::-1]).sse_ == pytest.approx(plain.sse_)


def test_groups_are_lined_up_with_a_default_numbering_on_either_side():
    order, groups = [3, 1, 0, 5, 2, 4], pd.Series([0, 0, 0, 1, 1, 1])
    X = spectra(pd.Index(order))
    halves = split_half(PARAFAC(1), X, groups=groups).halves
    assert sorted(half.tolist() for half in halves) == [[0, 3, 5], [1, 2, 4]]
    table = pd.DataFrame(X.values.reshape(6, -1))
    halves = split_half(PARAFAC(1, sample_shape=(30, 12)), table, groups=groups[order]).halves
    assert sorted(half.tolist() for half in halves) == [[0, 1, 2], [3, 4, 5]]


def fit_numbered(samples, rows):
    y = pd.Series(np.arange(6.0), rows)
    X = spectra(pd.RangeIndex(6) if samples is None else pd.Index(samples))
    if samples is None:
        return NPLSRegression(1).fit(pd.DataFrame(X.values.reshape(6, -1)), y)
    return NPLSRegression(1).fit(X, y)


@pytest.mark.parametrize(
    ("samples", "rows"),
    [
        (range(100, 106), [99, 101, 102, 103, 104, 105]),
        (range(100, 106), [100, 101, 102, 103, 104, 106]),
        ([100, 101, 102, 103, 104, 106], range(100, 106)),
        (range(100, 106), range(101, 107)),
        (None, [3, 1, 0, 5, 2, 4]),
        (None, [99, 1, 0, 5, 2, 4]),
        (None, [1, 1, 0, 5, 2, 4]),
    ],
)
def test_numbers_that_nearly_match_are_refused(samples, rows):
    with pytest.raises(MultiwayError, match=r"label.*to_numpy"):
        fit_numbered(samples, rows)


@pytest.mark.parametrize(
    ("samples", "rows"),
    [
        ([4, 1, 8, 2, 6, 3], [3, 0, 7, 1, 5, 2]),  # numbered from 1 and from 0, and cut alike
        ([0, 1, 3, 4, 8, 9], [0, 1, 2, 3, 6, 7]),
        (None, [0, 1, 3, 4, 5, 6]),
        (None, [8, 0, 3, 9, 5, 7]),
        (list("abcdef"), pd.date_range("2020", periods=6)),
    ],
)
def test_the_row_numbers_of_another_table_are_positions(samples, rows):
    assert_array_equal(fit_numbered(samples, rows).coef_, fit_numbered(samples, None).coef_)


def test_y_with_default_numbering_beside_shuffled_numbers_gets_a_warning():
    with pytest.warns(MultiwayWarning, match="it is used by position"):
        fit_numbered([3, 1, 0, 5, 2, 4], None)


def test_shuffled_sample_numbers_beside_a_default_index_can_be_cross_validated():
    X, y = make_calibration((40, 26, 13), as_dataarray=True)
    numbered = X.assign_coords(sample=np.random.default_rng(0).permutation(40) + 1)
    with pytest.warns(MultiwayWarning, match="used by position"):
        scores = cross_val_score(NPLSRegression(), numbered, pd.Series(np.asarray(y)), cv=4)
    assert_allclose(scores, cross_val_score(NPLSRegression(), X.values, np.asarray(y), cv=4))


def test_shuffled_weights_with_one_wrong_number_are_refused():
    table = pd.DataFrame(spectra(pd.RangeIndex(6)).values.reshape(6, -1))
    weights = pd.Series(np.arange(6.0), [99, 1, 0, 5, 2, 4])
    with pytest.raises(MultiwayError, match="lacks the level 3"):
        PARAFAC(1, sample_shape=(30, 12)).fit(table, cell_weight=weights)


def test_times_keep_their_zone_and_are_matched_in_another():
    days = pd.date_range("2021-01-01", periods=6, tz="Asia/Tokyo")
    X, numbers = spectra(days), np.arange(1.0, 7)
    model = PARAFAC(1).fit(X, cell_weight=pd.Series(numbers, days.tz_convert("UTC"))[::-1])
    assert model.labels_[0][0] == "2021-01-01 00:00:00+09:00"
    plain = PARAFAC(1).fit(X.values, cell_weight=numbers[:, None, None])
    assert model.sse_ == pytest.approx(plain.sse_)
    slabs = [pd.DataFrame(X.values[i, 8 : 12 + i % 3], days[: 4 + i % 3]) for i in range(6)]
    profiles = PARAFAC2(1).fit(slabs).factor_tables()[1]
    assert profiles.loc[2].index.equals(days)


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_one_dated_sample_finds_its_dilution(unit):
    days = pd.date_range("2021", periods=6).as_unit(unit)
    one = spectra(days).isel(sample=1)
    assert_allclose(fluorescence.correct(one, dilution=pd.Series(range(1, 7), days)), 2 * one)


def test_cells_to_delete_may_repeat_or_be_a_flat_table(low_rank):
    model = PARAFAC(2).fit(low_rank)
    assert deletion_estimates(
        model, low_rank, cells=as_cells(low_rank)[[5, 5, 1]]
    ).cells.tolist() == [
        [0, 0, 5],
        [0, 0, 5],
        [0, 0, 1],
    ]
    largest = low_rank == low_rank.max()
    table = pd.DataFrame(largest.reshape(len(largest), -1))
    assert_array_equal(deletion_estimates(model, low_rank, cells=table).cells, np.argwhere(largest))


def test_the_columns_of_scores_are_matched_in_each_naming(low_rank):
    model = PARAFAC(2).fit(low_rank)
    scores, expected = model.factors_[0], model.reconstruct()
    for columns in (["parafac0", "parafac1"], ["C1", "C2"], [0, 1]):
        table = pd.DataFrame(scores, columns=pd.Index(columns, name="component")).iloc[:, ::-1]
        assert_allclose(model.inverse_transform(table), expected, atol=1e-12)
        assert_allclose(model.inverse_transform(xr.DataArray(table).T), expected, atol=1e-12)
    for columns in (["dopa", "tryptophan"], [1, 2]):  # names of one's own go by position
        assert_allclose(model.inverse_transform(pd.DataFrame(scores, columns=columns)), expected)
    with pytest.raises(MultiwayError, match="C1"):
        model.inverse_transform(pd.DataFrame(scores, columns=["C2", "C3"]))


def test_cells_to_delete_are_found_in_a_transposed_array():
    values = np.random.default_rng(0).uniform(size=(4, 4, 4))
    X = xr.DataArray(values, {"a": list("wxyz"), "b": [5, 6, 7, 8]}, ("a", "b", "c"))
    model, turned = PARAFAC(1).fit(X), X.transpose("c", "a", "b")[:, :, ::-1]
    mask = turned.isin([values[1, 0, 2], values[3, 2, 0]])
    assert deletion_estimates(model, X, cells=mask).cells.tolist() == [[1, 0, 2], [3, 2, 0]]
    cells = as_cells(turned)[mask.values.ravel()]
    assert deletion_estimates(model, X, cells=cells).cells.tolist() == [[3, 2, 0], [1, 0, 2]]
    with pytest.raises(MultiwayError, match="lacks the level w"):
        deletion_estimates(model, X, cells=mask.assign_coords(a=list("vxyz")))
