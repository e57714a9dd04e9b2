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

from skmultiway import PARAFAC, PARAFAC2, as_cells, fluorescence
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MultiwayError, MultiwayWarning
from skmultiway.inspection import deletion_estimates
from skmultiway.model_selection import split_half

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


def test_default_numbering_beside_shuffled_numbers_gets_a_warning():
    X = spectra(pd.Index([3, 1, 0, 5, 2, 4]))
    with pytest.warns(MultiwayWarning, match="groups is used by position"):
        result = split_half(PARAFAC(1), X, groups=pd.Series([0, 0, 0, 1, 1, 1]))
    assert result.halves[0].tolist() == [0, 1, 2]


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
