"""The members of the interface that a comparison of ranks or of halves needs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, DTLDInitializer, FixedColumns, TiedTo, Tucker1, Tucker2, Tucker3
from skmultiway.decomposition._interface import OFFERS
from skmultiway.decomposition._wrappers import find_model, interface_of
from skmultiway.exceptions import MissingDataWarning
from skmultiway.metrics import core_consistency
from skmultiway.preprocessing import MultiwayScaler

NAMES = ("sample", "emission", "excitation")


@pytest.mark.parametrize(
    ("estimator", "n_sizes", "tuples", "fibres", "cells", "n_parameters"),
    [
        (PARAFAC(2), 1, False, True, True, 2 * (15 - 2)),
        (DTLDInitializer(2), 1, False, True, False, 2 * (15 - 2)),
        (Tucker1(2, mode="emission"), 1, True, False, False, 2 * 3 + 6 * 2 * 4),
        (Tucker2(2, free_mode="sample"), 3, True, True, True, 2 * (3 + 2) + 6 * 2 * 2),
        (Tucker3(2), 4, True, True, True, 2 * (4 + 3 + 2) + 8),
    ],
)
def test_what_is_known_before_a_fit(estimator, n_sizes, tuples, fibres, cells, n_parameters):
    model = interface_of(estimator)
    assert model.offers <= OFFERS.keys()
    assert (model.n_sizes(4), model.has_size_per_mode) == (n_sizes, tuples)
    assert (model.predicts_fibres, model.validates_by_cells) == (fibres, cells)
    assert model.count_parameters((6, 5, 4), NAMES) == n_parameters
    assert not hasattr(estimator, "mode_names_")


def test_only_a_decomposition_has_an_interface():
    assert [interface_of(other) for other in (MultiwayScaler(), PARAFAC, None)] == [None] * 3


@pytest.mark.parametrize(
    ("estimator", "refused"),
    [
        (PARAFAC(constraints="nonnegative"), []),
        (PARAFAC(constraints={"excitation": TiedTo(1), 0: "unimodal"}), [1, 2]),
        (PARAFAC(constraints={0: FixedColumns(np.ones(4))}), [0]),
        (DTLDInitializer(), []),
        (Tucker1(mode="emission"), [1]),
        (Tucker2(), []),
    ],
)
def test_modes_that_cannot_be_split(estimator, refused):
    assert [m for m in range(3) if interface_of(estimator).why_not_split(m, 3, NAMES)] == refused


def test_unfitted_levels_have_no_parameters(low_rank):
    low_rank[4] = np.nan
    with pytest.warns(MissingDataWarning):
        model = interface_of(PARAFAC(2, n_init=1).fit(low_rank))
    assert np.flatnonzero(~model.fitted_levels()[0]).tolist() == [4]
    assert model.n_parameters == 2 * (11 + 10 + 8 - 2)


def test_each_model_has_its_own_columns(low_rank):
    def columns(estimator):
        own = interface_of(estimator.fit(low_rank)).rank_columns(low_rank)
        return {name: figure() for name, figure in own.items()}

    model = PARAFAC(2, n_init=3)
    found = columns(model)
    cosines = [f[:, 0] @ f[:, 1] / np.linalg.norm(f, axis=0).prod() for f in model.factors_]
    assert found == {
        "core_consistency": core_consistency(model, low_rank),
        "worst_triple_cosine": pytest.approx(np.prod(cosines)),
        "starts_agreed": np.isclose(model.start_losses_, model.sse_, 1e-6).sum(),
        "n_starts": 3,
    }
    direct = columns(DTLDInitializer(1))
    assert list(direct) == ["core_consistency", "worst_triple_cosine"]
    assert np.isnan(direct["worst_triple_cosine"])
    assert columns(Tucker3(2)) == {}


@pytest.mark.parametrize(
    ("estimator", "turn"),
    [
        (PARAFAC(2, n_init=1), [[0, -1], [1, 0]]),
        (Tucker3(2), [[0.6, -0.8], [0.8, 0.6]]),
        (Tucker3(2, constraints="nonnegative", n_init=1, tol=1e-3), [[0, 1], [1, 0]]),
    ],
)
def test_congruence_allows_for_what_the_model_leaves_open(low_rank, estimator, turn):
    model = find_model(estimator.fit(np.abs(low_rank)), "A test")
    first = model.factors()
    second = [first[0][:5] @ turn, first[1] @ turn, first[2] @ turn]
    second[1][3] = np.nan
    congruences, score, aligned = model.congruence(first, second, [1, 2])
    assert_allclose([*congruences[1], *congruences[2], score], 1)
    assert_allclose(aligned[2], first[2], atol=1e-12)
    second[2] = np.roll(second[2], 3, axis=0)
    assert model.congruence(first, second, [1, 2])[1] < 0.99


@pytest.mark.parametrize("model", [PARAFAC(2, n_init=1), DTLDInitializer(1), Tucker3(2)], ids=repr)
def test_every_fit_warns_of_zeros_that_stand_for_missing_cells(model, load_array):
    with pytest.warns(UserWarning, match="exact zeros inside peaks"):
        model.fit(load_array("dorrit"))
