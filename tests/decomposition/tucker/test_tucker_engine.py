"""The routes for large problems, taken on small ones by lowering their thresholds."""

import dask
import dask.array as da
import numpy as np
import pytest
from sklearn.base import clone

from skmultiway import Tucker1, Tucker2, Tucker3
from skmultiway._data import Labels, Observed, _observed, _projection, _sources
from skmultiway.datasets import make_tucker
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.als import TuckerALS
from skmultiway.decomposition._tucker.conditions import check_side_conditions
from skmultiway.decomposition._tucker.subspaces import best_basis

MODELS = [Tucker3((3, 3, 2)), Tucker2((3, 2)), Tucker2((3, 3), free_mode=2), Tucker1(3)]
MODELS += [Tucker1(2, mode=1)]
each_model = pytest.mark.parametrize("estimator", MODELS, ids=repr)


def with_kinds(models, *kinds):
    """Non-negative fits are slow, so one model stands for the others."""
    bounded = [
        pytest.param(m, "nonnegative", marks=[pytest.mark.slow] * (m is not MODELS[1]))
        for m in models
    ]
    cases = [(model, kind) for model in models for kind in kinds]
    return pytest.mark.parametrize(("estimator", "kind"), cases + bounded, ids=str)


def problem(estimator, kind):
    rng = np.random.default_rng(0)
    factors = [rng.random((n, size)) ** 4 for n, size in [(40, 3), (14, 3), (10, 2)]]
    X = np.einsum("pqr,ip,jq,kr->ijk", rng.random((3, 3, 2)) ** 4, *factors)
    X += 0.02 * X.std() * rng.standard_normal(X.shape)
    if kind != "complete":  # complete samples, a shared mask, and masks of their own
        X[10:20, :2, :3] = np.nan
        X[20:][rng.random(X[20:].shape) < 0.1] = np.nan
    constraints = "nonnegative" if kind == "nonnegative" else None
    return clone(estimator).set_params(constraints=constraints, n_init=1), X


@pytest.fixture
def as_if_large(monkeypatch):
    def lower(longest_gram=512):
        monkeypatch.setattr(tuning, "LARGE", 0)
        monkeypatch.setattr(tuning, "FEW", 1)
        monkeypatch.setattr(tuning, "LONGEST_GRAM", longest_gram)
        monkeypatch.setattr(_projection, "_SMALL", 0)
        monkeypatch.setattr(_observed, "_REORDERED_CELLS", 0)
        monkeypatch.setattr(_observed, "_SMALL_CELLS", 0)
        monkeypatch.setattr(_sources, "STREAM_CELLS", 1400)

    return lower


@with_kinds(MODELS, "complete", "missing")
def test_a_dask_array_and_a_memmap_fit_like_an_array(estimator, kind, as_if_large, tmp_path):
    model, X = problem(estimator, kind)
    model.set_params(tol=1e-4 if kind == "nonnegative" else 1e-8)
    as_if_large()
    expected = clone(model).fit(X)
    np.save(tmp_path / "X.npy", X)
    for source in (da.from_array(X, (25, -1, -1)), np.load(tmp_path / "X.npy", mmap_mode="r")):
        with dask.config.set(scheduler="synchronous"):
            scores = model.fit_transform(source)
        assert model.sse_ == pytest.approx(expected.sse_, rel=1e-6)
        np.testing.assert_allclose(model.core_, expected.core_, atol=1e-6)
        np.testing.assert_allclose(scores, expected.transform(X), atol=1e-6)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("longest_gram", [0, 512])
@each_model
def test_subspace_steps_reach_the_exact_eigenvectors(estimator, longest_gram, order, as_if_large):
    model, X = problem(estimator, "complete")
    expected = clone(model).fit(X)
    as_if_large(longest_gram)
    np.testing.assert_allclose(model.fit(X.copy(order)).core_, expected.core_, atol=1e-5)
    assert model.sse_ == pytest.approx(expected.sse_, rel=1e-7)


