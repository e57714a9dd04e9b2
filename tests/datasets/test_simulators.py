import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from tensorly import cp_to_tensor
from tensorly.tenalg import multi_mode_dot

from skmultiway.datasets import load_plastocyanin, make_fluorescence, make_parafac, make_tucker

SIMULATORS = [make_parafac, make_fluorescence, make_tucker]


def noise_free(truth):
    if isinstance(truth, list):
        return cp_to_tensor((None, truth))
    core, factors = truth
    modes = [mode for mode, factor in enumerate(factors) if factor is not None]
    return multi_mode_dot(core, [factors[mode] for mode in modes], modes)


def congruences(factor):
    unit = factor / np.linalg.norm(factor, axis=0)
    return np.abs(unit.T @ unit)[np.triu_indices(factor.shape[1], 1)]


def unfolding(array, mode):
    return np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


@pytest.mark.parametrize("make", SIMULATORS)
@pytest.mark.parametrize("noise", [0, 0.3])
def test_noise_is_a_fraction_of_the_sd_of_the_truth(make, noise):
    X, truth = make(noise=noise)
    signal = noise_free(truth)
    assert_allclose((X - signal).std(), noise * signal.std(), atol=1e-12)
    assert_array_equal(signal, noise_free(make(noise=0.01)[1]))


@pytest.mark.parametrize("make", SIMULATORS)
def test_the_seed_decides(make):
    assert_array_equal(make()[0], make()[0])
    assert not np.allclose(make()[0], make(random_state=1)[0])


@pytest.mark.parametrize("make", [make_parafac, make_fluorescence])
def test_factors_follow_the_convention_of_the_estimators(make):
    _, (scores, *others) = make(n_components=4)
    assert (np.diff(np.linalg.norm(scores, axis=0)) < 0).all()
    for factor in others:
        assert_allclose(np.linalg.norm(factor, axis=0), 1)
        assert_array_equal(factor.max(axis=0), np.abs(factor).max(axis=0))


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("cosine", [0, 0.5, 0.99])
def test_collinearity_is_exact(cosine, nonnegative):
    _, factors = make_parafac((9, 4, 7, 5), 4, collinearity=cosine, nonnegative=nonnegative)
    for factor in factors:
        assert_allclose(congruences(factor), cosine, atol=1e-12)
    assert (min(factor.min() for factor in factors) >= 0) == nonnegative


def test_collinearity_per_mode():
    _, factors = make_parafac((9, 8, 2), 3, collinearity=(0.2, 0.9, None))
    assert_allclose([congruences(factor) for factor in factors[:2]], [[0.2] * 3, [0.9] * 3])


@pytest.mark.parametrize("make", [make_parafac, make_tucker])
def test_missing_cells_leave_the_others_alone(make):
    X, _ = make(missing=0.2)
    holes = np.isnan(X)
    assert holes.sum() == 600
    assert_array_equal(X[~holes], make()[0][~holes])


@pytest.mark.parametrize("shape", [(10, 12, 5), (20, 24, 16), (200, 100, 40)])
@pytest.mark.parametrize("n_components", [2, 3, 6, 8])
def test_spectra_overlap_and_are_distinct(shape, n_components):
    for seed in range(3):
        _, factors = make_fluorescence(shape, n_components, random_state=seed)
        assert min(factor.min() for factor in factors) >= 0
        assert 0.3 < congruences(factors[1]).max() < 0.85
        assert np.prod([congruences(factor) for factor in factors], axis=0).max() < 0.7
        # With two factors of full rank, distinct columns in the third make the model unique.
        for factor in factors[:2]:
            assert np.linalg.cond(factor / np.linalg.norm(factor, axis=0)) < 30
        assert congruences(factors[2]).max() < 0.995


