import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skmultiway import PARAFAC, FixedColumns, LinearBasis, TiedTo
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.inspection import _refit, deletion_estimates, level_jackknife


@pytest.mark.parametrize("mode", [0, 2])
def test_estimates_are_cold_refits_in_the_order_signs_and_scale_of_the_fit(dense, mode):
    rng = np.random.default_rng(1)
    truth = [np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (6, 7, 5)]  # equal sizes
    X = dense.parafac(truth) + 0.005 * rng.standard_normal((6, 7, 5))
    weights = rng.uniform(0.5, 2, X.shape)
    model = PARAFAC(2, n_init=2).fit(X, cell_weight=weights)
    result = level_jackknife(model, X, mode=mode, cell_weight=weights)
    n, swapped = X.shape[mode], 0
    for level in range(n):
        rest, rest_weights = (np.delete(a, level, axis=mode) for a in (X, weights))
        cold = clone(model).fit(rest, cell_weight=rest_weights)
        swapped += abs(cold.factors_[1][:, 0] @ model.factors_[1][:, 0]) < 0.5
        found = [estimates[level] for estimates in result.estimates]
        assert np.isnan(found[mode][level]).all()
        found[mode] = np.delete(found[mode], level, axis=0)
        assert_allclose(dense.parafac(found), cold.reconstruct(), atol=1e-5)
        full = list(model.factors_)
        full[mode] = np.delete(full[mode], level, axis=0)
        assert_allclose(dense.join(found), dense.join(full), atol=0.05)
        assert_allclose(np.linalg.norm(found[2], axis=0), np.linalg.norm(full[2], axis=0))
        units = [[f / np.linalg.norm(f, axis=0) for f in fs] for fs in (found, full)]
        squares = [((a - b) ** 2).sum(axis=0) for a, b in zip(*units, strict=True)]
        assert result.displacement[level] == pytest.approx(
            np.delete(squares, mode, 0).mean() ** 0.5
        )
    assert swapped
    assert_allclose(result.standard_errors[1], result.estimates[1].std(axis=0) * (n - 1) ** 0.5)
    own = np.nanstd(result.estimates[mode], axis=0) * (n - 2) ** 0.5
    assert_allclose(result.standard_errors[mode], own)
    assert result.degrees_of_freedom == n - 1


def test_a_shifted_sample_moves_the_model_most():
    X, _ = make_fluorescence(n_components=2)
    X[5] = np.roll(X[5], 4, axis=0)
    result = level_jackknife(PARAFAC(2, constraints="nonnegative").fit(X), X)
    assert result.displacement[5] > 3 * np.delete(result.displacement, 5).max()
    assert all(np.nanmin(estimates) >= 0 for estimates in result.estimates)


@pytest.mark.parametrize("mode", [0, 1])
def test_refits_obey_the_constraints(dense, mode):
    rng = np.random.default_rng(0)
    basis = np.vander(np.linspace(-1, 1, 6), 3)
    a, b = rng.uniform(0.5, 2, (5, 2)), basis @ rng.standard_normal((3, 2))
    X = dense.parafac([a, b, b]) + 0.01 * rng.standard_normal((5, 6, 6))

    def refits(constraints):
        model = PARAFAC(2, constraints=constraints, n_init=2).fit(X)
        result = level_jackknife(model, X, mode=mode)
        assert result.displacement.max() < 0.5
        return model, [estimates[0, 1:] for estimates in result.estimates]

    factors = refits({1: LinearBasis(basis)})[1]
    assert_allclose(np.diff(factors[1], 3, axis=0), 0, atol=1e-10)
    factors = refits({2: TiedTo(1)})[1]
    assert_allclose(np.ptp(factors[1] / factors[2], axis=0), 0, atol=1e-8)
    model, factors = refits({1: FixedColumns(b[:, 0])})
    assert_allclose(factors[1][:, model.fixed_components_[0]], b[1:, 0] / np.linalg.norm(b[:, 0]))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_do_not_change_the_answer(low_rank, backend):
    model = PARAFAC(2).fit(low_rank)
    options = {"method": "exact", "cells": [(0, 0, 0), (1, 2, 3)]}
    with parallel_config(backend):
        levels = level_jackknife(model, low_rank, mode=2, n_jobs=2)
        cells = deletion_estimates(model, low_rank, n_jobs=2, **options)
    # Refits agree to about the square root of tol. They move the loadings much more than that.
    serial = level_jackknife(model, low_rank, mode=2)
    assert_allclose(levels.estimates[1], serial.estimates[1], atol=1e-5)
    assert_allclose(cells[0], deletion_estimates(model, low_rank, **options)[0], atol=1e-5)


def test_one_bar_counts_the_refits(low_rank, capsys):
    pytest.importorskip("tqdm")
    level_jackknife(PARAFAC(2).fit(low_rank), low_rank, mode=-1, verbose=True)
    assert "8/8" in capsys.readouterr().err


def test_refits_that_stop_early_give_one_warning(low_rank, monkeypatch):
    monkeypatch.setattr(_refit, "_FEWEST_ITERATIONS", 1)
    model = PARAFAC(2, init=PARAFAC(2).fit(low_rank).factors_, max_iter=0).fit(low_rank)
    with pytest.warns(ConvergenceWarning, match="12 of 12 refits") as caught:
        level_jackknife(model, low_rank)
    assert len(caught) == 1


def test_a_mode_of_two_levels_is_refused():
    X, _ = make_parafac((2, 5, 4), 1)
    with pytest.raises(ValueError, match="at least 3 fitted levels"):
        level_jackknife(PARAFAC(1).fit(X), X)
