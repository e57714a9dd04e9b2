"""Units, the names and colours of components, and colour scales."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, PARAFAC2, as_cells, plot
from skmultiway.datasets import make_chromatography
from skmultiway.inspection import influence, jackknife
from skmultiway.model_selection import split_half
from skmultiway.preprocessing import MultiwayScaler

NM = ["emission (nm)", "excitation (nm)"]


def titles(display):
    return [ax.get_xlabel() for ax in display.axes_]


@pytest.mark.parametrize("container", [lambda X: X, as_cells, list])
def test_units_pass_through_a_pipeline_and_a_pickle(container, spectra):
    model = PARAFAC(1, n_init=1)
    model = model if container is list else make_pipeline(MultiwayScaler(), model)
    model = pickle.loads(pickle.dumps(model.fit(container(spectra))))
    assert titles(plot.LoadingsDisplay.from_estimator(model, modes=(1, 2))) == NM


def test_units_reach_results_and_samples_without_labels(parafac, spectra):
    assert titles(plot.LoadingsDisplay.from_result(jackknife(parafac, spectra), modes=(1, 2))) == NM
    display = plot.InfluenceDisplay.from_result(influence(parafac, spectra), mode=1, max_names=0)
    assert display.ax_.get_title() == NM[0]
    assert plot.ResidualDisplay.from_estimator(parafac, spectra.values).ax_.get_ylabel() == NM[0]


def test_slabs_of_different_lengths_keep_their_units():
    slabs, _ = make_chromatography((5, 30, 8), 2, ragged=True, as_dataarray=True)
    display = plot.LoadingsDisplay.from_estimator(PARAFAC2(2, n_init=1).fit(slabs), modes=(1, 2))
    # The slabs share no times, so their rows are only counted.
    assert titles(display) == ["time index", "wavelength (nm)"]


def test_a_unit_is_never_guessed_or_repeated(spectra):
    X = spectra.assign_coords(emission=spectra.emission.values).rename(excitation="ex (nm)")
    display = plot.LoadingsDisplay.from_estimator(PARAFAC(1, n_init=1).fit(X), modes=(1, 2))
    assert titles(display) == ["emission", "ex (nm)"]


@pytest.mark.usefixtures("no_layout")
def test_units_stay_text_and_large_numbers_get_a_power_of_ten(drawn):
    names = {"mode_names": ("t",), "labels": (np.arange(2),), "units": ("$a$",)}
    seen = drawn(plot.LoadingsDisplay([np.array([[0], [3e7]])], **names).plot().figure_)
    assert ("t ($a$)", False) in [(text, is_math) for text, is_math, _ in seen]
    assert [text for text, is_math, _ in seen if is_math] == [r"$\mathdefault{\times10^{7}}$"]


def test_a_component_keeps_its_colour_unless_the_user_sets_a_cycle():
    def colours(**options):
        display = plot.LoadingsDisplay([np.ones((3, 10))], **options).plot()
        return [to_hex(line.get_color()) for line in display.lines_[0]]

    every = colours()
    assert len(set(every)) == 10
    assert colours(components=[7, 2]) == [every[7], every[2]]
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["#111111", "#222222"])}):
        assert colours(components=[1, 2]) == ["#222222", "#111111"]


def test_halves_take_the_order_of_a_reference(parafac, spectra):
    result, turned = split_half(parafac, spectra), pickle.loads(pickle.dumps(parafac))
    turned.factors_ = [factor[:, ::-1] for factor in parafac.factors_]
    for model in (parafac, turned):
        display = plot.SplitHalfDisplay.from_result(result, reference=model, modes=1)
        for pair, spectrum in zip(display.lines_[0], model.factors_[1].T, strict=True):
            assert all(line.get_ydata() @ spectrum > 0.98 for line in pair)
    with pytest.raises(ValueError, match="Pass the model that was split"):
        plot.SplitHalfDisplay.from_result(result, reference=PARAFAC(1).fit(spectra))


def test_a_legend_stands_above_a_given_panel_and_its_title(tucker, assert_readable):
    ax = plt.subplots(figsize=(5, 3), layout="constrained")[1]
    assert "cumulative" in assert_readable(plot.CoreDisplay.from_estimator(tucker, ax=ax))


@pytest.mark.parametrize("layout", ["constrained", "tight"])
@pytest.mark.parametrize(
    ("modes", "options"), [([1], {}), ([1], {"loc": "left", "pad": 20}), ([1, 2], {"size": 18})]
)
def test_a_legend_makes_way_for_a_later_title(tucker, layout, modes, options):
    figure, ax = plt.subplots(figsize=(6, 3), layout=layout)
    display = plot.LoadingsDisplay.from_estimator(tucker, modes=modes, ax=ax)
    title = ax.set_title("a long title\nof two lines", **options)
    figure.set_dpi(50)
    figure.draw_without_rendering()
    legend, title = display.legend_.get_window_extent(), title.get_window_extent()
    assert display.ax_.bbox.y1 < title.y1 < legend.y0 < legend.y1 <= figure.bbox.y1


def test_a_stray_negative_cell_does_not_make_a_scale_two_sided():
    data = np.ones((20, 20))
    data[0, 0] = -0.8
    display = plot.ResidualDisplay(data, np.ones((20, 20))).plot(Figure().subplots(3))
    assert_allclose(display.meshes_[0].get_clim(), (-0.2, 1))
    assert display.colorbars_[0].extend == "min"
    data[0] = -0.8
    display = plot.ResidualDisplay(data, np.ones((20, 20))).plot(Figure().subplots(3))
    assert_allclose(display.meshes_[0].get_clim(), (-1, 1))


def test_residuals_are_centred_on_zero_and_missing_cells_are_blank():
    data = np.random.default_rng(0).uniform(0, 1, (40, 40))
    data[0, :2] = 100, np.nan
    display = plot.ResidualDisplay(data, np.zeros((40, 40))).plot(Figure().subplots(3))
    mesh = display.meshes_[2]
    assert_allclose(mesh.get_clim(), (-1, 1), atol=0.02)  # one spike does not set the scale
    assert [bar.extend for bar in display.colorbars_] == ["neither", "max"]
    for mesh in display.meshes_[::2]:
        assert np.argwhere(mesh.to_rgba(mesh.get_array())[..., 3] == 0).tolist() == [[0, 1]]
    assert max(mesh.to_rgba(0.0)[:3]) < 0.9  # a residual of zero is not white


def test_the_noise_of_an_absent_component_does_not_set_the_limits():
    profiles = np.array([[0.0, 1.0], [-9.0, 9.0]])[:, :, None]
    display = plot.LoadingsDisplay([np.array([[1.0], [0.001]]), profiles], modes=1).plot()
    assert_allclose(display.ax_.get_ylim(), (-0.05, 1.05))
