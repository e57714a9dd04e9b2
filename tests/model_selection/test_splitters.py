import itertools
import pickle

import numpy as np
import pytest

from skmultiway import as_cells
from skmultiway.datasets import make_fluorescence
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    SingleFit,
)


def holed(shape, missing, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < missing, np.nan, rng.standard_normal(shape))


def mask(cells, indices):
    return ~np.isnan(cells[indices].to_array())


@pytest.mark.parametrize("shape", [(7, 6, 5), (5, 4, 4, 5), (9, 8)])
@pytest.mark.parametrize(
    "cv",
    [
        LeaveLevelsOut(3),
        LeaveLevelsOut(None, mode=1),
        LeaveLevelsOut(2, mode=-1, shuffle=True, random_state=0),
        LeaveCrossedLevelsOut(),
        LeaveCrossedLevelsOut(3),
        CaseDeletion(),
        CaseDeletion(None),
    ],
    ids=repr,
)
def test_each_cell_is_tested_once_and_never_trained_on_then(cv, shape):
    X = holed(shape, 0.4)
    X[:, 2] = np.nan
    cells = as_cells(X)
    splits = list(cv.split(cells))
    assert len(splits) == cv.get_n_splits(cells)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(len(cells)))
    again = pickle.loads(pickle.dumps(cv)).split(cells)
    for (train, test), (_, same) in zip(splits, again, strict=True):
        assert min(len(train), len(test)) > 0
        assert not set(train) & set(test)
        np.testing.assert_array_equal(test, same)


def test_levels_are_interleaved_and_whole():
    cells = as_cells(make_fluorescence((4, 7, 5), as_dataarray=True)[0])
    for group, (train, test) in enumerate(LeaveLevelsOut(3, mode="emission").split(cells)):
        expected = np.zeros((4, 7, 5), dtype=bool)
        expected[:, group::3] = True
        np.testing.assert_array_equal(mask(cells, test), expected)
        np.testing.assert_array_equal(mask(cells, train), ~expected)


def test_an_array_will_do_for_samples_and_empty_ones_make_no_split():
    X = holed((5, 4, 3), 0.1)
    X[1] = np.nan
    assert [test.tolist() for _, test in LeaveLevelsOut(None).split(X)] == [[0, 1], [2], [3], [4]]
    labelled = make_fluorescence((6, 7, 5), as_dataarray=True)[0]
    for mode in ("sample", -3):
        assert next(LeaveLevelsOut(3, mode=mode).split(labelled))[1].tolist() == [0, 3]


@pytest.mark.parametrize("n_groups", [(2, 2, 2), (3, 2, 2, 2), (1, 2, 3)])
def test_crossed_levels_follow_the_definition(n_groups):
    shape = (5, 4, 3, 2)[: len(n_groups)]
    cells, index = as_cells(np.ones(shape)), np.indices(shape)
    crossings = itertools.product(*map(range, n_groups))
    splits = LeaveCrossedLevelsOut(n_groups).split(cells)
    for crossing, (train, test) in zip(crossings, splits, strict=True):
        inside = [i % n == g for i, n, g in zip(index, n_groups, crossing, strict=True) if n > 1]
        np.testing.assert_array_equal(mask(cells, test), np.all(inside, axis=0))
        np.testing.assert_array_equal(mask(cells, train), np.sum(inside, axis=0) <= 1)


def test_an_empty_crossing_makes_no_split():
    X = np.ones((4, 4, 4))
    X[::2, ::2, ::2] = np.nan
    cv = LeaveCrossedLevelsOut()
    assert cv.get_n_splits(as_cells(X)) == len(list(cv.split(as_cells(X)))) == 7


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("shape", "missing", "n_splits"),
    [((40, 2, 2), 0, 2), ((5, 5, 5), 0, 5), ((15, 12, 9), 0.97, 3)],
)
def test_case_deletion_leaves_every_level_a_cell(shape, missing, n_splits, seed):
    cells = as_cells(holed(shape, missing, seed))
    splits = list(CaseDeletion(n_splits, random_state=seed).split(cells))
    assert np.ptp([len(test) for _, test in splits]) <= 1
    for (train, _), mode in itertools.product(splits, range(3)):
        several = np.flatnonzero(np.bincount(cells.levels(mode)) > 1)
        assert set(several) <= set(cells[train].levels(mode))


def test_case_deletion_says_when_it_cannot_spread():
    # Each two of the three cells share a level, so two groups cannot keep them all apart.
    X = np.full((2, 2, 2), np.nan)
    X[0, 0, 1] = X[0, 1, 0] = X[1, 0, 0] = 1.0
    with pytest.raises(ValueError, match="Raise n_splits"):
        list(CaseDeletion(2).split(as_cells(X)))


def test_single_fit_holds_everything():
    for X in (np.ones((3, 2, 2)), as_cells(np.ones((3, 2, 2)))):
        ((train, test),) = SingleFit().split(X)
        assert train.tolist() == test.tolist() == list(range(len(X)))


@pytest.mark.parametrize("cv", [LeaveLevelsOut(mode=1), LeaveCrossedLevelsOut(), CaseDeletion()])
def test_a_plain_array_gets_the_remedy(cv):
    for call in (cv.split, cv.get_n_splits):
        with pytest.raises(ValueError, match=r"as_cells\(X\)"):
            call(np.ones((6, 6, 6)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LeaveLevelsOut(5, mode=2), "Lower n_splits to 2"),
        (lambda: LeaveLevelsOut(1), "at least 2"),
        (lambda: LeaveLevelsOut(2, mode=3), "mode must be"),
        (lambda: LeaveLevelsOut(random_state=0), "shuffle"),
        (lambda: LeaveCrossedLevelsOut(3), r"n_groups=\(3, 3, 2\)"),
        (lambda: LeaveCrossedLevelsOut(1), "at least 2"),
        (lambda: LeaveCrossedLevelsOut((2, 2)), "each of the 3 modes"),
        (lambda: LeaveCrossedLevelsOut((1, 1, 2)), "LeaveLevelsOut"),
        (lambda: CaseDeletion(25), "Lower n_splits"),
        (lambda: CaseDeletion(2.5), "integer"),
    ],
)
def test_impossible_requests(make, message):
    with pytest.raises(ValueError, match=message):
        list(make().split(as_cells(np.ones((4, 3, 2)))))
