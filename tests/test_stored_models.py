"""Estimators that earlier releases stored open whole, and give the values that they gave then."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

import skmultiway
from skmultiway._data._estimator import FORMAT_VERSION

FOLDER = Path(__file__).parent / "stored"
STORED = sorted(FOLDER.glob("format*/*.pkl"))


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.partition(".")[0] in ("skmultiway", "numpy", "builtins")
        assert not (module.startswith("skmultiway") and "._" in module)
        return super().find_class(module, name)


def load(path):
    return PublicUnpickler(io.BytesIO(path.read_bytes())).load()


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_model(path):
    model = load(path)
    values, attributes = load(path.with_suffix(".values"))
    for name, expected in attributes.items():
        np.testing.assert_equal(getattr(model, name), expected)
    X = values.pop("X")
    for method, expected in values.items():
        result = model.reconstruct() if method == "reconstruct" else getattr(model, method)(X)
        tolerance = (1e-5 if X.dtype == np.float32 else 1e-8) * np.nanmax(np.abs(expected))
        np.testing.assert_allclose(result, expected, atol=tolerance)
    assert clone(model).get_params().keys() == model.get_params().keys()


def test_the_current_format_has_every_estimator():
    modules = (skmultiway, skmultiway.preprocessing)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    estimators = {c for c in public if isinstance(c, type) and issubclass(c, BaseEstimator)}
    stored = {type(load(path)) for path in (FOLDER / f"format{FORMAT_VERSION}").glob("*.pkl")}
    assert stored == estimators
