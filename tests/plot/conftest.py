import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from skmultiway import PARAFAC, DTLDInitializer, RobustPARAFAC, Tucker3, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.model_selection import compare_ranks, split_half


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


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

    def display_of(kind, X, ax=None):
        display, estimator = getattr(plot, f"{kind}Display"), PARAFAC(2, n_init=1, tol=1e-5)
        if kind == "Rank":
            return display.from_result(compare_ranks(estimator, X, [1, 2], cv=2), ax=ax)
        if kind == "SplitHalf":
            return display.from_result(split_half(Tucker3(2), X), ax=ax)
        if kind in ("Core", "Joint"):
            estimator = Tucker3(2)
        if kind == "OutlierMap":
            estimator = RobustPARAFAC(2, n_init=1, tol=1e-5)
        if kind == "Eigenvalue":
            estimator = DTLDInitializer(2, method="slabs")
        data = [X] if kind in ("Residual", "Influence") else []
        return display.from_estimator(estimator.fit(X), *data, ax=ax)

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
    """All axes are labelled, and no text is cut off or touches another."""

    def assert_readable(display):
        assert all(ax.get_xlabel() and ax.get_ylabel() for ax in display.axes_)
        texts = [(s, box.padded(-0.5)) for s, _, box in drawn(display.figure_) if box]
        page = display.figure_.bbox.padded(2)
        assert np.allclose(Bbox.union([page, *(box for _, box in texts)]).extents, page.extents)
        pairs = itertools.combinations(texts, 2)
        assert [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)] == []
        return [text for text, _ in texts]

    return assert_readable
