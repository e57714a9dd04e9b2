"""Small inputs on which multiway libraries are known to fail their users."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skmultiway import PARAFAC, DTLDInitializer, as_cells
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning

both = pytest.mark.parametrize("Estimator", [PARAFAC, DTLDInitializer])

# Two fits that stop when the loss changes by less than tol agree to about the square root of tol.
SAME_FIT = 1e-5


def assert_same_fit(a, b):
    assert_allclose(a.reconstruct(), b.reconstruct(), atol=SAME_FIT * np.abs(b.reconstruct()).max())


def assert_same_loadings(a, b):
    for ours, theirs in zip(a.factors_[1:], b.factors_[1:], strict=True):
        assert_allclose(ours, theirs, atol=SAME_FIT)


def peak_memory(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@both
@pytest.mark.parametrize("shape", [(2, 3, 4), (30, 30, 30)])
def test_ones(Estimator, shape):
    with pytest.warns(UniquenessWarning, match="surplus"):
        model = Estimator(2).fit(np.ones(shape))
    assert_allclose(model.reconstruct(), 1)
    assert_allclose(model.inverse_transform(model.transform(np.ones(shape))), 1)


@pytest.mark.parametrize("n_components", [2, 3])
@pytest.mark.parametrize("shape", [(2, 3, 5), (2, 4, 9), (3, 4, 5), (6, 7, 25)])
def test_components_made_of_rounding_are_surplus_and_not_degenerate(shape, n_components):
    with pytest.warns(UniquenessWarning, match="surplus") as caught:
        PARAFAC(n_components).fit(np.ones(shape))
    assert len(caught) == 1
    names = {2: "this component C2.", 3: "these components C2, C3."}[n_components]
    assert str(caught[0].message).endswith(f". Figures count from 1, and call {names}")


@both
@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.zeros((3, 4, 5)), "all zeros"),
        (np.full((3, 4, 5), np.nan), "all cells are missing"),
        (np.zeros((3, 0, 5)), "Mode 1 of X is empty"),
        (np.full((3, 4, 5), np.inf), "infinity"),
        (np.array([[[1, np.nan], [-np.inf, 2]]] * 2), "infinity"),
        (np.ones((3, 4, 5), dtype=complex), "Complex"),
        ([np.ones((3, 4)), np.ones((3, 5))], "differ in shape"),
    ],
)
def test_nothing_to_fit(Estimator, X, message):
    with pytest.raises(ValueError, match=message):
        Estimator().fit(X)


@both
@pytest.mark.parametrize("mode", range(3))
def test_slab_of_zeros(Estimator, low_rank, mode):
    np.moveaxis(low_rank, mode, 0)[3] = 0
    assert_allclose(Estimator(2).fit(low_rank).factors_[mode][3], 0, atol=1e-9)


@both
@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
def test_integers(Estimator):
    X = np.arange(24).reshape(3, 4, 2)
    model = Estimator(2).fit(X)
    assert model.factors_[0].dtype == np.float64
    assert_same_fit(model, Estimator(2).fit(X.astype(float)))


@both
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("dtype", "unit"),
    [(np.float32, 1e20), *((np.float64, unit) for unit in (1e-150, 1e-12, 1e12, 1e150, 1e300))],
)
def test_units(Estimator, low_rank, dtype, unit, missing):
    low_rank[0, 0, 0] = np.nan if missing else low_rank[0, 0, 0]
    X = (low_rank * unit).astype(dtype)
    plain, scaled = Estimator(2).fit(low_rank), Estimator(2).fit(X)
    assert_same_loadings(plain, scaled)
    assert scaled.factors_[0].dtype == scaled.transform(X).dtype == dtype
    assert_allclose(scaled.transform(X) / unit, plain.transform(low_rank), atol=1e-4)
    assert scaled.explained_variance_ == pytest.approx(plain.explained_variance_)
    assert scaled.score(X) == pytest.approx(plain.score(low_rank))
    assert scaled.score(as_cells(X)) == pytest.approx(plain.explained_variance_)


@both
def test_one_missing_cell_as_nan_or_mask(Estimator, low_rank):
    masked = np.ma.masked_array(low_rank.copy())
    masked[1, 2, 3] = np.inf
    masked[1, 2, 3] = np.ma.masked
    low_rank[1, 2, 3] = np.nan
    model = Estimator(2).fit(low_rank)
    assert np.isfinite(model.reconstruct()).all()
    assert_same_fit(model, Estimator(2).fit(masked))
    assert (np.diff(model.loss_curve_) <= 0).all()


@both
@pytest.mark.parametrize("mode", range(3))
def test_whole_level_missing(Estimator, low_rank, mode):
    X = low_rank.copy()
    np.moveaxis(X, mode, 0)[3] = np.nan
    with pytest.warns(MissingDataWarning, match=f"Levels 3 of mode {mode}"):
        model = Estimator(2).fit(X)
    assert np.isnan(model.factors_[mode][3]).all()
    assert sum(np.isnan(factor).sum() for factor in model.factors_) == 2
    without = PARAFAC(2).fit(np.delete(low_rank, 3, axis=mode))
    assert model.sse_ == pytest.approx(without.sse_, rel=1e-8 if Estimator is PARAFAC else 0.2)
    assert np.isfinite(model.transform(low_rank)).all()
    Estimator(2).fit(as_cells(X)[1:])  # a subset of cells gives no warning


@both
def test_sample_with_too_few_cells(Estimator, low_rank):
    low_rank[4].flat[1:] = np.nan
    with pytest.warns(MissingDataWarning, match="Levels 4 of mode 0"):
        model = Estimator(2).fit(low_rank)
    with pytest.warns(MissingDataWarning, match="Samples 4 have fewer"):
        scores = model.transform(low_rank)
    assert_array_equal(np.isnan(scores).any(axis=1), np.arange(12) == 4)
    assert_array_equal(np.isnan(model.factors_[0]), np.isnan(scores))


@pytest.mark.parametrize("kind", ["missing", "sparse"])
def test_nonnegative(low_rank, kind):
    draws = np.random.default_rng(0).uniform(size=low_rank.shape)
    X = np.where(draws < 0.3, np.nan, low_rank) if kind == "missing" else low_rank * (draws > 0.95)
    model = PARAFAC(2, constraints="nonnegative").fit(X)
    assert all((factor >= 0).all() for factor in [*model.factors_, model.transform(X)])
    assert model.explained_variance_ > 0.3


def test_nonnegative_fit_of_a_negative_array(low_rank):
    with pytest.warns(UniquenessWarning, match="surplus"):
        model = PARAFAC(2, constraints="nonnegative").fit(-np.abs(low_rank))
    assert_allclose(model.reconstruct(), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "n_components"), [((300, 300, 2), 5), ((3, 3, 3), 4), ((512, 3, 3, 512), 4)]
)
def test_awkward_shapes_in_little_memory(shape, n_components):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((n, n_components)) for n in shape]
    X = PARAFAC(n_components, init=factors, max_iter=0).fit(np.ones(shape)).reconstruct()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DegeneracyWarning)
        model, peak = peak_memory(lambda: PARAFAC(n_components).fit(X))
    assert model.explained_variance_ > 1 - 1e-9
    assert peak < 2 * X.nbytes + 2e6


@both
def test_memory_order_and_unchanged_input(Estimator, tmp_path):
    X, _ = make_parafac((24, 22, 20), 2, noise=0.1)
    X[3, 4, 5] = np.nan
    np.save(tmp_path / "X.npy", X)
    before = X.copy()
    reference = Estimator(2).fit(X)
    view = np.ascontiguousarray(X.transpose(1, 0, 2)).transpose(1, 0, 2)
    for layout in (np.asfortranarray(X), view, np.load(tmp_path / "X.npy", mmap_mode="r")):
        assert_same_fit(Estimator(2).fit(layout), reference)
        assert_array_equal(layout, before)
    assert_array_equal(X, before)


def test_init_is_unchanged(low_rank):
    init = [np.random.default_rng(n).uniform(size=(n, 2)) for n in low_rank.shape]
    before = [factor.copy() for factor in init]
    direct = DTLDInitializer()
    PARAFAC(2, init=init).fit(low_rank)
    PARAFAC(2, init=direct).fit(low_rank)
    assert_array_equal(np.vstack(init), np.vstack(before))
    assert vars(direct) == vars(DTLDInitializer())


def test_repeatable_without_the_global_random_state(low_rank):
    state = np.random.get_state()  # noqa: NPY002
    first, second = (PARAFAC(2, init="random").fit(low_rank) for _ in range(2))
    PARAFAC(2, random_state=None).fit(low_rank)
    assert_array_equal(np.vstack(first.factors_), np.vstack(second.factors_))
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


@pytest.mark.parametrize("solver", ["auto", "als", "lm"])
@pytest.mark.parametrize("shape", [(12, 10, 8), (30, 30, 30)])
@pytest.mark.parametrize("max_iter", [1, 4])
def test_stopping_at_max_iter(shape, max_iter, solver):
    X, _ = make_parafac(shape, 3, collinearity=0.8, noise=0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DegeneracyWarning)
        with pytest.warns(ConvergenceWarning, match=f"max_iter={max_iter}"):
            model = PARAFAC(3, max_iter=max_iter, solver=solver, init="random").fit(X)
    assert not model.converged_
    assert model.n_iter_ == max_iter


@pytest.mark.parametrize("solver", ["auto", "als", "lm"])
def test_degenerate_pair(solver):
    X = np.zeros((2, 2, 2))
    X[0, 0, 1] = X[0, 1, 0] = X[1, 0, 0] = 1
    with pytest.warns(
        DegeneracyWarning, match="Components 0, 1 are degenerate.*Use fewer.* C1, C2.$"
    ):
        model = PARAFAC(2, solver=solver).fit(X)
    assert model.explained_variance_ > 0.999


def test_spike_in_the_scatter_region():
    X, _ = make_fluorescence((15, 30, 20), 2, noise=0.01, scatter=False)
    rng = np.random.default_rng(0)
    emission, excitation = np.exp(-np.arange(30) / 1.5), np.exp(-np.arange(20)[::-1] / 1.5)
    X = X + 30 * X.max() * np.einsum("i,j,k->ijk", rng.uniform(size=15), emission, excitation)
    X[:, np.add.outer(np.arange(30), np.arange(20)[::-1]) < 6] = np.nan
    with pytest.warns(MissingDataWarning, match="Component 0 lies mostly in missing cells.* C1.$"):
        PARAFAC(3).fit(X)


@both
@pytest.mark.parametrize("shape", [(12, 8, 10), (12, 10, 9), (12, 80), (10, 8)])
def test_new_samples_of_another_shape(Estimator, low_rank, shape):
    model = Estimator(2).fit(low_rank)
    for method in (model.transform, model.score):
        with pytest.raises(ValueError, match=r"\(12, 10, 8\)") as error:
            method(np.ones(shape))
        assert str(shape) in str(error.value)


@both
def test_bilinear_model_is_the_svd_and_warns(Estimator, low_rank):
    flat = low_rank.reshape(12, -1)
    with pytest.warns(UniquenessWarning, match="not unique.*sample_shape"):
        model = Estimator(2).fit(flat)
    assert model.sse_ == pytest.approx((np.linalg.svd(flat)[1][2:] ** 2).sum())
    Estimator(1).fit(flat)


@both
def test_failed_fit_leaves_the_estimator_as_it_was(Estimator, low_rank):
    model = Estimator(2)
    with pytest.raises(ValueError, match="all zeros"):
        model.fit(np.zeros((3, 4, 5)))
    with pytest.raises(NotFittedError):
        model.transform(low_rank)
    scores = model.fit(low_rank).transform(low_rank)
    with pytest.raises(UniquenessWarning):  # the tests turn warnings into errors
        model.fit(np.ones((3, 4, 5)))
    assert_array_equal(model.transform(low_rank), scores)
