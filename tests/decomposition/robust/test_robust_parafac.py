import pickle

import dask.array as da
import numpy as np
import pytest
from scipy.stats import chi2
from sklearn.covariance import MinCovDet
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, RobustPARAFAC, as_cells, fluorescence, inspection
from skmultiway.datasets import make_fluorescence, make_outliers, make_parafac
from skmultiway.exceptions import MissingDataWarning, UniquenessWarning
from skmultiway.metrics import core_consistency, factor_match_score
from skmultiway.model_selection import compare_ranks, split_half
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker


@pytest.fixture(scope="module")
def spoiled():
    return make_outliers((30, 26, 13), 2, scatter=True)


@pytest.fixture(scope="module")
def model(spoiled):
    return RobustPARAFAC(2, constraints="nonnegative").fit(spoiled[0])


def test_foreign_samples_and_spikes_are_found(spoiled, model):
    _, truth, foreign, spikes = spoiled
    assert factor_match_score(model, truth, modes=(1, 2)) > 0.999
    np.testing.assert_array_equal(model.outliers_, foreign)
    assert (model.outlying_cells_ != spikes)[~foreign].mean() < 1e-3
    np.testing.assert_allclose(model.factors_[0][~foreign], truth[0][~foreign], atol=0.3)


def test_it_is_least_squares_on_the_regular_cells(spoiled, model):
    regular = np.where(model.outlying_cells_, np.nan, spoiled[0])[~model.outliers_]
    plain = PARAFAC(2, constraints="nonnegative").fit(regular)
    assert model.sse_ == pytest.approx(plain.sse_, rel=1e-3)
    np.testing.assert_allclose(model.components_, plain.components_, atol=1e-3)
    np.testing.assert_allclose(
        model.explained_variance_ratio_, plain.explained_variance_ratio_, 1e-3
    )
    assert core_consistency(model, spoiled[0]) == pytest.approx(
        core_consistency(plain, regular), abs=0.01
    )
    rms = np.sqrt(np.nanmean((regular - plain.reconstruct()) ** 2, axis=(1, 2)))
    # The distances also allow for the errors of the loadings, which are a few percent here.
    np.testing.assert_allclose(model.residual_distance_[~model.outliers_], rms, rtol=0.05)


def test_training_samples_are_judged_as_new_ones(spoiled, model):
    X, stored = spoiled[0], pickle.loads(pickle.dumps(model))
    for name, found in stored.detect_outliers(X[5:]).items():
        np.testing.assert_allclose(found, getattr(model, f"{name}_")[5:], rtol=1e-6)
    chunked = da.from_array(X, chunks=(8, -1, -1))
    np.testing.assert_allclose(stored.transform(chunked), model.factors_[0], atol=1e-8)
    assert stored.score(chunked) == pytest.approx(model.score(X))


def test_new_samples_are_flagged(spoiled):
    X, _, foreign, _ = spoiled
    found = RobustPARAFAC(2).fit(X[~foreign][:12]).detect_outliers(X)
    np.testing.assert_array_equal(found.outliers, foreign)


def test_a_strong_sample_that_follows_the_model_is_far_in_its_scores_alone():
    X, truth = make_parafac((60, 10, 8), 2)
    X[0] += 30 * np.einsum("r,jr,kr->jk", truth[0].std(axis=0), *truth[1:])
    model = RobustPARAFAC(2).fit(X)
    assert not model.outliers_[0]
    assert model.score_distance_[0] > 5 * model.score_cutoff_
    assert 1 < model.score_cutoff_ / np.sqrt(chi2.ppf(0.99, 2)) < 1.2
    mcd = MinCovDet(support_fraction=0.75, random_state=0).fit(model.factors_[0][~model.outliers_])
    np.testing.assert_allclose(
        model.score_distance_**2, mcd.mahalanobis(model.factors_[0]), 0.2, 0.1
    )


@pytest.mark.parametrize(("n_samples", "noise_grows"), [(5, 0), (24, 0), (24, 1)])
def test_clean_samples_of_unequal_size_are_seldom_flagged(n_samples, noise_grows):
    flags = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, _ = make_parafac((n_samples, 14, 10), 2, noise=0, random_state=rng)
        sizes = rng.lognormal(0, 1.5, (n_samples, 1, 1))
        X = sizes * X + 0.03 * sizes**noise_grows * rng.standard_normal(X.shape)
        flags.extend(RobustPARAFAC(2, n_init=2).fit(X).outliers_)
    assert np.mean(flags) <= 0.05


@pytest.mark.filterwarnings("ignore:X has exact zeros")
@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_dorrit(load_npz, constraints):
    arrays = load_npz("dorrit")
    model = RobustPARAFAC(4, constraints=constraints).fit(arrays["X"])
    assert np.flatnonzero(model.outliers_).tolist() == [1, 2, 4]
    scores, y = model.factors_[0][~model.outliers_], arrays["y"][~model.outliers_]
    assert np.corrcoef(scores.T, y.T)[:4, 4:].max(axis=0).min() > 0.95


def test_narrow_peaks_are_not_taken_for_bad_cells(load_array):
    X = load_array("hplc3")[:, :, ::8]
    fits = (kind(3, constraints="nonnegative").fit(X) for kind in (RobustPARAFAC, PARAFAC))
    assert factor_match_score(*fits, modes=(1, 2)) > 0.99


