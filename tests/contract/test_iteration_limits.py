"""Iterations whose limit is not the user's ``max_iter`` say so too, when they reach it."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skmultiway import PARAFAC2, RobustPARAFAC
from skmultiway.datasets import make_calibration, make_chromatography, make_outliers
from skmultiway.regression import NPLSRegression


@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_new_slabs_of_parafac2(monkeypatch, constraints):
    X = make_chromatography((8, 30, 12), 3)[0]
    model = PARAFAC2(3, constraints=constraints).fit(X)
    X[2, :, :5] = np.nan
    model.transform(X)
    for limit in ("MOST_STEPS", "MOST_BOUND_STEPS"):
        monkeypatch.setattr(f"skmultiway.decomposition._parafac2.tuning.{limit}", 1)
    for method in (model.transform, model.profiles, model.score):
        with pytest.warns(ConvergenceWarning, match="samples .*2.* had not settled"):
            method(X)


def test_the_rounds_and_the_new_samples_of_robust_parafac(monkeypatch):
    X, tuning = make_outliers()[0], "skmultiway.decomposition._robust.tuning"
    model = RobustPARAFAC(3).fit(X)
    model.transform(X)
    monkeypatch.setattr(f"{tuning}.SCORE_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="had not settled"):
        model.transform(X)
    monkeypatch.setattr(f"{tuning}.MOST_ROUNDS", 1)
    with pytest.warns(ConvergenceWarning, match="went in and out of the fit"):
        model.fit(X)


def test_the_missing_cells_of_npls():
    X, y = make_calibration((30, 20, 10))
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    NPLSRegression(4).fit(X, y)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skmultiway.regression._imputation._MOST_ROUNDS", 2)
        with pytest.warns(ConvergenceWarning, match="missing cells had not settled"):
            NPLSRegression(4).fit(X, y)


@pytest.mark.parametrize("seed", range(3))
def test_the_missing_cells_of_exact_data_settle_on_their_values(seed):
    X, y = make_calibration(noise=0, random_state=seed)
    X[np.random.default_rng(seed).random(X.shape) < 0.1] = np.nan
    assert NPLSRegression(4).fit(X[:30], y[:30]).score(X[30:], y[30:]) > 1 - 1e-8
