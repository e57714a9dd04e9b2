import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, as_cells
from skmultiway.datasets import make_fluorescence
from skmultiway.metrics import factor_match_score
from skmultiway.model_selection import LeaveCrossedLevelsOut, LeaveLevelsOut, one_standard_error
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker


def test_girls_growth_curves(load_array):
    pipeline = make_pipeline(MultiwayScaler(center=0, scale=1), PARAFAC(3))
    assert round(100 * pipeline.fit(load_array("girls"))[-1].explained_variance_, 1) == 77.4


def test_masking_scatter_recovers_the_spectra():
    X, truth = make_fluorescence(as_dataarray=True)
    X = X + 50 * np.exp(-(((X.emission - X.excitation) / 5) ** 2))
    pipeline = make_pipeline(ScatterMasker(), PARAFAC(3)).set_output(transform="pandas")
    assert pipeline.fit_transform(X).shape == (20, 3)
    assert pipeline[-1].mode_names_ == X.dims
    assert factor_match_score(pipeline[-1], truth) > 0.99


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.parametrize(
    "cv", [LeaveCrossedLevelsOut(), *(LeaveLevelsOut(4, mode=mode) for mode in range(3))], ids=repr
)
def test_the_rank_is_found_under_offsets_that_centring_removes(cv):
    X, _ = make_fluorescence((20, 16, 12), 2, noise=0.1)
    X += np.random.default_rng(0).normal(0, 10, X.shape[1:])
    pipeline = make_pipeline(MultiwayScaler(), PARAFAC(n_init=4, max_iter=50))
    grid = {"parafac__n_components": [1, 2, 3]}
    search = GridSearchCV(pipeline, grid, cv=cv, refit=one_standard_error, error_score="raise")
    assert search.fit(as_cells(X)).best_params_ == {"parafac__n_components": 2}
    np.testing.assert_allclose(
        search.transform(X), search.best_estimator_[-1].factors_[0], atol=1e-2
    )