@pytest.mark.parametrize(("summarise", "exact"), [(False, True), (True, False), (False, False)])
@with_kinds(MODELS[:3], "missing")
def test_all_routes_of_least_squares_agree(estimator, kind, summarise, exact, monkeypatch):
    model, X = problem(estimator, kind)
    expected = clone(model).fit(X)
    monkeypatch.setattr(tuning, "FEW", 2**18 * summarise)
    monkeypatch.setattr(tuning, "SUMMARY_SHARE", 1.0 * summarise)
    monkeypatch.setattr(tuning, "LARGEST_EXACT_CORE", 400 * exact)
    model.fit(X)
    assert model.sse_ == pytest.approx(expected.sse_, rel=1e-3 if model.constraints else 1e-6)
    assert model.sse_ == pytest.approx(np.nansum((X - model.reconstruct()) ** 2))


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("sizes", [(3, 2, 2), (None, 3, 2), (2, None, 3)], ids=str)
def test_no_plain_sweep_raises_the_loss(sizes, nonnegative, exact, monkeypatch):
    monkeypatch.setattr(tuning, "LARGEST_EXACT_CORE", 400 * exact)
    rng = np.random.default_rng(0)
    X = np.where(rng.random((9, 8, 7)) < 0.3, np.nan, rng.normal(0.5, 1, (9, 8, 7)))
    constraints = "nonnegative" if nonnegative else None
    conditions = check_side_conditions(constraints, None, sizes, X.shape, Labels())
    solver = TuckerALS(Observed.from_array(X), conditions, 0.0)
    run = solver.start([s and rng.random((n, s)) for n, s in zip(X.shape, sizes, strict=True)])
    swept = run.point, run.loss
    losses = [(swept := solver.sweep(swept[0]))[1] for _ in range(12)]
    assert (np.diff(losses) < 0).all()


@pytest.mark.parametrize("longest_gram", [0, 512])
def test_no_substep_of_tuckals_lowers_the_explained_squares(longest_gram, monkeypatch):
    monkeypatch.setattr(tuning, "LONGEST_GRAM", longest_gram)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20, 18, 16))
    bases = [np.linalg.qr(rng.standard_normal((n, 3)))[0] for n in X.shape]
    explained = []
    for mode in [0, 1, 2] * 5:
        others = [None if other == mode else basis for other, basis in enumerate(bases)]
        bases[mode] = best_basis(Observed.of(X), others, mode, 3, bases[mode])[0]
        explained.append((np.einsum("ijk,ip,jq,kr->pqr", X, *bases, optimize=True) ** 2).sum())
    assert (np.diff(explained) > 0).all()


@pytest.mark.parametrize(("missing", "most"), [(0, 12), (0.1, 30)])
@pytest.mark.parametrize("estimator", [Tucker3(3), Tucker2(3)], ids=repr)
def test_a_dask_array_is_read_few_times(estimator, missing, most):
    X = make_tucker((300, 48, 40), 3, missing=missing)[0]
    reads = []

    def read(chunk):
        reads.append(len(chunk))
        return chunk

    lazy = da.from_array(X, (100, -1, -1)).map_blocks(read, meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"):
        model = clone(estimator).fit(lazy)
    assert model.explained_variance_ > 0.997
    assert max(reads) == 100
    assert sum(reads) <= most * len(X)


@pytest.mark.parametrize("estimator", [Tucker3((20, 20, 10)), Tucker2((20, 10))], ids=repr)
def test_indian_pines_takes_few_passes(estimator, monkeypatch):
    X = pytest.importorskip("tensorly.datasets").load_indian_pines().tensor
    scan, sizes = Observed.scan, []

    def counted(data, *arguments, **keywords):
        sizes.append(data.size)
        return scan(data, *arguments, **keywords)

    monkeypatch.setattr(Observed, "scan", counted)
    model = clone(estimator).fit(X)
    assert sizes.count(X.size) <= 8
    # From the higher-order SVD by plain orthogonal iteration, run to convergence.
    best = 0.003256531439 if isinstance(model, Tucker3) else 0.002538789145
    assert 1 - model.explained_variance_ == pytest.approx(best, rel=1e-7)
