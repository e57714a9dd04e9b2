import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from skmultiway import PARAFAC, Tucker2, Tucker3
from skmultiway._data import Labels
from skmultiway.decomposition._tables import factor_tables


@pytest.fixture
def labelled(low_rank):
    coords = {"sample": list("abcdefghijkl"), "day": pd.date_range("2020-01-01", periods=10)}
    return xr.DataArray(low_rank, dims=["sample", "day", "probe"], coords=coords)


def test_tables_rebuild_the_fit_by_label(labelled):
    model = PARAFAC(2, n_init=1).fit(labelled)
    tables = model.factor_tables()
    assert list(tables) == ["sample", "day", "probe"]
    first, second, third = (xr.DataArray(table) for table in tables.values())
    rebuilt = (first * second * third).sum("component").drop_vars("probe")
    xr.testing.assert_allclose(rebuilt, labelled.copy(data=model.reconstruct()))


def test_a_plain_array_gives_numbered_modes_and_levels(low_rank):
    tables = Tucker3((3, 2, 2)).fit(low_rank.astype(np.float32)).factor_tables()
    assert {mode: t.shape for mode, t in tables.items()} == {0: (12, 3), 1: (10, 2), 2: (8, 2)}
    assert tables[2].index.name == "level"
    assert tables[2].index.tolist() == list(range(8))
    assert tables[2].to_numpy().dtype == np.float32


def test_an_unreduced_mode_is_left_out(labelled):
    assert list(Tucker2(2, free_mode="day").fit(labelled).factor_tables()) == ["sample", "probe"]


def test_editing_a_table_leaves_the_model_alone(labelled):
    model = PARAFAC(2, n_init=1).fit(labelled)
    before = model.factors_[0].copy()
    table = model.factor_tables()["sample"]
    table.iloc[:, :] = 0.0
    assert_array_equal(model.factors_[0], before)


def test_tuples_stay_single_labels():
    pairs = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]).to_numpy()
    index = factor_tables([np.eye(2)], Labels(("site",), (pairs,)))["site"].index
    assert (index.name, index.tolist()) == ("site", [("a", 1), ("b", 2)])


def test_two_modes_of_one_name_are_refused():
    with pytest.raises(ValueError, match="Two modes are named 'term'"):
        factor_tables([np.eye(2)] * 2, Labels(("term", "term"), (None, None)))


def test_an_unfitted_model_has_no_tables():
    with pytest.raises(NotFittedError):
        PARAFAC().factor_tables()


def test_missing_pandas_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"skmultiway\[pandas\]"):
        factor_tables([np.eye(2)], Labels())
