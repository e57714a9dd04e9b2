"""Splits that do not belong to X, or that could never be run."""

import tracemalloc

import numpy as np
import pytest
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    PredefinedSplit,
    cross_val_score,
)

from skmultiway import PARAFAC, DTLDInitializer, Tucker3, as_cells
from skmultiway.datasets import make_parafac
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    SingleFit,
    compare_ranks,
)

X = make_parafac((8, 11, 6), 2)[0]
CELLS, GROUPS = as_cells(X), np.arange(8) // 2
MASKS = [(group != GROUPS, group == GROUPS) for group in range(4)]


@pytest.mark.parametrize(
    ("data", "cv"),
    [
        (CELLS, list(GroupKFold(4).split(X, groups=GROUPS))),
        (CELLS, list(LeaveLevelsOut(2).split(X))),
        (CELLS, list(KFold(2).split(range(11)))),
        (CELLS, PredefinedSplit(GROUPS)),
        (CELLS, MASKS),
        (X, list(CaseDeletion(2).split(CELLS))),
        (X[:6], list(KFold(2).split(X))),
    ],
)
def test_splits_of_other_items_are_refused(data, cv):
    with pytest.raises(ValueError, match="Splits of samples go with the array"):
        compare_ranks(Tucker3(), data, 2, cv=cv)


def test_given_splits_of_the_right_items_count_as_their_splitter():
    for data, cv, splitter in (
        (X, MASKS, KFold(4)),
        (X, [(list(train), tuple(test)) for train, test in KFold(2).split(X)], KFold(2)),
        (CELLS, CaseDeletion(2).split(CELLS), CaseDeletion(2)),
    ):
        found, expected = (compare_ranks(Tucker3(), data, 1, cv=c) for c in (cv, splitter))
        np.testing.assert_allclose(found.split_scores, expected.split_scores)
    with pytest.raises(ValueError, match="no splits"):
        compare_ranks(Tucker3(), X, 1, cv=iter([]))


@pytest.mark.parametrize(
    "cv", [CaseDeletion(None), CaseDeletion(24_000), LeaveCrossedLevelsOut((50, 25, 20))], ids=repr
)
def test_too_many_splits_are_refused_before_they_are_made(cv):
    cells = as_cells(np.ones((50, 25, 20)))
    tracemalloc.start()
    try:
        for call in (
            lambda: cv.split(cells),
            lambda: GridSearchCV(PARAFAC(), {"n_components": [1]}, cv=cv).fit(cells),
            lambda: cross_val_score(PARAFAC(), cells, cv=cv),
            lambda: compare_ranks(PARAFAC(), cells, 1, cv=cv),
        ):
            with pytest.raises(ValueError, match=r"splits of 25,000 items.*SingleFit"):
                call()
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("cv", [CaseDeletion(None), LeaveOneOut()], ids=repr)
def test_millions_of_fits_are_refused(cv):
    with pytest.raises(ValueError, match=r"6,002,000 fits.*SingleFit"):
        compare_ranks(PARAFAC(), as_cells(np.ones((30, 10, 10))), 2000, cv=cv)


def test_single_fit_says_why_a_model_has_no_score():
    with pytest.raises(ValueError, match=r"SingleFit.*got DTLDInitializer. It is no least-squares"):
        compare_ranks(DTLDInitializer(1), X, 2, cv=SingleFit())
