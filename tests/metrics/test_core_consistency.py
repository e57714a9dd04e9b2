from functools import reduce

import numpy as np
import pytest

from skmultiway import PARAFAC, DTLDInitializer, Tucker3, as_cells
from skmultiway.datasets import make_parafac, make_tucker
from skmultiway.exceptions import MissingDataWarning
from skmultiway.metrics import core_consistency


def dense(model, X, weights=1.0):
    seen = ~np.isnan(X).ravel()
    roots = np.sqrt(np.broadcast_to(weights, X.shape)).ravel()[seen]
    design = reduce(np.kron, model.factors_)[seen]
    core = np.linalg.lstsq(design * roots[:, None], X.ravel()[seen] * roots, rcond=None)[0]
    rank = model.n_components
    ideal = np.zeros((rank,) * X.ndim)
    np.fill_diagonal(ideal, 1)
    ideal = np.linalg.lstsq(design, design @ ideal.ravel(), rcond=None)[0]  # what data can show
    return 100 * (1 - ((core - ideal) ** 2).sum() / (ideal**2).sum())


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")  # any factors will do
@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize("shape", [(9, 8, 7), (6, 5, 4, 4), (9, 8, 2)])
def test_matches_dense_least_squares(shape, missing):
    X, _ = make_parafac(shape, 3, noise=0.5, missing=missing)
    model = DTLDInitializer(3).fit(X)
    assert core_consistency(model, X) == pytest.approx(dense(model, X))
    assert core_consistency(model, as_cells(X)) == pytest.approx(dense(model, X))


def test_weights_and_a_missing_level(low_rank):
    weights = np.random.default_rng(0).uniform(0.1, 3, low_rank.shape)
    low_rank[:, 3] = np.nan
    with pytest.warns(MissingDataWarning):
        model = PARAFAC(2).fit(low_rank, cell_weight=weights)
    found = core_consistency(model, low_rank, cell_weight=weights)
    assert 100 - found == pytest.approx(100 - dense(model, low_rank, weights))
    with pytest.raises(ValueError, match="same cell_weight"):
        core_consistency(model, low_rank)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_count(unit):
    X, _ = make_tucker((9, 8, 7), 3)
    expected = core_consistency(DTLDInitializer(2).fit(X), X)
    assert core_consistency(DTLDInitializer(2).fit(X * unit), X * unit) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
def test_amino_has_three_components(load_array):
    X = load_array("amino")
    assert core_consistency(PARAFAC(3).fit(X), X) > 99
    assert core_consistency(PARAFAC(5, n_init=1).fit(X), X) < 50


def test_bad_input(low_rank):
    with pytest.raises(ValueError, match="PARAFAC or DTLDInitializer"):
        core_consistency(Tucker3().fit(low_rank), low_rank)
    with pytest.raises(ValueError, match="fitted to"):
        core_consistency(PARAFAC().fit(low_rank), low_rank[:5])


def test_weights_are_refused_for_an_unweighted_fit(low_rank):
    with pytest.raises(ValueError, match="fitted without it"):
        core_consistency(PARAFAC().fit(low_rank), low_rank, cell_weight=np.arange(8))


def _sparse_levels(X):
    X = X.copy()
    X[0], X[:, 1], X[1:-1, :, 2], X[-1, 1:, 2] = np.nan, np.nan, np.nan, np.nan
    return X


def _chunked(X):
    return pytest.importorskip("dask.array").from_array(X, chunks=(4, -1, -1))


FORMS = {
    "plain": lambda X: X,
    "float32": lambda X: X.astype(np.float32),
    "huge": lambda X: X * 1e200,
    "tiny": lambda X: X * 1e-200,
    "cells": lambda X: as_cells(X)[np.arange(X.size) % 11 > 0],
    "sparse levels": _sparse_levels,
    "dask": _chunked,
    "dask with sparse levels": lambda X: _chunked(_sparse_levels(X)),
}


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MissingDataWarning")
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(
    ("form", "estimator"),
    [(form, PARAFAC(2, n_init=1)) for form in FORMS]
    + [(form, DTLDInitializer(2)) for form in FORMS if "dask" not in form],
)
def test_only_the_fitted_array_is_taken(form, estimator, noise):
    X = make_parafac((9, 8, 7), 2, noise=noise)[0]
    model = estimator.fit(FORMS[form](X))
    assert core_consistency(model, FORMS[form](X)) > 80
    with pytest.raises(ValueError, match=r"not the array.*whole Pipeline"):
        core_consistency(model, FORMS[form](X[::-1]))


@pytest.mark.parametrize("unit", [1, 1e-40, 1e9])
def test_only_the_fitted_weights_are_taken(low_rank, unit):
    weights = unit * np.random.default_rng(0).uniform(0.1, 2, low_rank.shape)
    model = PARAFAC(2, n_init=1).fit(low_rank, cell_weight=weights)
    assert np.isfinite(core_consistency(model, low_rank, cell_weight=weights))
    with pytest.raises(ValueError, match="not the array"):
        core_consistency(model, low_rank, cell_weight=weights[::-1])
