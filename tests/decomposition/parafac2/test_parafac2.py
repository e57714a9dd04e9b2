"""The PARAFAC2 fit, against known truths, best known fits and dense formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway import PARAFAC, PARAFAC2, as_cells
from skmultiway.datasets import make_chromatography
from skmultiway.decomposition._constraints.conditions import check_constraints
from skmultiway.decomposition._parafac2.problem import Parafac2Problem
from skmultiway.metrics import core_consistency, factor_match_score

SMALL = (10, 36, 12)


def worst_correlation(scores, truth):
    size = truth.shape[1]
    return np.corrcoef(scores.T, truth.T)[:size, size:].max(axis=0).min()


def assert_equal_cross_products(model, atol=1e-10):
    for profiles in map(np.nan_to_num, model.factors_[1]):
        assert_allclose(profiles.T @ profiles, model.cross_product_, atol=atol)


def random_model(seed, lengths, size=3, n_columns=9):
    """Slabs that are no chromatograms: normal profiles and spectra, and scores of either sign."""
    rng = np.random.default_rng(seed)
    shape = np.linalg.cholesky(0.6 * np.eye(size) + 0.4).T
    scores = rng.uniform(0.4, 1.5, (len(lengths), size)) * rng.choice([-1, 1], (len(lengths), size))
    spectra = rng.standard_normal((n_columns, size))
    profiles = [np.linalg.qr(rng.standard_normal((n, size)))[0] @ shape for n in lengths]
    return [b * a @ spectra.T for b, a in zip(profiles, scores, strict=True)], scores, spectra


@pytest.mark.parametrize(
    ("name", "size", "best"),
    [("hplc3", 3, 64738), ("hplc_ragged", 3, 2160075), ("hplc5", 5, 97202)],
)
def test_best_known_fits(load_npz, name, size, best):
    X = load_npz(name)["X"].astype(float)
    model = PARAFAC2(size).fit(X)
    assert model.sse_ <= best * 1.001
    assert model.sse_ == pytest.approx(np.nansum((X - model.reconstruct()) ** 2))
    assert_equal_cross_products(model)
    # A compound that is there has a positive score; only traces may go either way.
    assert (model.factors_[0].min(axis=0) > -0.1 * model.factors_[0].max(axis=0)).all()


def test_shifting_peaks_are_quantified_where_parafac_fails(each_path):
    X, (amounts, profiles, spectra) = make_chromatography(SMALL)
    model = PARAFAC2(3, n_init=2).fit(X)
    assert worst_correlation(model.factors_[0], amounts) > 0.99
    assert_allclose(model.factors_[1], profiles, atol=0.2)
    assert_allclose(model.factors_[2], spectra, atol=0.02)
    assert (np.diff(model.loss_curve_) <= 0).all()
    rigid = PARAFAC(3, constraints="nonnegative", n_init=2).fit(X)
    assert worst_correlation(rigid.factors_[0], amounts) < 0.9


@pytest.mark.parametrize("seed", range(3))
def test_exact_slabs_with_scores_of_either_sign(seed):
    slabs, scores, spectra = random_model(seed, range(6, 18))
    model = PARAFAC2(3, init=spectra + 0.02).fit(slabs)
    assert model.explained_variance_ > 1 - 1e-9
    found = [np.abs(model.factors_[0]), model.factors_[2]]
    assert factor_match_score(found, [np.abs(scores), spectra]) > 0.9999
    assert ((model.factors_[0] * np.abs(model.factors_[0])).sum(axis=1) > 0).all()
    assert_allclose(model.transform(slabs), model.factors_[0], atol=1e-4)


@pytest.mark.parametrize("constraints", [None, {0: "nonnegative", 2: "nonnegative"}])
@pytest.mark.parametrize("compressed", [False, True])
def test_the_kernel_sweeps_as_numpy_does(kernels, monkeypatch, constraints, compressed):
    from skmultiway._optimize.iteration import Run

    rng = np.random.default_rng(0)
    slabs = rng.uniform(size=(6, 40 - 33 * compressed, 5))
    basis = np.linalg.qr(rng.uniform(size=(8, 5)))[0].T.copy() if compressed else None
    conditions = check_constraints(constraints, slabs.shape, 3, None)
    start, runs = rng.uniform(size=(3, 6 + 3 + 5 + 3 * compressed)), []
    for compiled in (kernels.compiled, None):
        monkeypatch.setattr(kernels, "compiled", compiled)
        problem = Parafac2Problem(slabs, (slabs**2).sum(), conditions, 3, 0.0, True, basis)
        runs.append(Run(problem.join(problem.split(start))))
        problem.advance(runs[-1:], 5, 5)
    assert_allclose(runs[0].losses, runs[1].losses, rtol=1e-7)
    assert_allclose(runs[0].point, runs[1].point, atol=1e-5)


def test_a_ragged_list_and_a_padded_array_give_the_same_fit():
    slabs, truth = make_chromatography(SMALL, ragged=True)
    padded = np.full(SMALL, np.nan)
    for row, slab in zip(padded, slabs, strict=True):
        row[-len(slab) :] = slab
    model, other = PARAFAC2(3).fit(slabs), PARAFAC2(3).fit(padded)
    assert [b.shape for b in model.factors_[1]] == [b.shape for b in truth[1]]
    assert [m.shape for m in model.reconstruct()] == [slab.shape for slab in slabs]
    assert_allclose(model.factors_[0], other.factors_[0], rtol=2e-3)
    assert_array_equal(np.isnan(other.factors_[1][:, :, 0]), np.isnan(padded[:, :, 0]))
    assert_equal_cross_products(model)
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.transform(slabs[:2]), model.factors_[0][:2], rtol=1e-3)
    assert_allclose(stored.profiles(slabs)[3], model.factors_[1][3], atol=1e-3)


def test_missing_cells_are_predicted_and_never_raise_the_loss():
    clean = make_chromatography(SMALL, noise=0)[0]
    X, truth = make_chromatography(SMALL, missing=0.2)
    X[2, :, 4:7] = np.nan
    model = PARAFAC2(3).fit(X)
    assert worst_correlation(model.factors_[0], truth[0]) > 0.99
    assert np.std((model.reconstruct() - clean)[np.isnan(X)]) < 0.05 * clean.std()
    assert (np.diff(model.loss_curve_) <= 0).all()
    assert model.loss_curve_[-1] == pytest.approx(model.sse_, rel=1e-5)
    assert_allclose(model.transform(X), model.factors_[0], atol=0.02)
    assert_equal_cross_products(model)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_nonnegative_profiles_are_nearer_the_truth(missing):
    X, truth = make_chromatography(SMALL, noise=0.1, missing=missing)
    free, model = PARAFAC2(3).fit(X), PARAFAC2(3, constraints="nonnegative").fit(X)
    assert min(factor.min() for factor in model.factors_) >= 0 > free.factors_[1].min()
    errors = [np.linalg.norm(m.factors_[1] - truth[1]) for m in (model, free)]
    assert errors[0] < 0.9 * errors[1]
    # The truth obeys the constraints, so the fit must be at least as good.
    true_loss = np.nansum((X - truth[1] * truth[0][:, None] @ truth[2].T) ** 2)
    assert free.sse_ < model.sse_ < true_loss
    assert_equal_cross_products(model, atol=5e-4)
    assert model.profiles(X[:2]).min() >= 0
    assert_allclose(model.transform(X), model.factors_[0], atol=0.01 * truth[0].max())


def test_new_samples_of_another_length_get_their_amounts():
    X, (amounts, _, _) = make_chromatography((16, 36, 12))
    model = PARAFAC2(3).fit(X[:10])
    longer = np.pad(X[10:], ((0, 0), (7, 2), (0, 0)))
    assert worst_correlation(model.transform(longer), amounts[10:]) > 0.999
    assert_allclose(model.transform(longer), model.transform(X[10:]), rtol=1e-6)


def test_surplus_components_do_not_raise_the_score():
    X = make_chromatography((16, 36, 12), 2, noise=0.2)[0]
    scores = [PARAFAC2(size, n_init=2, tol=1e-5).fit(X[:8]).score(X[8:]) for size in (1, 2, 3, 4)]
    assert scores[0] < scores[1] > max(scores[2:])


def test_the_score_of_one_component_is_that_of_real_deletions():
    X = make_chromatography((6, 8, 5), 1, noise=0.3, missing=0.1)[0]
    model, new = PARAFAC2(1).fit(X[:4]), X[4:]
    spectrum, press = model.factors_[2][:, 0], 0.0
    for i, j, k in np.argwhere(~np.isnan(new)):
        rest = ~np.isnan(new[i, j]) & (np.arange(5) != k)
        amount = new[i, j, rest] @ spectrum[rest] / (spectrum[rest] @ spectrum[rest])
        press += (new[i, j, k] - amount * spectrum[k]) ** 2
    assert model.score(new) == pytest.approx(1 - press / np.nansum(new**2))


def test_held_out_cells_are_predicted_by_the_fit():
    X = make_chromatography(SMALL)[0]
    cells = as_cells(X)
    held = np.arange(len(cells)) % 7 == 0
    model = PARAFAC2(3).fit(cells[~held])
    errors = (X - model.reconstruct()).ravel()[held]
    expected = 1 - errors @ errors / (X.ravel()[held] ** 2).sum()
    assert model.score(cells[held]) == pytest.approx(expected)


def test_core_consistency_is_that_of_the_projected_slabs():
    X = make_chromatography(SMALL, 2, noise=0.2)[0]
    model = PARAFAC2(3, tol=1e-5).fit(X)
    scores, profiles, spectra = model.factors_
    design = np.einsum("ip,ijq,kr->ijkpqr", scores, profiles, spectra).reshape(X.size, -1)
    core = np.linalg.lstsq(design, X.ravel(), rcond=None)[0].reshape(3, 3, 3)
    core[range(3), range(3), range(3)] -= 1
    assert core_consistency(model, X) == pytest.approx(100 * (1 - (core**2).sum() / 3))
    with pytest.raises(ValueError, match="not the array"):
        core_consistency(model, X[::-1])
