"""PARAFAC2 with labels, in searches and in plots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC2
from skmultiway.datasets import make_chromatography
from skmultiway.inspection import influence
from skmultiway.metrics import factor_match_score
from skmultiway.model_selection import best_supported, compare_ranks, rank_evidence, split_half
from skmultiway.plot import (
    ConvergenceDisplay,
    LandscapeDisplay,
    LoadingsDisplay,
    ResidualDisplay,
    SplitHalfDisplay,
)

SHAPE = (12, 30, 10)
SLABS, TRUTH = make_chromatography(SHAPE, 2, ragged=True)
QUICK = PARAFAC2(n_init=1, tol=1e-4, max_iter=100)


@pytest.fixture(scope="module")
def model():
    return PARAFAC2().fit(SLABS)


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


def test_the_simulator_obeys_the_model():
    X, (amounts, profiles, spectra) = make_chromatography(noise=0)
    assert_allclose(X, np.einsum("ir,ijr,kr->ijk", amounts, profiles, spectra))
    products = np.einsum("ijr,ijs->irs", profiles, profiles)
    assert_allclose(products, products[[0] * 20], atol=1e-6)
    width = (profiles[0, :, 0] > profiles[0, :, 0].max() / 2).sum()
    assert np.ptp(profiles[:, :, 0].argmax(axis=1)) > width


def test_a_comparison_of_ragged_slabs_finds_the_rank():
    result = compare_ranks(QUICK, SLABS, 3)
    assert result.best_n_components == 2
    n_rows = sum(map(len, SLABS))
    assert result.table["n_parameters"][1] == 2 * n_rows + 2 * 9 - 11


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"scoring": rank_evidence, "refit": best_supported}])
def test_a_search_on_ragged_slabs_finds_the_rank(options):
    cv = ShuffleSplit(1, test_size=0.5, random_state=0)
    search = GridSearchCV(QUICK, {"n_components": [1, 2, 3]}, cv=cv, **options).fit(SLABS)
    assert search.best_params_ == {"n_components": 2}


def test_its_scores_calibrate():
    pipeline = make_pipeline(QUICK, LinearRegression())
    assert cross_val_score(pipeline, SLABS, TRUTH[0][:, 1], cv=2).min() > 0.99


def test_halves_are_compared_in_their_spectra(pyplot):
    result = split_half(QUICK, SLABS)
    assert list(result.congruences) == [2]
    spectra = [[np.eye(2), half.factors_[2]] for half in result.models]
    assert result.score == pytest.approx(factor_match_score(*spectra, modes=[1]))
    assert result.worst > 0.999
    assert len(SplitHalfDisplay.from_result(result).axes_) == 1
    with pytest.raises(ValueError, match="Split the samples"):
        split_half(QUICK, make_chromatography(SHAPE)[0], mode=1)


def test_what_it_lacks_is_refused(model):
    with pytest.raises(ValueError, match="own profiles"):
        influence(model, SLABS)
    with pytest.raises(ValueError, match=r"factors_\[2\]"):
        factor_match_score(model, model)


def test_plots_show_each_samples_own_profiles(model, pyplot):
    lines = LoadingsDisplay.from_estimator(model).lines_[1]
    assert [len(component) for component in lines] == [12, 12]
    assert_allclose(lines[1][4].get_ydata()[: len(SLABS[4])], model.factors_[1][4][:, 1])
    assert np.argmax([line.get_alpha() for line in lines[0]]) == model.factors_[0][:, 0].argmax()
    fitted = ResidualDisplay.from_estimator(model, SLABS[3:5], sample=1).fitted
    assert_allclose(fitted[: len(SLABS[4])], model.reconstruct()[4], atol=1e-3)
    fullest = model.factors_[0][:, 1].argmax()
    expected = np.outer(model.factors_[1][fullest][:, 1], model.factors_[2][:, 1])
    assert_allclose(LandscapeDisplay.from_estimator(model).landscapes[1, : len(expected)], expected)
    assert ConvergenceDisplay.from_estimator(model).figure_ is not None


def test_labelled_slabs_keep_their_own_times_and_are_aligned_by_wavelength(model, pyplot):
    pytest.importorskip("xarray")
    arrays = make_chromatography(SHAPE, 2, ragged=True, as_dataarray=True)[0]
    arrays = [a.assign_coords(time=a.time + i) for i, a in enumerate(arrays)]
    tables = [a.to_pandas() for a in arrays]
    arrays[1], tables[2] = arrays[1].T[::-1], tables[2].iloc[:, ::-1]
    for slabs in (arrays, tables):
        fit = PARAFAC2(constraints={"wavelength": None}).fit(slabs)
        assert_allclose(fit.factors_[0], model.factors_[0], rtol=1e-4)
        assert_allclose(fit.transform(slabs[1:3]), fit.factors_[0][1:3], rtol=1e-3)
        found = fit.factor_tables()
        assert found["time"].index.names == ["sample", "time"]
        assert_array_equal(found["time"].loc[3].index, tables[3].index)
        assert_array_equal(found["time"].loc[3], fit.factors_[1][3])
        assert_array_equal(found["wavelength"].index, tables[0].columns)
    assert_allclose(fit.transform(tables[2:3]), fit.factors_[0][2:3], rtol=1e-3)
    with pytest.raises(ValueError, match="other coordinates"):
        fit.transform([tables[0].rename(columns=lambda nm: nm + 1)])


def test_a_labelled_model_takes_new_samples_on_another_clock(pyplot):
    pytest.importorskip("xarray")
    X = make_chromatography(SHAPE, 2, as_dataarray=True)[0]
    fit, new = PARAFAC2().fit(X), X[:2, 1:].assign_coords(time=X.time[1:].values + 5)
    assert_allclose(fit.transform(new), fit.factors_[0][:2], rtol=1e-2)
    assert_array_equal(ResidualDisplay.from_estimator(fit, new).labels[1], new.time)
    assert_array_equal(fit.factor_tables()["time"].loc["sample03"].index, X.time)
