"""Sizes in messages, and the margins of two guesses about the data."""

import numpy as np
import pytest

from skmultiway import PARAFAC, as_cells
from skmultiway._data import Labels
from skmultiway._guards.zeros import false_zeros
from skmultiway.metrics import core_consistency
from skmultiway.preprocessing import ScatterMasker


def test_cells_count_their_values_and_positions(low_rank):
    cells = as_cells(low_rank)
    assert cells.nbytes == low_rank.size * (8 + cells.positions.itemsize)


def test_the_steps_into_holes_do_not_make_a_short_fibre_rough():
    X = np.einsum("i,j,k", [1, 1.1], 21.0 - abs(np.arange(-20, 21)), np.linspace(1, 1.2, 4))
    X[0, 14:28:3, 1] = X[1, 15:28:3, 2] = 0
    assert false_zeros(X, Labels())


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_core_that_is_too_large_is_refused_with_its_size():
    X = np.random.default_rng(0).standard_normal((2,) * 9)
    model = PARAFAC(10, init="random", max_iter=0).fit(X)
    with pytest.raises(ValueError, match=r"would take 8(\.0)? GB"):
        core_consistency(model, X)


@pytest.mark.parametrize("named", [{"emission_mode": 1}, {"excitation_mode": 2}])
def test_one_named_mode_settles_which_is_the_emission(named):
    wavelengths = {"emission": np.linspace(250, 400, 6), "excitation": np.linspace(300, 450, 5)}
    X = np.ones((2, 6, 5))
    with pytest.raises(ValueError, match="may be the excitation"):
        ScatterMasker(**wavelengths).fit(X)
    assert ScatterMasker(**wavelengths, **named).fit(X).mask_.any()
