import numpy as np
import pytest
from sklearn.base import clone

from skmultiway import Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_tucker

SHAPE = (20, 24, 16)
GROUPS = (np.indices(SHAPE) % 2).sum(axis=0)
TRAIN, TEST = (GROUPS <= 1).ravel(), (GROUPS == 3).ravel()


def peaks(length, centres, width):
    return np.exp(-0.5 * ((np.linspace(0, 1, length)[:, None] - centres) / width) ** 2)


def overlapping_spectra(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.random((20, 3)), peaks(24, [0.25, 0.5, 0.75], 0.15), peaks(16, [0.3, 0.7], 0.15)]
    X = np.einsum("pqr,ip,jq,kr->ijk", rng.random((3, 3, 2)) ** 3, *factors)
    return X + 0.1 * X.std() * rng.standard_normal(SHAPE), factors


@pytest.mark.parametrize(
    ("estimator", "shape", "free_mode"),
    [
        (Tucker3((4, 3, 2)), SHAPE, None),
        (Tucker3((2, 3, 2, 2)), (8, 7, 6, 5), None),
        (Tucker2((3, 2)), SHAPE, 0),
        (Tucker2((3, 2), free_mode=2), SHAPE, 2),
    ],
    ids=str,
)
def test_an_exact_array_is_recovered_from_four_fifths_of_it(estimator, shape, free_mode):
    whole = make_tucker(shape, estimator.n_components, free_mode=free_mode, noise=0)[0]
    X = np.where(np.random.default_rng(1).random(shape) < 0.2, np.nan, whole)
    model = clone(estimator).fit(X)
    np.testing.assert_allclose(model.reconstruct(), whole, atol=1e-8)
    assert 0 <= model.sse_ < 1e-16


@pytest.mark.parametrize("seed", range(6))
def test_crossed_levels_reach_the_fit_from_the_truth_in_few_sweeps(seed):
    X, truth = overlapping_spectra(seed)
    cells = as_cells(X)[TRAIN]
    for estimator, init in [(Tucker3((3, 3, 2)), truth), (Tucker2((3, 2)), [None, *truth[1:]])]:
        model = clone(estimator).fit(cells)
        assert model.sse_ <= estimator.set_params(init=init).fit(cells).sse_ * (1 + 1e-6)
        assert model.n_iter_ < model.max_iter / 10


@pytest.mark.parametrize(("estimator", "free_mode"), [(Tucker3, None), (Tucker2, 0)])
def test_surplus_components_stop_early_and_predict_worse(estimator, free_mode):
    true = (3, 3, 2) if free_mode is None else (3, 2)
    cells = as_cells(make_tucker(SHAPE, true, free_mode=free_mode, noise=0.1)[0])
    right, large = estimator(true).fit(cells[TRAIN]), estimator(4).fit(cells[TRAIN])
    assert large.n_iter_ < large.max_iter / 4
    assert large.sse_ < right.sse_
    assert large.score(cells[TEST]) < right.score(cells[TEST])


@pytest.mark.parametrize("mode", [0, 1, 2])
@pytest.mark.parametrize("estimator", [Tucker3((3, 3, 2)), Tucker2((3, 2))], ids=repr)
def test_an_unseen_level_is_scored_like_a_new_sample_of_its_mode(estimator, mode):
    X = overlapping_spectra(0)[0]
    cells = as_cells(X)
    held = cells.levels(mode) % 5 == 1
    score = clone(estimator).fit(cells[~held]).score(cells[held])

    order = [mode, *(other for other in range(3) if other != mode)]
    if isinstance(estimator, Tucker3):
        moved = Tucker3([estimator.n_components[other] for other in order])
    else:
        moved = Tucker2([[0, 3, 2][other] for other in order if other], free_mode=order.index(0))
    samples = X.transpose(order)
    new = np.arange(len(samples)) % 5 == 1
    assert score == pytest.approx(moved.fit(samples[~new]).score(samples[new]), abs=1e-6)


def energy_transfer(noise, missing):
    """Leurgans and Ross (1992), equation (7): the first dye passes energy to the second."""
    rng = np.random.default_rng(0)
    absorption, emission = peaks(30, [0.3, 0.6], 0.11), peaks(25, [0.35, 0.7], 0.12)
    transfer, (donor, acceptor) = np.linspace(0, 0.8, 12), rng.uniform(0.5, 1.5, (2, 12))
    Q = np.zeros((12, 2, 2))
    Q[:, 0, 0], Q[:, 0, 1], Q[:, 1, 1] = 2 * donor * (1 - transfer), 2 * donor * transfer, acceptor
    Q[-1, 1, 1] = 0  # a condition in which only the first dye absorbs
    Q[-2, 0] = 0  # and one without it
    X = np.einsum("ia,kab,jb->kij", absorption, Q, emission)
    X += noise * X.std() * rng.standard_normal(X.shape)
    return np.where(rng.random(X.shape) < missing, np.nan, X), absorption, Q, emission


@pytest.mark.parametrize("missing", [0, 0.2])
def test_non_negativity_identifies_energy_transfer(missing):
    X, absorption, Q, emission = energy_transfer(0.01, missing)
    model = Tucker2(2, constraints="nonnegative").fit(X)
    core = model.core_
    for mode, truth in [(1, absorption), (2, emission)]:
        order = np.argsort(model.factors_[mode].argmax(axis=0))
        lengths = np.linalg.norm(truth, axis=0)
        np.testing.assert_allclose(model.factors_[mode][:, order], truth / lengths, atol=0.01)
        core = core.take(order, axis=mode) / np.expand_dims(lengths, 2 - mode)
    np.testing.assert_allclose(core, Q, atol=0.04)


@pytest.mark.parametrize("kind", ["missing", "sparse", "negative"])
@pytest.mark.parametrize("estimator", [Tucker3(2), Tucker2(2), Tucker2(2, free_mode=1)], ids=repr)
def test_a_non_negative_fit_meets_the_conditions_for_a_minimum(estimator, kind, low_rank):
    chance = np.random.default_rng(0).random(low_rank.shape)
    X = {
        "missing": np.where(chance < 0.3, np.nan, low_rank),
        "sparse": low_rank * (chance < 0.05),
        "negative": low_rank - low_rank.mean(),
    }[kind]
    model = clone(estimator).set_params(constraints="nonnegative", tol=1e-12, n_init=1).fit(X)
    assert not model._orthonormal
    assert (np.diff(model.loss_curve_) <= 0).all()
    assert (model.transform(X) >= 0).all()
    residuals = np.nan_to_num(X - model.reconstruct())
    assert (residuals**2).sum() == pytest.approx(model.sse_)
    names, given = ["pqr", "ip", "jq", "kr"], [model.core_, *model.factors_]
    parts = [np.eye(X.shape[n - 1]) if part is None else part for n, part in enumerate(given)]
    for n, part in enumerate(given):
        if part is not None:
            rule = ",".join(["ijk", *names[:n], *names[n + 1 :]]) + "->" + names[n]
            descent = np.einsum(rule, residuals, *parts[:n], *parts[n + 1 :], optimize=True)
            assert (part >= 0).all()
            assert np.where(part > 0, np.abs(descent), descent).max() < 1e-4
