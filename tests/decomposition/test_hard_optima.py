"""Arrays on which most random starts end in a poor local minimum."""

import numpy as np
import pytest

from skmultiway import PARAFAC, Tucker3
from skmultiway.metrics import factor_match_score


def skewed(missing, seed):
    rng = np.random.default_rng(seed)
    truth = [rng.gamma(0.5, size=(30, 4)) for _ in range(3)]
    X = np.einsum("ir,jr,kr->ijk", *truth)
    X += 0.05 * X.std() * rng.standard_normal(X.shape)
    return np.where(rng.uniform(size=X.shape) < missing, np.nan, X), truth


@pytest.mark.parametrize(("Model", "seed"), [(PARAFAC, 0), (PARAFAC, 2), (Tucker3, 4)])
def test_few_observed_cells(Model, seed):
    X, truth = skewed(0.95, seed)
    assert Model(4).fit(X).sse_ <= 1.001 * Model(4, init=truth).fit(X).sse_


@pytest.mark.parametrize("seed", range(3))
def test_a_recovered_model_gets_no_warning_about_missing_cells(seed):
    X, truth = skewed(0.8, seed)
    model = PARAFAC(4).fit(X)  # warnings are errors here
    assert model.missing_weight_ == 0
    assert factor_match_score(model, truth) > 0.998


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [6, 9])
def test_a_sparse_array_is_fitted_as_well_as_by_its_largest_cells(length, seed):
    rng = np.random.default_rng(seed)
    X = np.zeros((length,) * 5)
    X.flat[rng.choice(X.size, 20, replace=False)] = rng.standard_normal(20)
    assert PARAFAC(5).fit(X).sse_ <= (1 + 1e-9) * np.sort(X.ravel() ** 2)[:-5].sum()


@pytest.mark.parametrize("seed", range(5))
def test_a_weak_surplus_component_of_amino(load_array, seed):
    """The value is the lowest of 200 plain random starts, of which 6 reach it."""
    model = PARAFAC(4, random_state=seed).fit(load_array("amino"))
    assert model.sse_ == pytest.approx(1055265.0, rel=1e-6)
