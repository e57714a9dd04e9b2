"""Cross-validated errors of N-PLS, unfolded PLS, and PARAFAC with regression, on real spectra.

SKMULTIWAY_TEST_DATA=... python benchmarks/calibration_study.py
"""

import os
import warnings
from pathlib import Path

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC
from skmultiway.regression import NPLSRegression

SIZES = (2, 4, 6, 8, 12)
CV = KFold(5, shuffle=True, random_state=0)


def study(name: str) -> None:
    arrays = np.load(Path(os.environ["SKMULTIWAY_TEST_DATA"]) / "data" / f"{name}.npz")
    X, y = arrays["X"], arrays["y"][:, 0]
    unfolded = X[:, ~np.isnan(X).any(axis=0)]
    print(f"{name}: SD of y {y.std():.3g}; RMSECV with {SIZES} components")
    parafac = {"constraints": "nonnegative", "n_init": 2, "tol": 1e-6}
    methods = {
        "N-PLS": (X, NPLSRegression),
        "unfolded PLS": (unfolded, lambda n: PLSRegression(n, scale=False)),
        "PARAFAC": (X, lambda n: make_pipeline(PARAFAC(n, **parafac), LinearRegression())),
    }
    for method, (samples, make) in methods.items():
        errors = (cross_val_predict(make(n), samples, y, cv=CV) - y for n in SIZES)
        print(f"  {method:14}", *(f"{np.sqrt(np.mean(e**2)):6.2f}" for e in errors), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study("sugar")
    study("olive_oil")
