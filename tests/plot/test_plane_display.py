import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, Tucker2, Tucker3
from skmultiway.plot import ComponentPlaneDisplay


def test_each_name_points_at_its_level(real, assert_readable):
    X = real("tv")
    model = Tucker3((2, 3, 4)).fit(X)
    display = ComponentPlaneDisplay.from_estimator(model, "way 2", (3, 1))
    expected = dict(zip(X["way 2"].values, model.factors_[2][:, [3, 1]], strict=True))
    assert {text.get_text() for text in display.texts_} == set(expected)
    for text in display.texts_:
        assert_allclose(text.xy, expected[text.get_text()])
    assert {"C4", "C2", "way 2"} <= set(assert_readable(display))


def test_thousands_of_levels_are_drawn_and_the_outlying_ones_named(assert_readable):
    points = np.random.default_rng(0).normal(50, [1, 0.001], (5000, 2))
    points[7], points[1234] = np.nan, (50, 50.01)
    display = ComponentPlaneDisplay(points).plot()
    assert_readable(display)
    assert_allclose(display.lines_[0].get_xydata(), points)
    assert display.texts_[0].get_text() == "1234"
    assert np.ptp(display.ax_.get_ylim()) < 0.02
    assert 10 < len(display.texts_) <= 40


def test_wavelengths_are_joined_and_unreduced_samples_have_their_scores(spectra, parafac):
    assert (
        ComponentPlaneDisplay.from_estimator(parafac, 1, max_names=0).lines_[0].get_linestyle()
        == "-"
    )
    model = Tucker2(2).fit(spectra)
    line = ComponentPlaneDisplay.from_estimator(model, components=(0, 3), max_names=0).lines_[0]
    assert_allclose(line.get_xydata(), model.transform(spectra)[:, [0, 3]], atol=1e-3)


def test_what_makes_no_plane_is_refused(spectra, parafac, low_rank):
    for components in (0, (0, 0), (0, 2)):
        with pytest.raises(ValueError, match="components must be"):
            ComponentPlaneDisplay.from_estimator(parafac, components=components)
    with pytest.raises(ValueError, match="two or more components"):
        ComponentPlaneDisplay.from_estimator(PARAFAC(1).fit(low_rank))
    with pytest.raises(ValueError, match=r"Choose a mode among \(0, 2\)"):
        ComponentPlaneDisplay.from_estimator(Tucker2(2, free_mode=1).fit(low_rank), 1)
