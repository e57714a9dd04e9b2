"""Real arrays and instrument files, from the folder that SKMULTIWAY_TEST_DATA names."""

import json
import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("SKMULTIWAY_TEST_DATA")
    if folder:
        return Path(folder)
    if os.environ.get("SKMULTIWAY_REQUIRE_TEST_DATA"):
        pytest.fail("SKMULTIWAY_TEST_DATA is unset, and this run may not skip")
    pytest.skip("SKMULTIWAY_TEST_DATA is unset")


@pytest.fixture(scope="session")
def load_npz(test_data):
    """load_npz("amino") gives a dict with X, axis0 to axis2, and y where it is known."""

    def load(name):
        with np.load(test_data / "data" / f"{name}.npz") as arrays:
            return dict(arrays)

    return load


@pytest.fixture(scope="session")
def load_array(load_npz):
    """load_array("girls", "centre_scale") gives X, prepared as best_fits.json says."""

    def load(name, prepare=None):
        if name == "kinetic":
            from tensorly.datasets import load_kinetic

            kinetic = load_kinetic()
            return np.where(kinetic.missing_values_position, np.nan, kinetic.tensor)
        X = load_npz(name)["X"].astype(float)
        if prepare is not None:
            X = X - X.mean(axis=0)
        if prepare == "centre_scale":
            X = X / np.sqrt((X**2).sum(axis=(0, 2), keepdims=True))
        return X

    return load


@pytest.fixture(scope="session")
def best_fits(test_data):
    return json.loads((test_data / "data" / "best_fits.json").read_text())


@pytest.fixture
def low_rank():
    """A noisy 12 x 10 x 8 array of rank 2, with positive factors."""
    rng = np.random.default_rng(0)
    factors = [rng.uniform(0, 1, (n, 2)) ** 2 + 0.05 for n in (12, 10, 8)]
    X = np.einsum("ir,jr,kr->ijk", *factors)
    return X + 0.02 * X.std() * rng.standard_normal(X.shape)


@pytest.fixture
def kernels():
    """The module whose ``compiled`` attribute switches the kernels; skips if they are not built."""
    from skmultiway._linalg import kernels

    if kernels.compiled is None:
        fail = pytest.fail if os.environ.get("SKMULTIWAY_REQUIRE_KERNELS") else pytest.skip
        fail(f"The compiled kernels are {kernels.absence}")
    return kernels


@pytest.fixture(params=["compiled", "numpy"])
def each_path(request, monkeypatch):
    """Runs a test with the compiled kernels, and without them."""
    if request.param == "compiled":
        request.getfixturevalue("kernels")
    else:
        monkeypatch.setattr("skmultiway._linalg.kernels.compiled", None)
