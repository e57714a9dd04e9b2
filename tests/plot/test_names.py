"""Names that are long, or hold characters which cannot be drawn."""

import numpy as np
import pytest
import xarray as xr

from skmultiway import Tucker3, plot


def fitted(names, mode_name="site"):
    X = np.random.default_rng(0).uniform(size=(len(names), 4, 3))
    X = xr.DataArray(X, {mode_name: names}, (mode_name, "a", "b"))
    return Tucker3(1).fit(X), X


@pytest.mark.parametrize(
    "names",
    [
        [f"{'campaign_' * 5}{i}{'_replicate' * 5}" for i in range(3)],
        [f"{i // 2}{'x' * 70}{i % 2}{'y' * 70}{i // 2}" for i in range(4)],
    ],
    ids=["one difference", "several"],
)
def test_long_names_stay_apart_in_figures_and_whole_in_the_report(names):
    model, X = fitted(names)
    display = plot.LoadingsDisplay.from_estimator(model, modes=0)
    display.figure_.canvas.draw()
    ticks = [tick.get_text() for tick in display.ax_.get_yticklabels()]
    assert len(set(ticks)) == len(names)
    assert max(map(len, ticks)) < 70
    page = plot.report(model, X, n_splits=0).html
    assert all(name in page for name in names)


@pytest.mark.filterwarnings("error:Glyph")
def test_control_characters_are_drawn_as_spaces():
    model, _ = fitted(["a\x00b", "c\x1bd", "e\x7ff"], "site\tname")
    display = plot.LoadingsDisplay.from_estimator(model, modes=0)
    display.figure_.canvas.draw()
    assert [tick.get_text() for tick in display.ax_.get_yticklabels()] == ["a b", "c d", "e f"]
    assert display.ax_.get_ylabel() == "site name"
