import re

import dask.array as da
import numpy as np
import pytest

from skmultiway._data import Labels, Observed
from skmultiway._guards.zeros import false_zeros
from skmultiway.exceptions import MissingDataWarning
from skmultiway.preprocessing import ScatterMasker


def named_cells(X, weights=None):
    findings = false_zeros(X, Labels(), weights)
    assert [finding.category for finding in findings] in ([], [MissingDataWarning])
    found = re.findall(r"X\[([\d, ]+)\]", " ".join(map(str, findings)))
    named = [tuple(map(int, cell.split(","))) for cell in found]
    assert named == [cell for finding in findings for cell in finding.cells[:3]]
    return named


def peaks(rng, n, rank=3):
    distance = np.linspace(0, 1, n)[:, None] - rng.uniform(0.2, 0.8, rank)
    return np.exp(-0.5 * (distance / rng.uniform(0.08, 0.2, rank)) ** 2)


def product(*factors):
    return np.einsum("ir,jr,kr->ijk", *factors)


def spectra(rng, n_samples=12, noise=0.01):
    X = product(rng.random((n_samples, 3)), peaks(rng, 60), peaks(rng, 15))
    return X / X.max() + noise * rng.standard_normal(X.shape)


def sparse(rng, X, share):
    return X * (rng.random(X.shape) > share)


def test_of_the_measured_arrays_only_dorrit_has_false_zeros(test_data, load_npz, load_array):
    for path in sorted((test_data / "data").glob("*.npz")):
        assert bool(named_cells(load_npz(path.stem)["X"])) == (path.stem == "dorrit"), path.stem
    assert named_cells(np.nan_to_num(load_array("dorrit_raw")))  # saturated cells as zeros
    assert not named_cells(load_array("kinetic"))


@pytest.mark.parametrize("name", ["amino", "dom", "dorrit_raw", "olive_oil", "sugar"])
@pytest.mark.parametrize("fill", ["nan", "interpolate"])
def test_zeros_below_the_rayleigh_line_are_honest(load_npz, name, fill):
    data = load_npz(name)
    masker = ScatterMasker(
        below="zero", fill=fill, emission=data["axis1"], excitation=data["axis2"]
    )
    assert not named_cells(masker.fit_transform(data["X"]))


FALSE = {
    "dropped": lambda rng, X: sparse(rng, X, 0.01),
    "saturated": lambda rng, X: np.where(X > 0.7, 0, X),
    "band": lambda rng, X: X * (abs(np.arange(60)[:, None] - 4 * np.arange(15)) > 1),
    "counts": lambda rng, X: sparse(rng, np.rint(1000 * X), 0.01),
    "negative and tiny": lambda rng, X: -1e-200 * sparse(rng, X, 0.01),
    "no noise": lambda rng, X: sparse(rng, spectra(rng, noise=0), 0.01),
    "transposed": lambda rng, X: sparse(rng, X, 0.01).swapaxes(1, 2),
    "four ways": lambda rng, X: sparse(rng, X, 0.01).reshape(4, 3, 60, 15),
}


@pytest.mark.parametrize("kind", FALSE)
def test_holes_in_peaks_are_named(kind):
    for rng in np.random.default_rng(0).spawn(10):
        X = FALSE[kind](rng, spectra(rng))
        cells = named_cells(X)
        assert cells
        assert all(X[cell] == 0 for cell in cells)
        assert not named_cells(np.where(X == 0, np.nan, X))
        assert not named_cells(X, (X != 0) * 2.0)


HONEST = {
    "ratings": lambda rng: rng.integers(0, 6, (20, 30, 12)),
    "ordered ratings": lambda rng: np.rint(5 * spectra(rng, noise=0.1)).clip(0),
    "binary": lambda rng: sparse(rng, np.ones((20, 30, 12)), 0.1),
    "counts": lambda rng: rng.poisson(rng.uniform(2, 100) * spectra(rng, noise=0)),
    "overdispersed": lambda rng: rng.negative_binomial(0.3, 0.01, (20, 30, 12)),
    "sparse": lambda rng: sparse(rng, rng.lognormal(size=(20, 30, 12)), rng.uniform(0.05, 0.95)),
    "clipped": lambda rng: spectra(rng, noise=10 ** rng.uniform(-3, 0)).clip(0),
    "detection limit": lambda rng: np.where((X := spectra(rng)) < 0.15, 0, X),
    "slabs": lambda rng: spectra(rng) * sparse(rng, np.ones((60, 1)), 0.1),
    "sparse factors": lambda rng: product(
        *(sparse(rng, rng.random((n, 3)), 0.4) for n in (20, 30, 12))
    ),
    "peaks that end": lambda rng: product(
        sparse(rng, rng.random((12, 3)), 0.3), *((peaks(rng, n) - 0.3).clip(0) for n in (60, 15))
    ),
    "gaps in the factors": lambda rng: product(
        rng.random((12, 3)), sparse(rng, peaks(rng, 60), 0.1), sparse(rng, rng.random((15, 3)), 0.4)
    ),
    "peaks and sparse factors": lambda rng: product(
        sparse(rng, rng.random((12, 3)), 0.3), peaks(rng, 60), sparse(rng, rng.random((15, 3)), 0.4)
    ),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_zeros_pass(kind):
    for rng in np.random.default_rng(0).spawn(20):
        assert not named_cells(HONEST[kind](rng))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_large_array_is_judged_without_a_pass(monkeypatch, dtype):
    rng = np.random.default_rng(0)
    X = sparse(rng, spectra(rng, 1200), 0.01).astype(dtype)
    assert all(X[cell] == 0 for cell in named_cells(X))
    in_memory, lazy = X, da.from_array(X)
    monkeypatch.delattr(Observed, "scan")
    assert false_zeros(in_memory, Labels())
    assert not false_zeros(lazy, Labels())


def test_the_warning_gives_labels_and_the_remedy():
    X = product(np.ones((1, 1)), np.hanning(41)[:, None], np.array([[1.0], [2], [3], [4]]))
    X[0, 20, 1:] = 0
    labels = Labels(("sample", "em", "ex"), (np.array(["lake"]), np.arange(300, 341), None))
    (trouble,) = false_zeros(X, labels)
    assert "as at X[0 (lake), 20 (320), 3], " in str(trouble)
    assert "np.where(X == 0, np.nan, X)" in str(trouble)
