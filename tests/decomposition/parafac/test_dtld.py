"""The direct decomposition against its paper's table and against known factors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, DTLDInitializer
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.exceptions import MultiwayWarning, UniquenessWarning
from skmultiway.metrics import factor_match_score

METHODS = ["auto", "slabs", "svd", "power"]


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.DegeneracyWarning")
@pytest.mark.parametrize(
    ("n_components", "n_failures", "smallest", "slabs", "converged"),
    [
        (2, 1, [20.94, 20.62, 20.16], [2, 4, 4], 19.99),
        (3, 2, [24.43, 18.88, 17.82], [3, 1, 4], 15.66),
    ],
)
def test_tongue_row_of_table_1(load_array, n_components, n_failures, smallest, slabs, converged):
    X = load_array("tongue", "centre")
    direct = DTLDInitializer(n_components, method="slabs", slab_mode=2).fit(X)
    assert np.isnan(direct.slab_losses_).all(axis=1).sum() == n_failures
    assert np.isnan(direct.eigenvalues_).all(axis=1).sum() == n_failures
    assert_allclose(np.nanmin(direct.slab_losses_, axis=0), smallest, atol=0.005)
    assert list(np.nanargmin(direct.slab_losses_, axis=0) + 1) == slabs
    assert direct.best_slab_ + 1 == slabs[2]
    assert ((X - direct.reconstruct()) ** 2).sum() == pytest.approx(smallest[2], abs=0.005)
    model = PARAFAC(n_components, init=direct, n_init=1).fit(X)
    assert model.sse_ == pytest.approx(converged, abs=0.005)


@pytest.mark.filterwarnings("ignore:The eigenvalues of every slab")
@pytest.mark.parametrize(("n_components", "n_complex"), [(2, 1), (3, 2), (4, 5)])
def test_ratios_of_imaginary_to_real_parts_on_tongue(load_array, n_components, n_complex):
    X = load_array("tongue", "centre")
    direct = DTLDInitializer(n_components, method="slabs", slab_mode=2).fit(X)
    left, values, right = np.linalg.svd(X.sum(axis=2))
    left, values, right = left[:, :n_components], values[:n_components], right[:n_components]
    roots = np.array([np.linalg.eigvals(left.T @ X[:, :, k] @ right.T / values) for k in range(5)])
    assert_allclose(direct.imaginary_ratios_, np.abs(roots.imag / roots.real).max(axis=1))
    assert np.count_nonzero(direct.imaginary_ratios_) == n_complex

    state, released = direct.__getstate__(), DTLDInitializer()
    ratios = state.pop("imaginary_ratios_")
    released.__setstate__(state | {"_format_version": 1})
    assert_allclose(released.imaginary_ratios_, np.where(ratios > 0, np.nan, 0))


def test_every_slab_fails_for_four_tongue_components(load_array):
    X = load_array("tongue", "centre")
    with pytest.warns(MultiwayWarning, match="every slab are complex"):
        direct = DTLDInitializer(4, method="slabs", slab_mode=2).fit(X)
    assert np.isnan(direct.slab_losses_).all()
    assert np.isrealobj(direct.factors_[1])
    assert direct.sse_ < 19.99  # better than the converged fit with two


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_components", [1, 3])
@pytest.mark.parametrize(
    "shape", [(9, 8, 2), (2, 30, 40), (30, 25, 20), (6, 3, 5, 2), (3, 4, 2, 5, 3)]
)
def test_exact_recovery(shape, n_components, method):
    rng = np.random.default_rng(1)
    truth = [rng.uniform(size=(n, n_components)) for n in shape]
    X = PARAFAC(n_components, init=truth, max_iter=0).fit(np.ones(shape)).reconstruct()
    model = DTLDInitializer(n_components, method=method).fit(X)
    assert model.sse_ < 1e-16 * (X**2).sum()
    assert factor_match_score(model, truth) > 1 - 1e-8


@pytest.mark.parametrize("slab_mode", range(3))
def test_eigenvalues_are_shares_of_the_slab_loadings(slab_mode):
    X, truth = make_fluorescence((10, 12, 5), 2, noise=0)
    direct = DTLDInitializer(2, method="slabs", slab_mode=slab_mode).fit(X)
    shares = truth[slab_mode] / truth[slab_mode].sum(axis=0)
    assert_allclose(direct.eigenvalues_, -np.sort(-shares, axis=1), atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "slabs", "svd"])
def test_slabs_that_sum_to_zero_or_are_orthogonal(method):
    X, truth = make_parafac((9, 8, 7), 2, collinearity=0, noise=0)
    for array in (X, X - X.mean(axis=2, keepdims=True)):
        model = DTLDInitializer(2, method=method, slab_mode=2).fit(array)
        assert factor_match_score(model.factors_[:2], truth[:2]) > 1 - 1e-8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("signs", [(1, 1, 1), (1, -1, 1)])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
def test_symmetric_slabs(method, signs, order):
    rng = np.random.default_rng(0)
    weights, points = rng.uniform(size=(6, 3)) * signs, rng.standard_normal((9, 3))
    truth = [[weights, points, points][mode] for mode in order]
    X = np.einsum("ir,jr,kr->ijk", *truth)
    model = DTLDInitializer(3, method=method, symmetric=True).fit(X)
    assert factor_match_score(model, truth) > 1 - 1e-8
    assert model.explained_variance_ > 1 - 1e-12


def test_symmetric_slabs_never_fail_with_noise(load_array):
    X = load_array("kinship")
    model = DTLDInitializer(3, method="slabs", symmetric=True).fit(X)
    assert np.isfinite(model.slab_losses_).all()
    assert_allclose(model.reconstruct(), model.reconstruct().swapaxes(0, 1), atol=1e-9)
    assert model.sse_ == pytest.approx(((X - model.reconstruct()) ** 2).sum())


def test_filling_from_a_smaller_fit_beats_the_mean():
    ratios = []
    for seed in range(5):
        X, _ = make_fluorescence((15, 30, 20), 3, noise=0.01, scatter=True, random_state=seed)
        by_mean = DTLDInitializer(3).fit(np.where(np.isnan(X), np.nanmean(X), X))
        ratios.append(DTLDInitializer(3).fit(X).sse_ / np.nansum((X - by_mean.reconstruct()) ** 2))
    assert max(ratios) < 0.5


def test_failed_conditions_are_explained(low_rank):
    with pytest.raises(ValueError, match=r"two modes with at least n_components=11.*only 10"):
        DTLDInitializer(11).fit(low_rank)
    with pytest.raises(ValueError, match="needs symmetric slabs"):
        DTLDInitializer(symmetric=True).fit(low_rank[:8, :8])
    with pytest.raises(ValueError, match="slab_mode must be a mode"):
        DTLDInitializer(slab_mode=3).fit(low_rank)
    X, _ = make_parafac((9, 8, 7), 2, noise=0)
    with pytest.warns(UniquenessWarning) as caught:
        assert DTLDInitializer(3).fit(X).explained_variance_ == pytest.approx(1)
    assert "only 2 independent directions" in str(caught[0].message)


def test_a_broken_condition_is_kept_for_the_report():
    X = np.stack([np.eye(2), [[0.0, 1], [-1, 0]]], axis=2)
    with pytest.warns(MultiwayWarning) as caught:
        model = DTLDInitializer(2).fit(X)
    kept = list(map(str, model._stored_findings()))
    assert kept == [str(warning.message) for warning in caught]
    assert "are complex" in kept[0]
