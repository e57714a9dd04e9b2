"""``score`` against deleting each cell in turn."""

import numpy as np
import pytest
from scipy.optimize import nnls

from skmultiway import PARAFAC, DTLDInitializer, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_parafac
from skmultiway.model_selection import CaseDeletion, LeaveCrossedLevelsOut, LeaveLevelsOut

NONNEGATIVE = PARAFAC(2, constraints="nonnegative", n_init=1)
MODELS = [PARAFAC(2, n_init=1), NONNEGATIVE, DTLDInitializer(2), Tucker3(2), Tucker2(2)]


@pytest.fixture
def array():
    return make_parafac((9, 7, 6), 2, nonnegative=True, missing=0.1, noise=0.02)[0]


def score_by_deletion(slabs, patterns, nonnegative):
    press = 0.0
    for slab in slabs.reshape(len(slabs), -1):
        seen = np.flatnonzero(~np.isnan(slab))
        for cell in seen:
            design, values = patterns.T[seen[seen != cell]], slab[seen[seen != cell]]
            solved = nnls(design, values) if nonnegative else np.linalg.lstsq(design, values, None)
            press += (slab[cell] - patterns[:, cell] @ solved[0]) ** 2
    return 1 - press / np.nansum(slabs**2)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_new_samples(array, model):
    model.fit(array[:6])
    expected = score_by_deletion(array[6:], model.components_, model is NONNEGATIVE)
    assert 1 - model.score(array[6:]) == pytest.approx(1 - expected)


def test_new_samples_with_a_score_held_at_zero(array):
    patterns = NONNEGATIVE.fit(array).components_
    noise = 0.002 * np.random.default_rng(0).standard_normal((2, 42))
    new = (np.array([[1, -0.4], [-0.4, 1]]) @ patterns + noise).reshape(2, 7, 6)
    assert (NONNEGATIVE.transform(new) == 0).sum() == 2
    assert NONNEGATIVE.score(new) == pytest.approx(score_by_deletion(new, patterns, True))


@pytest.mark.parametrize("mode", [0, 1, 2])
@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
def test_cells_of_levels_that_the_fit_never_saw(array, model, mode):
    cells = as_cells(array)
    train, test = next(LeaveLevelsOut(3, mode=mode).split(cells))
    others = [f for m, f in enumerate(model.fit(cells[train]).factors_) if m != mode]
    patterns = np.einsum("ir,jr->rij", *others).reshape(2, -1)
    expected = score_by_deletion(np.moveaxis(array, mode, 0)[::3], patterns, model is NONNEGATIVE)
    assert 1 - model.score(cells[test]) == pytest.approx(1 - expected)


@pytest.mark.parametrize("cv", [CaseDeletion(), LeaveCrossedLevelsOut()], ids=repr)
@pytest.mark.parametrize("model", MODELS[:4], ids=repr)
def test_cells_are_predicted_by_a_fit_with_them_missing(array, model, cv):
    cells = as_cells(array)
    train, test = next(cv.split(cells))
    deleted = np.full(array.shape, np.nan)
    deleted.flat[cells.positions[train]] = cells.values[train]
    errors = (array - model.fit(deleted).reconstruct()).flat[cells.positions[test]]
    share = (errors**2).sum() / (cells.values[test] ** 2).sum()
    assert 1 - model.fit(cells[train]).score(cells[test]) == pytest.approx(share)
