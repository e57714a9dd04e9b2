"""Labels go from a DataArray through preprocessing and a search to everything that follows."""

import pickle

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, as_cells, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.inspection import influence, jackknife, level_jackknife
from skmultiway.model_selection import LeaveCrossedLevelsOut, compare_ranks, split_half
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker

ODD = '$5 <b>"x"</b> $6'


@pytest.fixture(scope="module")
def X():
    X, _ = make_fluorescence((12, 26, 13), 2, as_dataarray=True)
    X = X.assign_coords(sample=[ODD if i == 7 else f"_well {i}" for i in range(12)])
    X[7] += 0.2 * float(X.std()) * np.random.default_rng(0).standard_normal(X.shape[1:])
    return X


@pytest.fixture(scope="module", params=["array", "cells"])
def fitted(request, X):
    """A search that has been through a pickle, and what it was given."""
    data, cv = (X, 3) if request.param == "array" else (as_cells(X), LeaveCrossedLevelsOut())
    pipeline = make_pipeline(ScatterMasker(), MultiwayScaler(center="sample"), PARAFAC(n_init=2))
    search = GridSearchCV(pipeline, {"parafac__n_components": [1, 2]}, cv=cv, error_score="raise")
    return pickle.loads(pickle.dumps(search.fit(data))), data


def assert_labelled_like(X, mode_names, labels):
    assert mode_names == X.dims
    for dim, levels in zip(X.dims, labels, strict=True):
        assert_array_equal(levels, X[dim].values)


def test_the_model_and_its_tables(X, fitted):
    model = fitted[0].best_estimator_[-1]
    assert model.n_components == 2
    assert_labelled_like(X, model.mode_names_, model.labels_)
    tables = model.factor_tables()
    assert_labelled_like(X, tuple(tables), [table.index for table in tables.values()])


# Centring spreads the errors of the noisy sample over all the others.
@pytest.mark.filterwarnings("ignore:The residuals are correlated")
@pytest.mark.parametrize("diagnostic", [influence, jackknife, level_jackknife])
def test_the_diagnostics(X, fitted, diagnostic):
    result = diagnostic(*fitted)
    assert_labelled_like(X, result.mode_names, result.labels)
    if diagnostic is influence and fitted[1] is X:
        assert isinstance(result.residuals, xr.DataArray)
        assert (result.residuals**2).sum(["emission", "excitation"]).idxmax() == ODD


def test_model_selection(X, fitted):
    pipeline, data = fitted[0].best_estimator_, fitted[1]
    halves = split_half(pipeline, data, mode="sample")
    assert_labelled_like(X, halves.mode_names, halves.labels)
    model = compare_ranks(pipeline, data, [2]).best_model[-1]
    assert_labelled_like(X, model.mode_names_, model.labels_)


def test_the_plots(X, fitted):
    search, data = fitted
    escaped = ODD.replace("$", r"\$")
    loadings = plot.LoadingsDisplay.from_estimator(search, ax=Figure().subplots(1, 3))
    ticks = [tick.get_text() for tick in loadings.ax_.get_yticklabels()]
    assert ticks == [escaped if name == ODD else name for name in X["sample"].values]
    assert_array_equal(loadings.lines_[1][0].get_xdata(), X.emission)

    landscape = plot.LandscapeDisplay.from_estimator(search, ax=Figure().subplots(1, 2))
    titles = landscape.ax_.get_ylabel(), landscape.ax_.get_xlabel()
    assert titles == ("emission (nm)", "excitation (nm)")

    outliers = plot.InfluenceDisplay.from_estimator(search, data, ax=Figure().subplots())
    assert outliers.texts_[0].get_text() == escaped

    sample = plot.ResidualDisplay.from_estimator(search, data, sample=ODD, ax=Figure().subplots(3))
    prepared = search.best_estimator_[:-1].transform(X).sel(sample=ODD)
    np.testing.assert_allclose(sample.meshes_[0].get_array().filled(np.nan), prepared)


def test_html_shows_labels_as_text(X):
    labelled = X.rename(sample=ODD)
    pipeline = make_pipeline(MultiwayScaler(center=ODD), PARAFAC(n_init=1))
    labelled[7] = np.nan  # so that a message names the level and its mode
    ranks = compare_ranks(pipeline, labelled, [2], cv=[(np.arange(6), np.arange(8, 12))])
    for page in (ranks._repr_html_(), ranks.best_model._repr_html_()):
        assert "&lt;b&gt;" in page
        assert '<b>"x"' not in page
        assert "<b>&quot;x" not in page
