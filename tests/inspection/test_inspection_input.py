"""What all the diagnostics accept and refuse."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, DTLDInitializer, Tucker2, Tucker3, as_cells
from skmultiway.exceptions import MissingDataWarning
from skmultiway.inspection import (
    curvature,
    deletion_estimates,
    influence,
    jackknife,
    level_jackknife,
)
from skmultiway.preprocessing import MultiwayScaler

FUNCTIONS = [influence, deletion_estimates, jackknife, level_jackknife, curvature]


@pytest.fixture
def X(fit):
    return fit((6, 5, 4), 2, missing=0.05)[1]


def figures(model, X, unit=1.0, **extra):
    """Return numbers from every function, in units of ``unit``."""
    cells, parts = [(0, 0, 0), (3, 3, 3)], []
    result = influence(model, X, **extra)
    parts += [result.cooks_distance, result.deleted_residuals / unit, result.predicted_variance]
    for method in ("quadratic", "one-step", "exact"):
        result = deletion_estimates(model, X, method=method, cells=cells, **extra)
        parts += [result[0] / unit, result[1]]
    for method in ("LP", "MLP"):
        errors = jackknife(model, X, method=method, normalization="last", **extra).standard_errors
        parts += [errors[0], errors[2] / unit]
    result = level_jackknife(model, X, mode=2, **extra)
    parts += [result.standard_errors[0] / unit, result.displacement]
    result = curvature(model, X, **extra)
    parts += [result.rms_intrinsic, result.rms_parameter_effects, result.n_intrinsic]
    return np.concatenate([np.ravel(part) for part in parts])


def fitted(X, **options):
    return PARAFAC(2, tol=1e-14, n_init=2, **options).fit(X)


@pytest.mark.parametrize(
    ("unit", "dtype"), [(1e-150, float), (1e150, float), (1e-200, float), (1e20, np.float32)]
)
def test_units_and_type_do_not_matter(X, unit, dtype):
    scaled = (X * unit).astype(dtype)
    model = fitted(scaled)
    assert_allclose(figures(model, scaled, unit), figures(fitted(X), X), rtol=1e-4, atol=1e-5)
    assert influence(model, scaled).leverage.dtype == dtype
    assert jackknife(model, scaled).standard_errors[0].dtype == dtype


def test_every_container_gives_the_same(X):
    expected, flat = figures(fitted(X), X), X.reshape(6, -1)
    X.flags.writeable = False
    for given in (as_cells(X), np.asfortranarray(X), np.ma.masked_invalid(X)):
        assert_allclose(figures(fitted(given), given), expected, atol=1e-5)
    model = fitted(flat, sample_shape=(5, 4))
    assert_allclose(figures(model, flat), expected, atol=1e-5)
    assert influence(model, flat).leverage.shape == flat.shape


def test_weights_of_zero_are_missing_cells_and_their_unit_does_not_matter(X):
    filled, weights = np.nan_to_num(X, nan=50.0), 1e12 * ~np.isnan(X)
    model = PARAFAC(2, tol=1e-14).fit(filled, cell_weight=weights)
    assert_allclose(figures(model, filled, cell_weight=weights), figures(fitted(X), X), atol=1e-5)


def test_an_unfitted_level_is_nan_and_changes_nothing_else(X):
    longer = np.insert(X, 4, np.nan, axis=0)
    with pytest.warns(MissingDataWarning):
        model = fitted(longer)
    found, expected = figures(model, longer), figures(fitted(X), X)
    assert_allclose(found[~np.isnan(found)], expected[~np.isnan(expected)], atol=1e-5)
    for function in (jackknife, level_jackknife):
        errors = function(model, longer).standard_errors[0]
        assert_array_equal(np.isnan(errors).any(axis=1), np.arange(7) == 4)


def test_labels_are_kept(X):
    xarray = pytest.importorskip("xarray")
    names = ("sample", "emission", "excitation")
    array = xarray.DataArray(X, {"sample": list("abcdef")}, names, attrs={"units": "AU"})
    model = fitted(array, constraints={"emission": "nonnegative"})
    result = influence(model, array)
    assert result.leverage.sel(sample="b").dims == names[1:]
    assert (result.leverage.name, result.leverage.attrs) == ("leverage", {})
    assert array.attrs == {"units": "AU"}
    chosen = deletion_estimates(model, array, cells=result.leverage == result.leverage.max())
    levels = level_jackknife(model, array, mode="excitation")
    assert (len(chosen.cells), levels.mode) == (1, 2)
    for kept in (result, chosen, levels, jackknife(model, array)):
        assert (kept.mode_names, list(kept.labels[0])) == (names, list("abcdef"))


def test_a_pipeline_or_a_search_stands_for_its_model(low_rank):
    X = low_rank
    pipeline = make_pipeline(MultiwayScaler(center=None, scale=1), PARAFAC(2, n_init=2))
    search = GridSearchCV(pipeline, {"parafac__n_components": [2]}, cv=2).fit(X)
    scaler, model = search.best_estimator_
    expected = influence(model, scaler.transform(X)).press
    assert influence(search, X).press == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_results_pickle_and_read_well(X, function):
    result = function(fitted(X), X)
    assert type(result).__module__ == "skmultiway.inspection"
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert len(repr(result)) < 130


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_wrong_array_or_model_is_refused(X, function):
    model, changed = fitted(X), X.copy()
    changed[0, 0, 0] += 0.5
    for other in (changed, X * 1.01, X * 1e-200, X * 1e200, X[::-1], 0 * X, np.nan * X):
        with pytest.raises(ValueError, match="not the array that this PARAFAC was fitted to"):
            function(model, other)
    with pytest.raises(ValueError, match="Pass the array that the model was fitted to"):
        function(model, X[1:])
    with pytest.raises(ValueError, match="fitted without it"):
        function(model, X, cell_weight=2.0)
    with pytest.raises(ValueError, match=r"would take about .*kB.*memory_limit \(1 kB\)"):
        function(model, X, memory_limit=1000)
    with pytest.raises(ValueError, match="in bytes"):
        function(model, X, memory_limit="2 GB")
    with pytest.raises(ValueError, match="takes a fitted PARAFAC"):
        function(model.factors_, X)
    with pytest.raises(NotFittedError):
        function(PARAFAC(), X)
    with pytest.raises(ValueError, match="least-squares"):
        function(DTLDInitializer().fit(X), X)
    weighted = PARAFAC(2, n_init=1).fit(X, cell_weight=np.arange(1, 5))
    with pytest.raises(ValueError, match="Pass the same cell_weight"):
        function(weighted, X)
    with pytest.raises(ValueError, match="not the array"):
        function(weighted, X, cell_weight=np.ones(4))


def test_a_dask_array_is_refused(X):
    array = pytest.importorskip("dask.array")
    with pytest.raises(ValueError, match="does not take a Dask array"):
        influence(fitted(X), array.from_array(X))


@pytest.mark.parametrize("function", FUNCTIONS[1:])
def test_tucker_loadings_are_refused(X, function):
    with pytest.raises(ValueError, match="Tucker model are not identified"):
        function(Tucker2(2, n_init=1).fit(X), X)


def test_other_constraints_name_the_alternative(low_rank):
    model = PARAFAC(1, constraints={1: "unimodal"}).fit(low_rank)
    one_step = partial(deletion_estimates, method="one-step")
    for function in (influence, jackknife, curvature, deletion_estimates, one_step):
        with pytest.raises(ValueError, match=r"'nonnegative', but mode 1 .*'unimodal'.*refits"):
            function(model, low_rank)
    refit = deletion_estimates(model, low_rank, method="exact", cells=[(0, 0, 0)])
    assert_allclose(refit[1][0], model.factors_[1], atol=0.01)
    with pytest.raises(ValueError, match="without constraints"):
        influence(Tucker3(1, constraints="nonnegative").fit(low_rank), low_rank)


def test_results_too_large_for_the_limit_name_the_alternative(low_rank):
    model = PARAFAC(2).fit(low_rank)
    for function, options, remedy in [
        (deletion_estimates, {}, "cells="),
        (jackknife, {"method": "J"}, "method='LP'"),
        (jackknife, {"covariance": True}, "covariance=False"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            function(model, low_rank, memory_limit=250_000, **options)
    assert jackknife(model, low_rank, memory_limit=250_000).covariance is None


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_fit_with_no_cell_in_its_fitted_levels_is_refused(function):
    """Today's fit refuses such an array, but a stored model may have been fitted to one."""
    X = np.full((5, 5, 5), np.nan)
    X[0, [1, 2], [1, 2]] = X[[1, 2], 0, [3, 4]] = X[[3, 4], [3, 4], 0] = 1.0, 2.0
    with pytest.raises(ValueError, match="No level of mode 0 has as many observed cells"):
        PARAFAC(2, n_init=1).fit(X)
    model = PARAFAC(1, n_init=1).fit(X)
    for factor in model.factors_:
        factor[1:] = np.nan
    with pytest.raises(ValueError, match="nothing to inspect"):
        function(model, X)
