import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orthogonal_procrustes
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skmultiway import (
    PARAFAC,
    PARAFAC2,
    DTLDInitializer,
    RobustPARAFAC,
    Tucker1,
    Tucker2,
    Tucker3,
    as_cells,
)
from skmultiway._utils import collect_findings
from skmultiway.datasets import make_chromatography, make_fluorescence, make_parafac, make_tucker
from skmultiway.decomposition import FixedColumns, LinearBasis
from skmultiway.exceptions import MultiwayWarning, UniquenessWarning
from skmultiway.inspection import bootstrap, jackknife, level_jackknife
from skmultiway.metrics import match_components
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker


@pytest.fixture(scope="module")
def spectra():
    return make_fluorescence((12, 16, 9), 2, as_dataarray=True)


def drawn(counts):
    return np.repeat(np.arange(len(counts)), counts)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"constraints": "nonnegative"},
        {"constraints": {1: "unimodal"}},
        {"alpha": 0.01},
        {"missing_weight": 0.01},
    ],
)
def test_estimates_are_fresh_fits_to_the_draws(spectra, options):
    X, weights = spectra[0].values.copy(), np.linspace(1, 3, 9)
    X[:, :2, -2:] = np.nan
    model = PARAFAC(2, n_init=2, **{"missing_weight": 0.0} | options).fit(X, cell_weight=weights)
    result = bootstrap(model, X, n_resamples=2, cell_weight=weights)
    for draw, counts in enumerate(result.counts):
        fresh = clone(model).fit(X[drawn(counts)], cell_weight=weights)
        order = match_components(model, fresh, modes=(1, 2)).order
        ours = [estimates[draw] for estimates in result.estimates]
        assert_array_equal(np.isnan(ours[0][:, 0]), counts == 0)
        ours[0] = ours[0][drawn(counts)]
        for found, expected in zip(ours, fresh.factors_, strict=True):
            assert_allclose(found, expected[:, order], atol=2e-4 * abs(expected).max())


def test_standard_errors_are_those_of_new_correlated_noise():
    clean, truth = make_fluorescence((40, 16, 9), 2, noise=0.0)
    fits, errors = [], []
    for seed in range(60):
        noise = np.random.default_rng(seed).standard_normal(clean.shape).cumsum(axis=1)
        X = clean + 0.01 * clean.std() * noise
        fits.append(PARAFAC(2, init=truth).fit(X))
        if seed < 4:
            errors.append(bootstrap(fits[-1], X, n_resamples=30).standard_errors[1])
    spread = np.std([fit.factors_[1] for fit in fits], axis=0, ddof=1)
    assert np.mean(errors) == pytest.approx(spread.mean(), rel=0.25)


