"""What PARAFAC makes of hard arrays, beyond the contract that all estimators meet."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skmultiway import PARAFAC, DTLDInitializer
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning

both = pytest.mark.parametrize("Estimator", [PARAFAC, DTLDInitializer])


def peak_memory(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("n_components", [2, 3])
@pytest.mark.parametrize("shape", [(2, 3, 5), (2, 4, 9), (3, 4, 5), (6, 7, 25)])
def test_components_made_of_rounding_are_surplus_and_not_degenerate(shape, n_components):
    with pytest.warns(UniquenessWarning, match="surplus") as caught:
        PARAFAC(n_components).fit(np.ones(shape))
    assert len(caught) == 1
    names = {2: "this component C2.", 3: "these components C2, C3."}[n_components]
    assert str(caught[0].message).endswith(f". Figures count from 1, and call {names}")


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


def test_init_is_unchanged(low_rank):
    init = [np.random.default_rng(n).uniform(size=(n, 2)) for n in low_rank.shape]
    before = [factor.copy() for factor in init]
    direct = DTLDInitializer()
    PARAFAC(2, init=init).fit(low_rank)
    PARAFAC(2, init=direct).fit(low_rank)
    assert_array_equal(np.vstack(init), np.vstack(before))
    assert vars(direct) == vars(DTLDInitializer())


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
def test_bilinear_model_is_the_svd_and_warns(Estimator, low_rank):
    flat = low_rank.reshape(12, -1)
    with pytest.warns(UniquenessWarning, match="not unique.*sample_shape"):
        model = Estimator(2).fit(flat)
    assert model.sse_ == pytest.approx((np.linalg.svd(flat)[1][2:] ** 2).sum())
    Estimator(1).fit(flat)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_spare_component_is_surplus_however_it_is_shared_out(seed, dtype):
    X = make_parafac((12, 10, 8), 3, noise=0, nonnegative=True, random_state=seed)[0].astype(dtype)
    PARAFAC(3, constraints="nonnegative").fit(X)
    with pytest.warns(UniquenessWarning, match="surplus"):
        PARAFAC(4, constraints="nonnegative").fit(X)


@pytest.mark.parametrize(("dtype", "size"), [(np.float64, 1e-5), (np.float32, 1e-4)])
def test_a_faint_component_above_rounding_is_not_surplus(dtype, size):
    rng = np.random.default_rng(0)
    A, B, C = (np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (12, 10, 8))
    model = PARAFAC(2).fit(np.einsum("ir,jr,kr->ijk", A * [1, size], B, C).astype(dtype))
    assert model.explained_variance_ratio_[1] ** 0.5 == pytest.approx(size, rel=0.01)