def test_the_rank_is_chosen_in_spite_of_outliers():
    X = make_outliers((20, 16, 10), 2, foreign=0.1)[0]
    estimator = RobustPARAFAC(n_init=1, tol=1e-4)
    assert compare_ranks(estimator.set_params(max_iter=50), X, [1, 2, 3]).best_n_components == 2
    search = GridSearchCV(estimator, {"n_components": [1, 2]}, cv=2).fit(X)
    assert search.best_params_ == {"n_components": 2}
    assert search.best_score_ > 0.99
    assert split_half(estimator, X).score > 0.99


def test_fmax_of_a_pipeline_ignores_spikes():
    X, truth, foreign, _ = make_outliers((20, 26, 13), 2, as_dataarray=True)
    steps = ScatterMasker(below="zero"), MultiwayScaler(center=None, scale=0), RobustPARAFAC(2)
    found = fluorescence.fmax(make_pipeline(*steps).fit(X), X)
    expected = truth[0] * truth[1].max(axis=0) * truth[2].max(axis=0)
    np.testing.assert_allclose(
        np.sort(found[~foreign]), np.sort(expected[~foreign]), atol=0.03 * expected.max()
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X * 1e-150,
        lambda X: X.astype(np.float32) * np.float32(1e20),
        lambda X: np.ma.array(np.nan_to_num(X, nan=-999), order="F", mask=np.isnan(X)),
        lambda X: np.where(np.nanmax(X) == X, 1e15, X),
    ],
)
def test_units_layout_and_the_height_of_a_spike_change_nothing(spoiled, model, change):
    X = change(spoiled[0])
    X.flags.writeable = False
    again = RobustPARAFAC(2, constraints="nonnegative").fit(X)
    np.testing.assert_array_equal(again.outliers_, model.outliers_)
    np.testing.assert_allclose(again.components_, model.components_, atol=1e-3)
    assert again.explained_variance_ == pytest.approx(model.explained_variance_, abs=1e-4)


def test_empty_levels_and_a_blank_sample(low_rank, each_path):
    low_rank[0], low_rank[1], low_rank[:, 2] = 0.0, np.nan, np.nan
    with pytest.warns(MissingDataWarning):
        model = RobustPARAFAC(2).fit(low_rank)
    assert np.isnan(model.factors_[0][:, 0]).tolist() == [i == 1 for i in range(12)]
    assert np.isnan(model.factors_[1][:, 0]).tolist() == [j == 2 for j in range(10)]
    assert np.isnan(model.residual_distance_[1])
    assert not model.factors_[0][0].any()
    assert not model.outliers_.any()
    assert np.isfinite(model.transform(low_rank[2:])).all()


def test_exact_arrays_have_no_outliers():
    with pytest.warns(UniquenessWarning, match="surplus"):
        model = RobustPARAFAC(2).fit(np.ones((2, 3, 4), dtype=int))
    np.testing.assert_allclose(model.reconstruct(), 1.0)
    model = RobustPARAFAC(3).fit(make_fluorescence((8, 12, 9), noise=0)[0])
    assert not model.outliers_.any()
    assert not model.outlying_cells_.any()


def test_full_support_flags_only_cells_and_flat_input_keeps_its_form(spoiled):
    X = spoiled[0].reshape(30, -1)
    model = RobustPARAFAC(
        2, constraints="nonnegative", support_fraction=1, sample_shape=(26, 13)
    ).fit(X)
    assert not model.outliers_.any()
    assert model.outlying_cells_.shape == model.detect_outliers(X).outlying_cells.shape == X.shape


def test_refusals(spoiled, model):
    X = spoiled[0]
    for call, message in [
        (lambda: RobustPARAFAC().fit(da.from_array(X)), "Dask"),
        (lambda: RobustPARAFAC().fit(np.zeros((4, 3, 2))), "all zeros"),
        (lambda: RobustPARAFAC().fit(X * np.nan), "no observed cell"),
        (lambda: RobustPARAFAC(support_fraction=0.4).fit(X), "support_fraction"),
        (lambda: RobustPARAFAC(constraints={0: "orthogonal"}).fit(X), "leaves samples out"),
        (lambda: model.detect_outliers(X.swapaxes(1, 2)), "swapped"),
        (lambda: model.score(as_cells(X)[np.arange(100)]), "whole samples"),
        (lambda: inspection.influence(model, X), "outlying_cells_"),
        (lambda: inspection.level_jackknife(model, X), "outlying_cells_"),
        (lambda: core_consistency(model, 2 * X), "not the array"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_an_empty_level_does_not_change_the_size_of_the_scores(constraints, seed):
    X = np.random.default_rng(seed).uniform(size=(5, 3, 3))
    X[:, :, 0] = np.nan
    with pytest.warns(MissingDataWarning):
        model = RobustPARAFAC(1, constraints=constraints).fit(X)
    np.testing.assert_allclose(model.factors_[0], model.transform(X), rtol=1e-6)


def test_one_component_with_replicates_has_finite_score_distances():
    pattern = make_parafac((1, 8, 7), 1, noise=0)[0]
    amounts = np.array([1, 1.001, 1.002, 0.999, 3, 4])
    X = amounts[:, None, None] * pattern
    X += 1e-5 * X.std() * np.random.default_rng(0).standard_normal(X.shape)
    distances = RobustPARAFAC(1).fit(X).score_distance_
    assert np.isfinite(distances).all()
    assert distances[:4].max() < distances[4] < distances[5]
