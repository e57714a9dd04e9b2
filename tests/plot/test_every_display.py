"""What holds for all displays."""

import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_parafac
from skmultiway.preprocessing import MultiwayScaler

KINDS = [name.removesuffix("Display") for name in plot.__all__ if name.endswith("Display")]
ODD = ["$5 <b>", "_blank", "$a$ and $b$", r"a\$b$", r"$\frac$"]
MODES = ["_$x$", "_$y$", "_$z$"]


@pytest.fixture(scope="module")
def oddly_named():
    X, _ = make_parafac((5, 5, 4), 2)
    return xr.DataArray(X, [(mode, ODD[:n]) for mode, n in zip(MODES, X.shape, strict=True)])


def test_the_check_of_readability_notices_overlap(assert_readable):
    display = plot.LoadingsDisplay([np.eye(2)]).plot()
    for x in (0.5, 0.51):
        display.ax_.text(x, 0.5, "word")
    with pytest.raises(AssertionError, match="word"):
        assert_readable(display)


@pytest.mark.parametrize("kind", KINDS)
def test_long_names_of_real_ratings_are_readable(kind, real, display_of, assert_readable):
    settings = dict(plt.rcParams)
    display = display_of(kind, real("tv"))
    assert_readable(display)
    assert plt.get_fignums() == [display.figure_.number]
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize("kind", ["Loadings", "Residual", "Influence", "Joint", "Eigenvalue"])
@pytest.mark.filterwarnings("ignore:X has exact zeros")
def test_real_spectra_are_readable(kind, real, display_of, assert_readable):
    assert_readable(display_of(kind, real("dorrit")))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("Loadings", ODD + MODES),
        ("Landscape", ODD + MODES[1:]),
        ("Residual", [*ODD, "_$x$: $5 <b>"]),
        ("Influence", [*ODD, "_$x$"]),
        ("Joint", [*ODD, *MODES[1:], "C1 of _$x$"]),
        ("ComponentPlane", [*ODD, "_$x$"]),
        ("Core", ["(_$x$, _$y$, _$z$)"]),
        ("SplitHalf", ODD + MODES[1:]),
        ("Eigenvalue", [*ODD[:4], "_$z$"]),
    ],
)
@pytest.mark.usefixtures("no_layout")
def test_text_is_drawn_as_typed_after_a_pickle(kind, expected, oddly_named, display_of, drawn):
    display = pickle.loads(pickle.dumps(display_of(kind, oddly_named)))
    assert type(display).__module__ == "skmultiway.plot"
    for ax in display.axes_:
        ax.tick_params(reset=True)
    assert set(expected) <= {text for text, is_math, _ in drawn(display.figure_) if not is_math}


@pytest.mark.usefixtures("no_layout")
def test_text_is_drawn_as_typed_with_mathtext_off(oddly_named, display_of, drawn):
    with plt.rc_context({"text.parse_math": False}):
        texts = {text for text, *_ in drawn(display_of("Loadings", oddly_named).figure_)}
    assert set(ODD + MODES) <= texts


@pytest.mark.parametrize("kind", KINDS)
def test_a_given_axes_is_used_and_pyplot_is_not(kind, low_rank, display_of):
    figure = Figure().subfigures(2)[0]
    display = display_of(kind, low_rank, ax=figure.subplots())
    assert all(ax.figure is figure and ax.has_data() for ax in display.axes_)
    display.max_names = 0  # placing names once is enough
    again = Figure().subplots(len(display.axes_), squeeze=False)
    assert display.plot(ax=again) is display
    assert display.axes_.tolist() == again.ravel().tolist()
    assert plt.get_fignums() == []


def test_wrong_axes_are_refused(parafac):
    with pytest.raises(ValueError, match=r"3 panel\(s\), but ax holds 2"):
        plot.LoadingsDisplay.from_estimator(parafac, ax=Figure().subplots(2))
    with pytest.raises(ValueError, match="ax must be a matplotlib Axes"):
        plot.LoadingsDisplay.from_estimator(parafac, ax=Figure())


def test_the_model_is_found_in_nested_wrappers(low_rank):
    inner = make_pipeline(MultiwayScaler(), "passthrough", PARAFAC(2, n_init=1))
    search = GridSearchCV(make_pipeline(inner, LinearRegression()), {}, cv=2)
    search.fit(low_rank, low_rank.sum(axis=(1, 2)))
    display = plot.ResidualDisplay.from_estimator(FrozenEstimator(search), low_rank, sample=3)
    np.testing.assert_allclose(display.data, (low_rank - low_rank.mean(axis=0))[3])
    search.set_params(refit=False)
    del search.best_estimator_
    with pytest.raises(ValueError, match="refit=False"):
        plot.LoadingsDisplay.from_estimator(search)


def test_the_wrong_thing_is_refused_before_a_figure_opens(parafac):
    for unfitted in (PARAFAC(), make_pipeline(PARAFAC()), GridSearchCV(PARAFAC(), {})):
        with pytest.raises(NotFittedError):
            plot.LoadingsDisplay.from_estimator(unfitted)
    with pytest.raises(ValueError, match=r"takes a fitted PARAFAC or .* got ndarray"):
        plot.LoadingsDisplay.from_estimator(np.ones(3))
    for display in (plot.CoreDisplay, plot.JointDisplay, plot.EigenvalueDisplay):
        with pytest.raises(ValueError, match="got PARAFAC"):
            display.from_estimator(parafac)
    for kind in ("Loadings", "Influence", "Rank", "SplitHalf"):
        with pytest.raises(ValueError, match=r"takes the result of .* got PARAFAC"):
            getattr(plot, f"{kind}Display").from_result(parafac)
    assert plt.get_fignums() == []


def test_matplotlib_is_needed_only_to_draw(monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    display = plot.LoadingsDisplay([[[1.0]]])
    with pytest.raises(ImportError, match=r"LoadingsDisplay needs matplotlib.*skmultiway\[plot\]"):
        display.plot()
