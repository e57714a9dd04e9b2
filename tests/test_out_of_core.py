"""Dask arrays, memmaps and joblib's Dask backend, on a real cluster of two processes."""

import os
import tracemalloc

import dask.array as da
import joblib
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skmultiway import PARAFAC, DTLDInitializer, Tucker2, Tucker3, as_cells
from skmultiway._data import Observed
from skmultiway.datasets import make_fluorescence
from skmultiway.inspection import influence, level_jackknife
from skmultiway.model_selection import LeaveCrossedLevelsOut, compare_ranks, split_half


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def spectra(missing, shape=(40, 24, 16)):
    X, _ = make_fluorescence(shape, 2, noise=0.02, scatter=missing == "scatter")
    if missing == "random":  # in some chunks only
        X[15:][np.random.default_rng(0).uniform(size=X[15:].shape) < 0.1] = np.nan
    return X


def chunked(X):
    return da.from_array(X, chunks=(14, -1, -1))


@pytest.mark.parametrize(
    ("estimator", "missing"),
    [
        (PARAFAC(2), None),
        pytest.param(PARAFAC(2, solver="lm"), None, marks=pytest.mark.slow),
        (PARAFAC(2, constraints="nonnegative"), "scatter"),
        (PARAFAC(2, constraints={0: "nonnegative", 1: "unimodal"}, n_init=2), "random"),
        (Tucker3(2), None),
        pytest.param(Tucker3(2), "random", marks=pytest.mark.slow),
        (Tucker2(2), None),
        pytest.param(Tucker2(2), "scatter", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_dask_fit_equals_the_fit_in_memory(client, estimator, missing):
    X = spectra(missing)
    expected, model = clone(estimator).fit(X), clone(estimator).fit(chunked(X))
    assert model.sse_ == pytest.approx(expected.sse_, rel=100 * estimator.tol)
    tolerance = np.sqrt(estimator.tol) * np.nanmax(X)  # tol bounds the change in a square
    assert_allclose(model.reconstruct(), expected.reconstruct(), atol=tolerance)
    assert_allclose(model.transform(chunked(X)), model.transform(X), atol=tolerance)
    assert model.score(chunked(X)) == pytest.approx(model.score(X))


def test_searches_starts_and_refits_under_the_dask_backend(client):
    X = spectra("scatter", (12, 14, 10))

    def work(n_jobs):
        grid = {"n_components": [1, 2]}
        search = GridSearchCV(PARAFAC(), grid, cv=LeaveCrossedLevelsOut(), n_jobs=n_jobs)
        model = PARAFAC(2, n_init=40, n_jobs=n_jobs).fit(X)
        errors = level_jackknife(model, X, n_jobs=n_jobs).standard_errors[1]
        return search.fit(as_cells(X)).cv_results_["mean_test_score"], model.sse_, errors

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    with joblib.parallel_config(backend="dask"):
        results = work(2)
    assert tasks_done() >= before + 3
    scores, sse, errors = work(None)
    assert_allclose(results[0], scores, atol=1e-5)
    assert results[1] == pytest.approx(sse, rel=1e-8)
    assert_allclose(results[2], errors, atol=1e-5)


@pytest.mark.parametrize("backend", ["loky", pytest.param("dask", marks=pytest.mark.slow)])
def test_comparisons_with_n_jobs_stay_on_the_cluster(client, backend):
    X, model = spectra(None, (16, 8, 6)), PARAFAC(1, n_init=1)
    held = xr.DataArray(chunked(X).persist())  # only the cluster has these chunks
    with joblib.parallel_config(backend=backend):
        ranks = compare_ranks(model, held.data, 1, cv=2, n_jobs=2)
        halves = split_half(model, held, mode=1, n_jobs=2)
    assert_allclose(ranks.split_scores, compare_ranks(model, X, 1, cv=2).split_scores, atol=1e-4)
    assert halves.score == pytest.approx(split_half(model, X, mode=1).score, abs=1e-4)


def test_fit_survives_the_loss_of_a_worker(client, tmp_path):
    X = spectra("scatter")
    flag = str(tmp_path / "crashed")

    def read(block):
        calls = f"{flag}-calls"
        with open(calls, "a") as file:
            file.write(".")
        if os.path.getsize(calls) > 12:  # in the middle of the fit, and only once
            try:
                os.mkdir(flag)
            except FileExistsError:
                return block
            os._exit(1)
        return block

    model = PARAFAC(2).fit(chunked(X).map_blocks(read, meta=X[:0]))
    assert os.path.exists(flag)
    assert model.sse_ == pytest.approx(PARAFAC(2).fit(X).sse_, rel=1e-8)


@pytest.fixture
def synchronous():
    import dask

    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(("missing", "most"), [(None, 10), ("scatter", 20), ("random", 20)])
def test_few_passes(synchronous, monkeypatch, missing, most):
    passes, scan = [], Observed.scan

    def counting(self, *args, **kwargs):
        passes.append(self.block is None)
        return scan(self, *args, **kwargs)

    monkeypatch.setattr(Observed, "scan", counting)
    PARAFAC(2).fit(chunked(spectra(missing)))
    assert 3 <= sum(passes) <= most


def test_labels_weights_and_flattened_samples(synchronous):
    X = spectra("random")
    weights = np.linspace(1, 2, 24)[:, None]
    expected = PARAFAC(2).fit(X, cell_weight=weights)
    labelled = xr.DataArray(chunked(X), dims=["sample", "emission", "excitation"])
    model = PARAFAC(2).fit(labelled, cell_weight=weights)
    assert model.mode_names_ == labelled.dims
    assert model.sse_ == pytest.approx(expected.sse_)
    flat = da.from_array(X.reshape(40, -1), chunks=(14, -1))
    model = PARAFAC(2, sample_shape=(24, 16)).fit(flat, cell_weight=weights)
    assert model.sse_ == pytest.approx(expected.sse_)


def test_what_cannot_stream_says_so(synchronous):
    X = spectra("random")
    model = PARAFAC(2).fit(X)
    for call in (
        DTLDInitializer().fit,
        PARAFAC(init=DTLDInitializer()).fit,
        PARAFAC(constraints={0: "orthogonal"}).fit,
        as_cells,
        lambda array: influence(model, array),
    ):
        with pytest.raises(ValueError, match="does not take a Dask array"):
            call(chunked(X))
    with pytest.raises(ValueError, match="cannot stream"):
        PARAFAC(solver="lm").fit(chunked(X))


def test_chunks_across_other_modes_are_joined_or_get_advice_that_works(synchronous, monkeypatch):
    X = spectra("random")
    D = xr.DataArray(X, dims=["sample", "emission", "excitation"]).chunk(emission=12)
    model = PARAFAC(2).fit(X)
    assert_allclose(model.transform(D), model.transform(X), atol=1e-10)
    monkeypatch.setattr("skmultiway._data._sources._MOST_JOINED", 1000)
    for array, advice in [(D, r"X\.chunk"), (D.data, r"X\.rechunk")]:
        with pytest.raises(ValueError, match=advice) as refusal:
            model.transform(array)
        remedied = eval(str(refusal.value).split("Use ")[1].split(", and")[0], {"X": array})
        assert_allclose(model.transform(remedied), model.transform(X), atol=1e-10)


@pytest.mark.parametrize("estimator", [PARAFAC(2, n_init=1), Tucker3(2, n_init=1)], ids=str)
@pytest.mark.parametrize(
    ("dtype", "scatter"),
    [("f8", False), ("f8", True), pytest.param("f4", False, marks=pytest.mark.slow)],
)
def test_memmap_is_not_copied(tmp_path, estimator, dtype, scatter):
    X, _ = make_fluorescence((3000, 60, 40), 2, scatter=scatter)
    np.save(tmp_path / "X.npy", X.astype(dtype))
    on_disk = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    try:
        model = clone(estimator).fit(on_disk)
        model.transform(on_disk)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * on_disk.nbytes
    assert model.sse_ == pytest.approx(clone(estimator).fit(X).sse_, rel=1e-6)