def test_scatter_region_and_labels():
    X, (_, emission, excitation) = make_fluorescence(scatter=True, as_dataarray=True)
    assert X.dims == ("sample", "emission", "excitation")
    assert_array_equal(X, make_fluorescence(scatter=True)[0])
    holes = X.isnull()
    assert (holes == holes[0]).all()
    assert holes.sel(emission=[300, 330, 340], excitation=330).all()
    assert holes.sel(emission=500, excitation=250).all()
    assert not holes.sel(emission=[345, 500], excitation=330).any()
    peaks = X.emission.values[emission.argmax(0)], X.excitation.values[excitation.argmax(0)]
    assert (peaks[0] > peaks[1] + 30).all()


def test_correlated_noise():
    X, truth = make_fluorescence((60, 40, 30), noise=0.1, noise_correlation=0.7)
    errors = X - noise_free(truth)
    assert_allclose(errors.std(), 0.1 * noise_free(truth).std())
    slabs = [unfolding(errors, mode) for mode in range(3)]
    lag_one = [np.corrcoef(s[1:].ravel(), s[:-1].ravel())[0, 1] for s in slabs]
    assert_allclose(lag_one, [0, 0.7, 0.7], atol=0.03)


def test_every_tucker_component_is_clearly_present():
    for sizes in itertools.product(range(1, 7), repeat=3):
        if max(sizes) ** 2 > np.prod(sizes):
            continue
        X, (core, factors) = make_tucker((8, 7, 6), sizes, noise=0)
        for mode, size in enumerate(sizes):
            axes, values, _ = np.linalg.svd(unfolding(X, mode), full_matrices=False)
            assert (values > 1e-10).sum() == size
            assert values[size - 1] >= 0.499 * values[0]
            assert_allclose(np.linalg.norm(unfolding(core, mode), axis=1), values[:size])
            assert_allclose(np.linalg.norm(axes[:, :size].T @ factors[mode], axis=0), 1)


@pytest.mark.parametrize("free_mode", [0, 1, -1])
def test_a_free_mode_is_unreduced(free_mode):
    X, (core, factors) = make_tucker((7, 7, 7), (3, 2), free_mode=free_mode, noise=0)
    assert factors[free_mode] is None
    assert core.shape[free_mode] == 7
    assert_allclose(X, noise_free((core, factors)), atol=1e-12)
    ranks = [np.linalg.matrix_rank(unfolding(X, mode)) for mode in range(3)]
    assert ranks.pop(free_mode) == 6
    assert ranks == [3, 2]


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (make_parafac, {"shape": 5}, "shape must be"),
        (make_parafac, {"shape": (5, 0, 2)}, "shape must be"),
        (make_parafac, {"shape": (10**5,) * 3}, "too large"),
        (make_parafac, {"n_components": 10**9}, "too large"),
        (make_parafac, {"collinearity": 1}, "below 1"),
        (make_parafac, {"collinearity": (0.5, 0.5)}, "each of the 3 modes"),
        (make_parafac, {"collinearity": 0.5, "n_components": 11}, "Mode 2 has 10 levels"),
        (make_parafac, {"noise": -1}, "noise must be"),
        (make_fluorescence, {"shape": (5, 5)}, "n_emission"),
        (make_fluorescence, {"noise_correlation": 1}, "below 1"),
        (make_tucker, {"n_components": (5, 2, 2)}, "Mode 0 can have at most 4"),
        (make_tucker, {"n_components": 11}, "Mode 2 can have at most 10"),
        (make_tucker, {"n_components": (2, 2, 2), "free_mode": 0}, "2 reduced modes"),
        (make_tucker, {"missing": 20}, "missing must be"),
    ],
)
def test_bad_arguments(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


def test_plastocyanin_gives_the_known_least_squares_fit():
    def residuals(p):
        model = np.einsum("i,j,k->ijk", [p[0], 1], [p[1], p[2], 1], p[3:])
        return (load_plastocyanin() - model).ravel()

    printed = np.array([1.0469, 0.9689, 0.9700, 4.2299, 3.6574])
    assert_allclose((residuals(printed) ** 2).sum(), 0.3475, atol=1e-4)
    fit = least_squares(residuals, printed)
    assert_allclose(2 * fit.cost, 0.27907788, atol=1e-8)
    assert_allclose(fit.x, [1.009469, 0.976925, 0.965839, 4.311479, 3.738165], atol=2e-6)
