import numpy as np
import pytest

from skmultiway import PARAFAC, Tucker2, Tucker3, as_cells
from skmultiway._utils import collect_findings
from skmultiway.datasets import make_parafac
from skmultiway.exceptions import MultiwayWarning
from skmultiway.inspection import influence


def inspect(estimator, X, spikes, **extra):
    with collect_findings():
        model = estimator.fit(X, **extra)
    with pytest.warns(MultiwayWarning, match="spends a component") as caught:
        result = influence(model, X, **extra)
    assert all(str(cell) in str(caught[0].message) for cell in spikes)
    for measure in (np.abs(result.studentized_residuals), result.cooks_distance):
        first = np.argsort(-np.nan_to_num(measure), axis=None)[: len(spikes)]
        assert set(zip(*np.unravel_index(first, measure.shape), strict=True)) == set(spikes)
    return result


@pytest.mark.parametrize("shape", [(12, 10, 8), (6, 5, 4)])
@pytest.mark.parametrize(
    "estimator",
    [PARAFAC(2), PARAFAC(3), PARAFAC(2, constraints="nonnegative"), Tucker3(3), Tucker2(3)],
)
def test_a_spike_that_takes_a_component_ranks_first(estimator, shape):
    X, _ = make_parafac(shape, 2)
    X[4, 3, 2] += 10 * X.max()
    assert inspect(estimator, X, [(4, 3, 2)]).leverage[4, 3, 2] > 0.9


@pytest.mark.parametrize("container", [np.asarray, as_cells, np.float32])
def test_two_spikes_get_the_errors_of_a_real_refit(container):
    X, _ = make_parafac((12, 10, 8), 3, missing=0.05)
    spikes, without = [(1, 2, 3), (7, 8, 0)], X.copy()
    at, weights = tuple(np.transpose(spikes)), np.linspace(1, 9, 8)
    X[at], without[at] = np.nanmax(X) * np.array([30, -20]), np.nan
    result = inspect(PARAFAC(3), container(X), spikes, cell_weight=weights)
    errors = X - PARAFAC(3).fit(without, cell_weight=weights).reconstruct()
    np.testing.assert_allclose(result.deleted_residuals[at], errors[at], rtol=1e-4)
