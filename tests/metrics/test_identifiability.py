import itertools

import numpy as np
import pytest

from skmultiway import PARAFAC
from skmultiway.metrics import identifiability


def generic(shape, rank):
    rng = np.random.default_rng(0)
    return [rng.standard_normal((n, rank)) for n in shape]


def k_rank_by_definition(factor):
    columns = range(factor.shape[1])
    for k in range(1, factor.shape[1] + 1):
        if any(np.linalg.matrix_rank(factor[:, c]) < k for c in itertools.combinations(columns, k)):
            return k - 1
    return factor.shape[1]


@pytest.mark.parametrize("seed", range(30))
def test_k_ranks_match_the_definition(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.integers(-1, 2, (n, 5)).astype(float) for n in (3, 4, 6)]
    assert identifiability(factors).k_ranks == tuple(map(k_rank_by_definition, factors))


@pytest.mark.parametrize(
    ("shape", "rank", "kruskal", "ic"),
    [
        ((6, 5, 2), 4, True, True),
        ((2, 6, 5), 4, True, True),
        ((4, 4, 4), 5, True, False),
        ((3, 3, 3), 4, False, False),
        ((3, 3, 3, 2), 4, True, False),
        ((3, 3, 2, 2), 4, False, False),
        ((6, 5), 2, False, False),
        ((6, 5, 1), 2, False, False),
        ((6, 5, 4), 1, True, True),
    ],
)
def test_generic_factors(shape, rank, kruskal, ic):
    result = identifiability(generic(shape, rank))
    assert (result.kruskal, result.ic1 and result.ic2 and result.ic3) == (kruskal, ic)
    assert result.guaranteed == kruskal


def test_the_example_of_leurgans_ross_and_abel():
    """In two modes the last column is the sum of the others; any four are free in the third."""
    factors = generic((8, 7, 4), 5)
    for factor in factors[:2]:
        factor[:, -1] = factor[:, :-1].sum(axis=1)
    result = identifiability(factors, modes=(0, 1))
    assert (result.k_ranks, result.kruskal) == ((4, 4, 4), True)
    assert (result.ic1, result.ic2, result.ic3) == (False, False, True)


def test_ic3_takes_the_other_modes_together():
    factors = generic((6, 5, 4, 3), 3)
    factors[2][:, 1] = -2 * factors[2][:, 0]
    assert identifiability(factors, modes=(0, 1)).ic3
    factors[3][:, 1] = 3 * factors[3][:, 0]
    assert not identifiability(factors, modes=(0, 1)).ic3


def test_margins_and_tolerance(low_rank):
    model = PARAFAC(2).fit(low_rank)
    cosines = [abs(f[:, 0] @ f[:, 1]) / np.linalg.norm(f, axis=0).prod() for f in model.factors_]
    np.testing.assert_allclose(identifiability(model).margins, np.sqrt(1 - np.array(cosines)))
    assert not identifiability(model, tol=0.95).guaranteed


def test_a_zero_component_is_not_unique():
    assert not identifiability(([0.0], generic((4, 3, 2), 1))).guaranteed


def test_bad_input():
    with pytest.raises(ValueError, match="two modes"):
        identifiability(generic((4, 3, 2), 2), modes=0)
    with pytest.raises(ValueError, match="subsets"):
        identifiability(generic((20, 20, 20), 40))
