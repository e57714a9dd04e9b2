import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway import Tucker2
from skmultiway.inspection import jackknife
from skmultiway.model_selection import split_half
from skmultiway.plot import LoadingsDisplay, SplitHalfDisplay


def one_mode(values, labels):
    factor = np.reshape(values, (len(labels), -1))
    return LoadingsDisplay([factor], mode_names=("x",), labels=(np.array(labels),)).plot()


def test_names_give_bars_and_numbers_give_lines(parafac, spectra):
    display = LoadingsDisplay.from_estimator(parafac, components=[1])
    (bars,), (line,), _ = display.lines_
    assert_allclose([bar.get_width() for bar in bars], parafac.factors_[0][:, 1])
    assert_allclose([bar.get_center()[1] for bar in bars], display.ax_.get_yticks(), atol=1e-12)
    assert_array_equal(line.get_xydata().T, [spectra.emission, parafac.factors_[1][:, 1]])
    assert [text.get_text() for text in display.legend_.get_texts()] == ["C2"]
    assert (
        line.get_color()
        == display.legend_.legend_handles[0].get_color()
        == to_hex(bars[0].get_facecolor())
    )


@pytest.mark.parametrize(
    "labels",
    [
        [30, 10, 20],
        np.array([3, 1.5, 2], dtype=object),
        np.array(["2021", "2019", "2020"], dtype="M8[ns]"),
        np.array([9, 1, 5], dtype="m8[m]"),
    ],
)
def test_a_scale_is_drawn_in_ascending_order(labels):
    assert one_mode([3.0, 1.0, 2.0], labels).lines_[0][0].get_ydata().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("labels", "ticks"),
    [
        ([1.5, 1.5], ["1.5", "1.5"]),
        ([1, np.nan], ["1", "nan"]),
        ([True, False], ["True", "False"]),
        ([b"a", b"b"], ["a", "b"]),
        (["a\nb", "c" * 99], ["a b", "c" * 30 + "…" + "c" * 29]),
    ],
)
def test_labels_that_make_no_scale_are_names(labels, ticks):
    assert [t.get_text() for t in one_mode([1.0, 2.0], labels).ax_.get_yticklabels()] == ticks


def test_a_level_between_two_gaps_gets_a_marker():
    values = np.ones(50)
    values[[9, 11, 48]] = np.nan
    line = one_mode(values, range(50)).lines_[0][0]
    assert np.flatnonzero(line.get_markevery()).tolist() == [10, 49]


def test_hundreds_of_names_are_thinned_until_zoomed(assert_readable):
    names = [f"sample {i}" for i in range(400)]
    display = one_mode(np.random.default_rng(0).random((400, 10)), names)
    assert 15 < len(set(assert_readable(display)) & set(names)) < 50
    display.ax_.set_ylim(110.5, 99.5)
    assert [tick.get_text() for tick in display.ax_.get_yticklabels()] == names[100:111]


def test_five_modes_one_component_and_a_single_level(assert_readable):
    display = LoadingsDisplay([np.ones((n, 1)) for n in (3, 1, 2, 4, 5)]).plot()
    assert "level of mode 4" in assert_readable(display)
    assert all(tick % 1 == 0 for ax in display.axes_ for tick in ax.get_xticks())


def test_more_components_than_colours_look_different():
    lines = LoadingsDisplay([np.ones((3, 12))]).plot().lines_[0]
    assert lines[0].get_linestyle() != lines[10].get_linestyle()
    with pytest.raises(ValueError, match="41 components are too many"):
        LoadingsDisplay([np.ones((3, 41))]).plot()


def test_tucker_modes_differ_in_size_or_have_no_factor(low_rank):
    model = Tucker2((3, 2), free_mode=1).fit(low_rank)
    assert list(map(len, LoadingsDisplay.from_estimator(model).lines_)) == [3, 2]
    with pytest.raises(ValueError, match=r"loadings to draw, \(0, 2\)"):
        LoadingsDisplay.from_estimator(model, modes=1)


@pytest.mark.parametrize("components", [2, -1, [], [0, 0], "a", 0.5])
def test_bad_components(parafac, components):
    with pytest.raises(ValueError, match="components must be distinct numbers from 0 to 1"):
        LoadingsDisplay.from_estimator(parafac, components=components)


def test_bands_are_the_confidence_intervals(parafac, spectra):
    result = jackknife(parafac, spectra)
    lower, upper = result.confidence_intervals(0.8)
    bars, bands, _ = LoadingsDisplay.from_result(result, confidence=0.8).bands_
    assert_allclose(np.array(bars[1].get_segments())[..., 0].T, [lower[0][:, 1], upper[0][:, 1]])
    x, y = bands[1].get_paths()[0].vertices.T
    limits = [(y[x == at].min(), y[x == at].max()) for at in spectra.emission.values]
    assert_allclose(np.transpose(limits), [lower[1][:, 1], upper[1][:, 1]])


def test_both_halves_are_drawn_in_the_modes_that_were_compared(parafac, spectra):
    result = split_half(parafac, spectra)
    display = SplitHalfDisplay.from_result(result)
    assert [ax.get_xlabel() for ax in display.axes_] == ["emission (nm)", "excitation (nm)"]
    for line, half in zip(display.lines_[1][1], result.factors, strict=True):
        assert_array_equal(line.get_ydata(), half[2][:, 1])
    with pytest.raises(ValueError, match=r"loadings to draw, \(1, 2\)"):
        SplitHalfDisplay.from_result(result, modes="sample")
