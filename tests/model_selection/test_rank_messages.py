import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_parafac
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    SingleFit,
    compare_ranks,
)

X = make_parafac((8, 7, 6), 2)[0]


def printed(result):
    return " ".join(repr(result).split()), result._repr_html_()


@pytest.mark.parametrize("estimator", [PARAFAC(n_init=1), Tucker3(), Tucker1()])
def test_empty_levels_are_noted_once(estimator):
    holed = X.copy()
    holed[:, 0] = np.nan
    result = compare_ranks(estimator, holed, [1, 2], cv=SingleFit())
    for text in printed(result):
        assert text.count("empty or sparse levels") == 1
        assert "All sizes: empty or sparse levels" in text
        assert "hidden" not in text


def test_a_hidden_component_has_its_own_note():
    _, factors = make_parafac((8, 7, 6), 1)
    factors[1][0], factors[2][0] = 5.0, 5.0
    holed = np.einsum("ir,jr,kr->ijk", *factors)
    holed[:, 0, 0] = np.nan
    result = compare_ranks(PARAFAC(init=factors), holed, [1], cv=SingleFit())
    assert result.table["note"] == ["component hidden in missing cells"]


@pytest.mark.parametrize(
    ("estimator", "data", "sizes"),
    [
        (Tucker3(), X, (2, 3, 3)),
        (make_pipeline(Tucker3()), as_cells(X), (2, 3, 3)),
        (Tucker3(sample_shape=(7, 6)), X.reshape(8, -1), (2, 3, 3)),
        (Tucker2(), X, (2, 3)),
    ],
)
def test_a_bare_tucker_size_is_refused(estimator, data, sizes):
    with pytest.raises(ValueError, match=r"ambiguous.*\[\(2, 3.*\)\].*\[2, 3\]"):
        compare_ranks(estimator, data, sizes)


def test_a_tuple_that_is_no_size_lists_candidates():
    assert compare_ranks(Tucker3(), X, (1, 2), cv=SingleFit()).table["n_components"] == [1, 2]


def test_slips_in_the_call_are_named():
    with pytest.raises(ValueError, match=r"write PARAFAC\(\)"):
        compare_ranks(PARAFAC, X, 2)
    with pytest.raises(ValueError, match="estimator comes first"):
        compare_ranks(X, PARAFAC(), 2)


@pytest.mark.parametrize("cv", [LeaveCrossedLevelsOut, LeaveLevelsOut, CaseDeletion, SingleFit])
def test_a_splitter_class_is_told_its_parentheses(cv):
    for call in (
        lambda: compare_ranks(Tucker3(), X, 2, cv=cv),
        lambda: GridSearchCV(Tucker3(), {"n_components": [1]}, cv=cv).fit(as_cells(X)),
        lambda: cross_val_score(Tucker3(), as_cells(X), cv=cv),
    ):
        with pytest.raises(ValueError, match=rf"cv={cv.__name__}\(\), with parentheses"):
            call()
