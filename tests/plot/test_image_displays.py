import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, Tucker1, Tucker2, Tucker3
from skmultiway.datasets import make_parafac
from skmultiway.exceptions import MissingDataWarning
from skmultiway.plot import LandscapeDisplay, ResidualDisplay


def cells(display):
    return np.array([mesh.get_array().filled(np.nan) for mesh in display.meshes_])


@pytest.mark.parametrize("estimator", [PARAFAC(2, n_init=1), Tucker3(2)])
def test_landscapes_are_the_components_on_ascending_axes(estimator, spectra):
    model = estimator.fit(spectra[:, ::-1])
    display = LandscapeDisplay.from_estimator(model, modes=("excitation", "emission"), components=1)
    pattern = model.components_[1].reshape(spectra.shape[1:])[::-1].T
    assert_allclose(cells(display)[0], pattern / np.abs(pattern).max())
    assert (display.ax_.get_title(), display.ax_.get_xlim()) == ("C2", (295, 555))


def test_two_rows_of_landscapes_are_readable(assert_readable):
    display = LandscapeDisplay(np.random.default_rng(0).normal(size=(5, 6, 1))).plot()
    assert "C5" in assert_readable(display)
    assert display.meshes_[0].get_clim() == (-1, 1)


def test_landscapes_that_cannot_be_drawn(low_rank):
    for model, options, message in [
        (PARAFAC(1).fit(low_rank[0]), {}, "two-way"),
        (Tucker3(2).fit(low_rank.reshape(12, 10, 4, 2)), {}, "no single landscape"),
        (Tucker2(5).fit(low_rank), {}, "25 components are too many"),
        (Tucker3(2).fit(low_rank), {"modes": (0, 1)}, "other than 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            LandscapeDisplay.from_estimator(model, **options)


@pytest.mark.parametrize("estimator", [PARAFAC(2, n_init=1), Tucker2(2), Tucker1(2, mode=2)])
def test_a_training_sample_shows_its_part_of_the_fit(estimator, low_rank):
    model = estimator.fit(low_rank)
    fitted = model.reconstruct()[-2]
    display = ResidualDisplay.from_estimator(model, low_rank, sample=-2)
    assert_allclose(cells(display), [low_rank[-2], fitted, low_rank[-2] - fitted], atol=1e-5)


def test_a_new_sample_keeps_its_own_name_and_its_gaps(parafac, spectra):
    new = 2 * spectra[:2].assign_coords(sample=["lake", "river"])
    display = ResidualDisplay.from_estimator(parafac, new, sample="river")
    data, fitted, residual = cells(display)
    assert_allclose(fitted, 2 * parafac.reconstruct()[1], atol=1e-4)
    assert_allclose(residual, new[1] - fitted)
    assert np.isnan(data).any()
    assert display.figure_.get_suptitle() == "sample: river"
    assert ResidualDisplay.from_estimator(parafac, new.values, sample=1).name == "sample: 1"


def test_weights_enter_the_scores(low_rank):
    weights = np.ones(low_rank.shape)
    low_rank[4, :3], weights[4, :3] = 50, 1e-8
    model = PARAFAC(2, n_init=1).fit(low_rank, cell_weight=weights)
    display = ResidualDisplay.from_estimator(model, low_rank, sample=4, cell_weight=weights)
    assert_allclose(display.fitted, model.reconstruct()[4], atol=1e-5)
    with pytest.raises(ValueError, match="fitted with cell_weight"):
        ResidualDisplay.from_estimator(model, low_rank)


def test_four_modes_are_cut_at_a_level():
    X, _ = make_parafac((5, 4, 3, 6), 1)
    X[:, :, 2] *= 1000
    model = PARAFAC(1).fit(X)
    display = ResidualDisplay.from_estimator(model, X, sample=1, modes=(3, 1))
    assert display.name == "sample: 1, mode 2: 2"
    assert_allclose(display.data, X[1, :, 2].T)
    assert_allclose(ResidualDisplay.from_estimator(model, X, at={3: 4}).data, X[0, :, :, 4])
    for at in ({1: 0}, 3):
        with pytest.raises(ValueError, match=r"not drawn, \[3\]"):
            ResidualDisplay.from_estimator(model, X, at=at)


def test_levels_without_cells(low_rank):
    low_rank[2], low_rank[:, 5] = np.nan, np.nan
    with pytest.warns(MissingDataWarning):
        model = PARAFAC(2, n_init=1).fit(low_rank)
    for display in (
        LandscapeDisplay.from_estimator(model),
        ResidualDisplay.from_estimator(model, low_rank),
    ):
        assert np.flatnonzero(np.isnan(cells(display)).any(axis=(0, 2))).tolist() == [5]
    with pytest.raises(ValueError, match="Sample 2 has fewer observed cells"):
        ResidualDisplay.from_estimator(model, low_rank, sample=2)


@pytest.mark.parametrize("sample", [8, "lake", 1.5, [0], None])
def test_an_unknown_sample(parafac, spectra, sample):
    with pytest.raises(ValueError, match=r"from 0 to 7, or a label .*sample0"):
        ResidualDisplay.from_estimator(parafac, spectra, sample=sample)


def test_an_ambiguous_sample(parafac, spectra):
    with pytest.raises(ValueError, match="labels the levels 0, 1"):
        ResidualDisplay.from_estimator(parafac, spectra[[3, 3]], sample="sample3")
