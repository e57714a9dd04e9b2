import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from sklearn.base import clone

from skmultiway import PARAFAC, DTLDInitializer, RobustPARAFAC, Tucker3, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.model_selection import compare_ranks, split_half


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("agg")
    with plt.rc_context({"figure.dpi": 72}):
        yield
    plt.close("all")


@pytest.fixture
def no_layout(monkeypatch):
    """Skip the layout, which is most of a figure's cost, where no place on the page matters."""
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda self, figure: None)


@pytest.fixture(scope="session")
def spectra():
    return make_fluorescence((8, 26, 13), 2, scatter=True, as_dataarray=True)[0]


@pytest.fixture(scope="session")
def parafac(spectra):
    return PARAFAC(2, n_init=3).fit(spectra)


@pytest.fixture(scope="session")
def tucker(spectra):
    return Tucker3(2).fit(spectra)


@pytest.fixture(scope="session")
def real(load_npz):
    def real(name):
        arrays = load_npz(name)
        return xr.DataArray(arrays["X"], [(f"way {m}", arrays[f"axis{m}"]) for m in range(3)])

    return real


@pytest.fixture(scope="session")
def display_of():
    """display_of("Joint", X) fits what that display needs, and draws it."""

    quick, fits = {"n_init": 1, "tol": 1e-5}, {}
    parafac, tucker = PARAFAC(2, **quick), Tucker3(2, n_init=1)
    fitters = {
        "Rank": lambda X: compare_ranks(parafac, X, [1, 2], cv=2),
        "SplitHalf": lambda X: split_half(tucker, X),
        "Core": lambda X: clone(tucker).fit(X),
        "OutlierMap": lambda X: RobustPARAFAC(2, **quick).fit(X),
        "Eigenvalue": lambda X: DTLDInitializer(2, method="slabs").fit(X),
    }
    fitters["Joint"] = fitters["Core"]

    def fit_parafac(X):
        return clone(parafac).fit(X)

    def display_of(kind, X, ax=None):
        display, fit = getattr(plot, f"{kind}Display"), fitters.get(kind, fit_parafac)
        key = fit, joblib.hash(X)
        if key not in fits:
            fits[key] = fit(X)
        if kind in ("Rank", "SplitHalf"):
            return display.from_result(fits[key], ax=ax)
        data = [X] if kind in ("Residual", "Influence") else []
        return display.from_estimator(fits[key], *data, ax=ax)

    return display_of


@pytest.fixture
def drawn(monkeypatch):
    """drawn(figure) renders it, and gives (text, is math, box) for all that reached the page."""
    seen, draw_text = [], RendererAgg.draw_text

    def spy(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
        seen.append((s, ismath, mtext and Text.get_window_extent(mtext, self)))
        return draw_text(self, gc, x, y, s, prop, angle, ismath, mtext)

    def drawn(figure):
        seen.clear()
        with monkeypatch.context() as patch:
            patch.setattr(RendererAgg, "draw_text", spy)
            figure.canvas.draw()
        return list(seen)

    return drawn


@pytest.fixture
def assert_readable(drawn):
    """All axes are labelled, no text is cut off or touches another, and no legend is on a panel."""

    def assert_readable(display):
        assert all(ax.get_xlabel() and ax.get_ylabel() for ax in display.axes_)
        texts = [(s, box.padded(-0.5)) for s, _, box in drawn(display.figure_) if box]
        page = display.figure_.bbox.padded(2)
        assert np.allclose(Bbox.union([page, *(box for _, box in texts)]).extents, page.extents)
        low, high = np.array([box.get_points() for _, box in texts]).swapaxes(0, 1)
        touching = ((low[:, None] <= high) & (high[:, None] >= low)).all(axis=2)
        assert [(texts[i][0], texts[j][0]) for i, j in np.argwhere(np.triu(touching, 1))] == []
        if display.legend_ is not None:
            legend = display.legend_.get_window_extent()
            assert not any(legend.overlaps(ax.bbox) for ax in display.axes_)
        return [text for text, _ in texts]

    return assert_readable