def test_groups_are_drawn_whole_and_matched_by_label(spectra):
    X = spectra[0]
    once = bootstrap(PARAFAC(2).fit(X), X, n_resamples=8)
    names = [f"s{i}" for i in range(24)]
    twice = X[np.repeat(np.arange(12), 2)].assign_coords(sample=names)
    groups = pd.Series(np.arange(24) // 2, names).sample(frac=1, random_state=0)
    result = bootstrap(PARAFAC(2).fit(twice), twice, n_resamples=8, groups=groups)
    assert_array_equal(result.counts, np.repeat(once.counts, 2, axis=1))
    assert_allclose(result.standard_errors[1], once.standard_errors[1], atol=1e-5)
    assert result.degrees_of_freedom == 11


@pytest.mark.parametrize("container", [lambda X: X, as_cells])
def test_preprocessing_is_redone_unless_it_is_frozen(spectra, container):
    X = container(spectra[0])
    steps = make_pipeline(ScatterMasker(), MultiwayScaler(center=0, scale=2))
    model = make_pipeline(steps, PARAFAC(2, n_init=2, missing_weight=0.0)).fit(X)
    result = bootstrap(model, X, n_resamples=2)
    fresh = clone(model).fit(spectra[0][drawn(result.counts[0])])[-1]
    expected = match_components(model[-1], fresh, modes=(1, 2)).align(fresh.factors_)[2]
    assert_allclose(result.estimates[2][0], expected, atol=1e-3)
    kept = bootstrap(model, X, n_resamples=2, refit_preprocessing=False).estimates[2]
    assert abs(kept[0] - expected).max() > 3e-3
    frozen = make_pipeline(FrozenEstimator(model[0]), model[1])
    assert_allclose(bootstrap(frozen, X, n_resamples=2).estimates[2], kept, atol=1e-4)


@pytest.mark.parametrize("kind", [FixedColumns, LinearBasis])
def test_a_constraint_on_the_samples_holds_in_every_resample(spectra, kind):
    X, truth = spectra
    known = truth[0][:, :1] if kind is FixedColumns else np.c_[truth[0], np.ones(12)]
    model = PARAFAC(2, constraints={0: kind(known)}, n_init=2).fit(X)
    result = bootstrap(model, X, n_resamples=3)
    for scores, counts in zip(result.estimates[0], result.counts, strict=True):
        misfit = np.linalg.lstsq(known[counts > 0], scores[counts > 0], rcond=None)[1]
        assert misfit.min() < 1e-12 * np.nansum(scores**2)
    assert 0 < np.median(result.standard_errors[1]) < 0.01


@pytest.mark.parametrize("model", [Tucker3((3, 3, 2)), Tucker2((3, 2))])
def test_tucker_refits_are_rotated_towards_the_fit(model):
    X, _ = make_tucker((15, 8, 6), (3, 3, 2))
    result = bootstrap(model.fit(X), X, n_resamples=3)
    fresh = clone(model).fit(X[drawn(result.counts[0])]).factors_[1]
    expected = fresh @ orthogonal_procrustes(fresh, model.factors_[1])[0]
    assert_allclose(result.estimates[1][0], expected, atol=1e-4)
    lower, upper = pickle.loads(pickle.dumps(result)).confidence_intervals()
    if model.factors_[0] is None:
        assert lower[0] is None
        assert "by mode none, 0.0" in repr(result)
    else:
        assert np.nanmedian(upper[0] - lower[0]) < 0.02


@pytest.mark.parametrize("model", [PARAFAC2(2, n_init=1), DTLDInitializer(2)])
def test_other_models_are_fitted_afresh(model):
    X = make_parafac((10, 20, 8), 2)[0]
    if isinstance(model, PARAFAC2):
        X = [x[: 20 - i % 3] for i, x in enumerate(make_chromatography(X.shape, 2)[0])]
    result = bootstrap(model.fit(X), X, n_resamples=2)
    fresh = clone(model).fit([X[i] for i in drawn(result.counts[0])]).factors_[2]
    assert_allclose(np.sort(result.estimates[2][0]), np.sort(fresh), atol=1e-6)
    assert (result.estimates[2][0] * model.factors_[2]).sum(axis=0).min() > 0.99
    assert (result.standard_errors[1] is None) == isinstance(model, PARAFAC2)


def test_outliers_do_not_widen_the_intervals_of_a_robust_model():
    X, _ = make_fluorescence((14, 16, 9), 2)
    X[3], X[5, 4, 4] = X[3, ::-1], 5 * X.max()
    model = RobustPARAFAC(2, n_init=1).fit(X)
    result = bootstrap(model, X, n_resamples=3)
    assert not result.counts[:, 3].any()
    assert result.counts[:, 5].any()
    assert 0 < result.standard_errors[1].max() < 0.02
    with pytest.raises(ValueError, match="not the array"):
        bootstrap(model, X[::-1])


def test_units_workers_and_empty_samples_do_not_matter(spectra):
    X = spectra[0].values
    expected = bootstrap(PARAFAC(2).fit(X), X, n_resamples=4)
    X = np.r_[X * 1e150, np.full((1, 16, 9), np.nan)]
    with pytest.warns(MultiwayWarning):
        model = PARAFAC(2).fit(X)
    with parallel_config("threading"):
        result = bootstrap(model, X, n_resamples=4, n_jobs=2)
    assert_allclose(result.standard_errors[1], expected.standard_errors[1], atol=1e-5)
    assert_allclose(result.estimates[0][:, :12] / 1e150, expected.estimates[0], rtol=1e-3)
    assert not result.counts[:, 12].any()


def test_a_component_of_one_sample_is_reported():
    X, _ = make_parafac((12, 10, 8), 1)
    X[3] += X.std() * np.outer(np.sin(np.arange(10)), np.cos(np.arange(8)))
    with pytest.warns(UniquenessWarning, match="found other components"):
        result = bootstrap(PARAFAC(2).fit(X), X, n_resamples=12)
    assert (result.congruence[result.counts[:, 3] > 0] > 0.99).all()


def test_too_few_samples_and_bad_requests(spectra):
    X = spectra[0]
    model = PARAFAC(2).fit(X)
    with pytest.warns(MultiwayWarning, match="6 groups are too few"):
        bootstrap(model, X, n_resamples=2, groups=np.arange(12) // 2)
    for options, message in [
        ({"groups": np.arange(12) % 2}, "at least 3 groups; got 2"),
        ({"groups": [1, 2]}, "one value for each of the 12"),
        ({"n_resamples": 1}, "n_resamples"),
        ({"n_resamples": 10**9}, "at most 100000"),
        ({"memory_limit": 2e5}, "Lower n_resamples"),
    ]:
        with pytest.raises(ValueError, match=message):
            bootstrap(model, X, **options)
    with pytest.raises(ValueError, match="not the array"):
        bootstrap(model, 2 * X)
    with pytest.raises(ValueError, match="cannot draw the samples"):
        bootstrap(Tucker1(2, mode=0).fit(X), X)


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_jackknife_warns_of_correlated_errors(shuffled):
    X, _ = make_fluorescence((10, 25, 12), 2, noise_correlation=0.5, scatter=True)
    if shuffled:
        rng = np.random.default_rng(0)
        X = X[:, rng.permutation(25)][:, :, rng.permutation(12)]
    model = PARAFAC(2, n_init=2).fit(X)
    with pytest.warns(MultiwayWarning, match="correlated.*Use inspection.bootstrap"):
        jackknife(model, X)
    level_jackknife(model, X)


@pytest.mark.parametrize("shape", [(6, 5, 4), (400, 2, 3), (3, 200, 10), (8, 7, 6, 5)])
def test_the_jackknife_is_silent_on_independent_errors_of_any_size(shape):
    clean, truth = make_parafac(shape, 2, noise=0.0)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = clean + 0.03 * rng.standard_t(3, shape) * (abs(clean) if seed % 2 else clean.std())
        with collect_findings() as troubles:
            jackknife(PARAFAC(2, init=truth).fit(X), X)
        assert not [trouble for trouble in troubles if "correlated" in str(trouble)]
