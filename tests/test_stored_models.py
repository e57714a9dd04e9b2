"""Estimators that earlier releases stored open whole, and give the values that they gave then."""

import io
import pickle
import warnings
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from sklearn.base import BaseEstimator, clone

import skmultiway
from skmultiway._estimator.base import FORMAT_VERSION, MultiwayEstimator
from skmultiway.exceptions import MultiwayWarning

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


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_model_prints_clones_and_refits(path):
    model = load(path)
    values, _ = load(path.with_suffix(".values"))
    X, y, expected = values["X"], values.get("predict"), values["transform"]
    assert repr(model) == repr(clone(model))
    assert type(model).__name__ in model._repr_html_()
    if model.mode_names_ is not None:
        X = xr.DataArray(X, coords=list(zip(model.mode_names_, model.labels_, strict=True)))
    stored, fresh = load(path), clone(model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MultiwayWarning)  # the stored arrays have gaps and a spike
        for estimator in (model, fresh):
            estimator.fit(
                X, y, **({"cell_weight": 2} if path.stem == "parafac_constrained" else {})
            )
    assert model.transform(X).shape == expected.shape
    np.testing.assert_array_equal(model.transform(X), fresh.transform(X))  # the same call twice
    if hasattr(stored, "sse_"):
        assert model.explained_variance_ > stored.explained_variance_ - 1e-4
    elif y is None:
        np.testing.assert_allclose(model.transform(X), expected, atol=1e-10)
    # Whatever a fit sets today, the stored model has too.
    assert {name for name in vars(fresh) if name.endswith("_")} <= vars(stored).keys()


@pytest.mark.parametrize("folder", ["format2", "format3"])
def test_a_stored_model_still_gives_its_notes(folder):
    path = FOLDER / folder / "parafac_spike.pkl"
    X = load(path.with_suffix(".values"))[0]["X"]
    model = pickle.loads(pickle.dumps(load(path)))
    verdict = str(skmultiway.plot.report(model, X, n_splits=0))
    assert "[look] Warning: The cell (4, 3, 2) of X is far larger" in verdict
    assert "set it to NaN and fit again" in verdict
    assert "[look] Missing cells: Levels 7 of mode 1" in verdict


class Released(MultiwayEstimator):
    _format1_defaults: ClassVar = {"alpha": 0.0, "alpha_": 0.0}


class Derived(Released):
    _format1_defaults: ClassVar = {"beta": []}


@pytest.mark.parametrize(
    ("state", "added"),
    [
        ({}, {"alpha": 0.0, "beta": []}),
        ({"shape_": (2, 3)}, {"alpha": 0.0, "alpha_": 0.0, "beta": []}),
        ({"alpha": 0.5}, {"beta": []}),
    ],
)
def test_state_that_format_1_lacks_is_supplied(state, added):
    estimator = Derived()
    estimator.__setstate__(state | {"_format_version": 1})
    assert vars(estimator) == state | added
    assert estimator.beta is not Derived._format1_defaults["beta"]


def test_the_current_format_has_every_estimator():
    modules = (skmultiway, skmultiway.preprocessing, skmultiway.regression)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    estimators = {c for c in public if isinstance(c, type) and issubclass(c, BaseEstimator)}
    stored = {type(load(path)) for path in (FOLDER / f"format{FORMAT_VERSION}").glob("*.pkl")}
    assert stored == estimators
