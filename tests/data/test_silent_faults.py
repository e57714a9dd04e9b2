"""Fits, searches and readers that could go wrong without a word."""

import re
import threading

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.exceptions import MultiwayWarning
from skmultiway.io import from_long, read_eems
from skmultiway.metrics import core_consistency
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("model", [PARAFAC(3), Tucker3(3), Tucker2(3), Tucker1(3)], ids=str)
def test_a_cell_that_takes_a_component_is_named(low_rank, model, sign):
    low_rank[7, 2, 5] += sign * 10 * low_rank.max()
    with pytest.warns(MultiwayWarning, match=r"cell \(7, 2, 5\) of X.*NaN"):
        model.fit(low_rank)


def test_two_spikes_in_real_spectra_are_named_and_a_peak_is_not(load_array):
    X = load_array("amino")
    PARAFAC(3, n_init=1).fit(X)
    X[[1, 3], [150, 20], [40, 9]] += np.array([10, 12]) * X.max()
    with pytest.warns(MultiwayWarning, match=r"\(3, 20, 9\) and the cell \(1, 150, 40\)"):
        PARAFAC(5).fit(X)


def test_weights_that_hide_outliers_warn_where_they_do_not_apply(low_rank):
    spiked = np.random.default_rng(0).uniform(size=low_rank.shape) < 0.02
    X, weights = low_rank + 50 * spiked, 1.0 * ~spiked
    model = PARAFAC(2).fit(X, cell_weight=weights)
    assert model.sse_ == pytest.approx(PARAFAC(2).fit(np.where(spiked, np.nan, X)).sse_)
    with pytest.warns(MultiwayWarning, match="to NaN"):
        GridSearchCV(PARAFAC(), {"n_components": [2]}, cv=2).fit(X, cell_weight=weights)
    pipeline = make_pipeline(PARAFAC(2), LinearRegression())
    with pytest.warns(MultiwayWarning, match="to NaN"):
        pipeline.fit(X, np.arange(12), parafac__cell_weight=weights)
    assert PARAFAC(2).fit(low_rank, cell_weight=weights).score(low_rank) > 0.99


def test_weights_that_a_search_cuts_get_the_shape_that_works():
    X, _ = make_parafac((10, 10, 6), 2)
    weights = np.linspace(1, 2, 10)[:, None]
    search = GridSearchCV(PARAFAC(), {"n_components": [2]}, cv=2, error_score="raise")
    with pytest.raises(ValueError, match=re.escape("(1, 10, 1)")):
        search.fit(X, cell_weight=weights)
    found = search.fit(X, cell_weight=weights[None]).best_estimator_
    assert found.sse_ == pytest.approx(PARAFAC(2).fit(X, cell_weight=weights).sse_)


@pytest.mark.parametrize("below", [True, "zero"])
def test_weights_per_cell_follow_their_cells_through_preprocessing(below):
    D = make_fluorescence((6, 20, 10), 2, as_dataarray=True)[0]
    weights = np.random.default_rng(0).uniform(0.5, 2, D.shape)
    steps = ScatterMasker(below=below), MultiwayScaler(None, 1), PARAFAC(2, n_init=1)
    pipeline = make_pipeline(*steps)
    expected = pipeline.fit(D, parafac__cell_weight=weights)[-1].sse_
    found = pipeline.fit(as_cells(D), parafac__cell_weight=weights.ravel())[-1].sse_
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("model", [PARAFAC(2), Tucker3(2), Tucker1(2)], ids=str)
def test_a_pipeline_scores_with_metadata_routing(low_rank, model):
    pipeline = make_pipeline(MultiwayScaler(), model).fit(low_rank)
    expected = pipeline.score(low_rank)
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.score(low_rank) == expected


def test_starts_on_a_dask_array_stay_with_its_scheduler(low_rank):
    lock = threading.Lock()  # like a cluster's own chunks, it cannot go to another process

    def read(chunk):
        with lock:
            return chunk

    X = da.from_array(low_rank, chunks=(6, -1, -1), name=False).map_blocks(read, name="read")
    model = Tucker3(2, n_init=2, n_jobs=2)
    assert model.fit(X).sse_ == pytest.approx(Tucker3(2).fit(low_rank).sse_, rel=1e-6)


@pytest.mark.parametrize("shape", [(30, 20, 10, 2), (30, 20, 10, 1), (30, 20, 3)])
def test_core_consistency_with_a_mode_shorter_than_the_rank(shape):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((n, 4)) for n in shape]
    X = np.einsum(*(x for m, f in enumerate(factors) for x in (f, [m, 9])), range(len(shape)))
    X += 0.02 * X.std() * rng.standard_normal(shape)
    assert core_consistency(PARAFAC(4).fit(X), X) > 99


def test_an_axis_of_length_one_does_not_change_core_consistency(load_array):
    X = load_array("amino")[:, ::4, ::2]
    model = PARAFAC(4, n_init=1, max_iter=30, tol=1e-3).fit(X)
    longer = PARAFAC(4, init=[*model.factors_, np.ones((1, 4))], max_iter=0).fit(X[..., None])
    assert core_consistency(longer, X[..., None]) == pytest.approx(core_consistency(model, X))


def test_a_good_fit_of_mostly_missing_cells_gives_no_warning():
    rng = np.random.default_rng(1)  # a true component then lies 88% in missing cells
    truth = np.einsum("ir,jr,kr->ijk", *rng.gamma(0.5, size=(3, 30, 4)))
    X = truth + 0.05 * truth.std() * rng.standard_normal(truth.shape)
    model = PARAFAC(4).fit(np.where(rng.uniform(size=X.shape) < 0.8, np.nan, X))
    assert np.linalg.norm(model.reconstruct() - truth) < 0.05 * np.linalg.norm(truth)


def test_scores_in_a_table_are_taken_by_name(low_rank):
    model = PARAFAC(2).set_output(transform="pandas").fit(low_rank)
    scores = model.transform(low_rank)
    assert_allclose(model.inverse_transform(scores.iloc[:, ::-1]), model.inverse_transform(scores))


def test_a_cut_between_two_detectors_grids_warns(tmp_path):
    for name, step in [("a", 1.0), ("b", 1.0), ("c", 1.02)]:
        emission = 300 + step * np.arange(250)
        pd.DataFrame(1.0, emission, [250, 260, 270]).to_csv(tmp_path / f"{name}.csv")
    with pytest.raises(ValueError, match="Pass align='interpolate', or"):
        read_eems(tmp_path)
    with pytest.warns(MultiwayWarning, match="only 5 of 250 emission.*'interpolate' to keep 250"):
        read_eems(tmp_path, align="cut")


def test_years_as_columns_become_a_mode(tmp_path):
    values = np.arange(12.0).reshape(2, 2, 3)
    rows = pd.MultiIndex.from_product([["fr", "nl"], ["gdp", "pop"]], names=["land", "series"])
    table = pd.DataFrame(values.reshape(4, 3), rows, pd.Index([2001, 2002, 2003], name="year"))
    X = from_long(table, rows.names, table.columns)
    assert X.dims == ("land", "series", "year")
    table.to_csv(tmp_path / "t.csv")
    for source in (table, tmp_path / "t.csv", pd.read_csv(tmp_path / "t.csv")):
        X = from_long(source, ["land", "series"], range(2001, 2004))
        assert_array_equal(X, values)
        assert_array_equal(X[X.dims[2]], [2001, 2002, 2003])
