"""What all displays share: their panels, their legend, and the attributes that hold them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from skmultiway._data import Labels
from skmultiway._utils import Array, import_extra
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import find_model
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._levels import Levels
from skmultiway.plot._text import text_width, write

PANEL = (4.0, 3.2)  # inches, with the ticks and labels of numeric axes
_LEGEND_ROW, _LEGEND_KEY = 0.22, 0.5  # inches: the height of an entry, and its width without text
_LEGEND = {"fontsize": "small", "frameon": False, "columnspacing": 1.2, "handletextpad": 0.5}
_ARGUMENTS = {"from_estimator": "model, ...", "from_result": "result"}
_RESULT_MODULES = ("skmultiway.inspection", "skmultiway.model_selection")

_Class = TypeVar("_Class", bound=type)


def takes_arrays(display: _Class) -> _Class:
    """Make a display's constructor name the method to use, if it is given a model or a result."""
    construct = vars(display)["__init__"]
    methods = (name for name in ("from_estimator", "from_result") if hasattr(display, name))
    calls = [f"{display.__name__}.{name}({_ARGUMENTS[name]})" for name in methods]

    @functools.wraps(construct)
    def checked(self: Any, *args: Any, **kwargs: Any) -> None:
        for value in (*args, *kwargs.values()):
            if isinstance(value, BaseEstimator) or type(value).__module__ in _RESULT_MODULES:
                raise MultiwayError(
                    f"{display.__name__}(...) takes the arrays to draw; got a "
                    f"{type(value).__name__}. Use {' or '.join(calls)}."
                )
        construct(self, *args, **kwargs)

    display.__init__ = checked  # type: ignore[misc]
    return display


class Display:
    """A subclass is a dataclass of what it draws, whose ``plot`` begins with ``_open``."""

    figure_: Any
    axes_: Array
    ax_: Any
    legend_: Any
    _own_figure: bool
    _divided: Any  # the single Axes that was given for several panels, or None
    mode_names: tuple[str, ...] | None
    labels: tuple[Array | None, ...] | None
    units: tuple[str | None, ...] | None

    @classmethod
    def _find_model(cls, model: Any, offer: str = "factors") -> ModelInterface:
        return find_model(model, f"{cls.__name__}.from_estimator", offer)

    @property
    def _labels(self) -> Labels:
        return Labels(self.mode_names, self.labels, self.units)

    def _levels(self, modes: Sequence[int], lengths: Iterable[int]) -> list[Levels]:
        return [Levels.of(self._labels, *pair) for pair in zip(modes, lengths, strict=True)]

    def _open(self, ax: Any, sizes: Sequence[tuple[float, float]], most_columns: int = 3) -> None:
        """Get one panel for each ``(width, height)``, which only a new figure has to honour."""
        n_panels = len(sizes)
        n_rows = math.ceil(n_panels / most_columns)
        n_columns = math.ceil(n_panels / n_rows)
        self._divided = None
        if ax is None:
            figure = self._new_figure(sizes, n_columns)
            panels = _fill(figure, figure.add_gridspec(n_rows, n_columns), n_panels)
        else:
            panels = self._given_panels(ax, n_panels, n_rows, n_columns)
        self.axes_ = np.empty(n_panels, dtype=object)
        self.axes_[:] = panels
        self.ax_, self.figure_, self.legend_ = panels[0], panels[0].figure, None
        self._own_figure = ax is None

    def _new_figure(self, sizes: Sequence[tuple[float, float]], n_columns: int) -> Any:
        pyplot = import_extra("matplotlib.pyplot", type(self).__name__)
        width = sum(max(w for w, _ in sizes[c::n_columns]) for c in range(n_columns))
        height = max(h for _, h in sizes) * math.ceil(len(sizes) / n_columns)
        return pyplot.figure(figsize=(width * _zoom(), height * _zoom()), layout="constrained")

    def _given_panels(self, ax: Any, n_panels: int, n_rows: int, n_columns: int) -> list[Any]:
        name = type(self).__name__
        axes_type = import_extra("matplotlib.axes", name).Axes
        panels = list(np.ravel(np.array(ax, dtype=object)))
        if not all(isinstance(panel, axes_type) for panel in panels):
            raise MultiwayError(f"ax must be a matplotlib Axes, or several, or None; got {ax!r}.")
        if len(panels) == n_panels:
            return panels
        if len(panels) != 1 or panels[0].get_subplotspec() is None:
            raise MultiwayError(
                f"This {name} has {n_panels} panel(s), but ax holds {len(panels)} Axes. Pass one "
                "for each panel, or a single subplot to be divided."
            )
        self._divided = panels[0]
        panels[0].set_axis_off()
        grid = panels[0].get_subplotspec().subgridspec(n_rows, n_columns)
        return _fill(panels[0].figure, grid, n_panels)

    def _add_legend(self, entries: Sequence[tuple[Any, str]]) -> None:
        """Explain ``(artist, text)`` pairs above a new figure, or else above the first panel."""
        # matplotlib may drop a label that starts with an underscore, so the texts go in later.
        handles, blanks = [handle for handle, _ in entries], [" "] * len(entries)
        owner = self.figure_ if self._own_figure else self.ax_
        width, height = owner.bbox.size / self.figure_.dpi
        needed = _zoom() * (_LEGEND_KEY + text_width([text for _, text in entries]))
        n_rows = math.ceil(len(entries) / max(1, int(width / needed)))
        room = _zoom() * n_rows * _LEGEND_ROW
        if self._own_figure:
            owner.set_size_inches(width, height + room)
            place: dict[str, Any] = {"loc": "outside upper center"}
        else:
            titled = [owner]
            if self._divided is not None:
                self._divided.set(axes_locator=_Around(list(self.axes_)), in_layout=False)
                titled.append(self._divided)
            place = {
                "loc": "lower center",
                "bbox_to_anchor": (0.5, 1),
                "bbox_transform": _above_titles(owner, titled),
            }
        n_columns = math.ceil(len(entries) / n_rows)
        self.legend_ = owner.legend(handles, blanks, ncols=n_columns, **_LEGEND, **place)
        for artist, (_, text) in zip(self.legend_.get_texts(), entries, strict=True):
            write(artist, text)


def _above_titles(panel: Any, titled: Sequence[Any]) -> Any:
    """Return the panel's transform, raised above any title that ``titled`` have or are given."""
    transforms = import_extra("matplotlib.transforms", "A plot")
    titles = [
        (child, ax)
        for ax in titled
        for child in ax.get_children()  # the left and right titles have no public name
        if isinstance(child, type(ax.title)) and child not in ax.texts
    ]
    inches, dots = transforms.Affine2D(), panel.figure.dpi_scale_trans

    def follow(_: Any = None) -> None:
        tops = [t.get_window_extent().y1 - ax.bbox.y1 for t, ax in titles if t.get_text()]
        inches.clear().scale(max([0.0, *tops]) / panel.figure.dpi)

    follow()
    for title, _ in titles:
        title.add_callback(follow)
    return panel.transAxes + transforms.ScaledTranslation(0, 1, inches + dots)


class _Around:
    """Keeps a divided Axes around its panels, so that its title stands just above them."""

    def __init__(self, panels: Sequence[Any]) -> None:
        self.panels = panels

    def __call__(self, *_: Any) -> Any:
        boxes = [panel.get_position() for panel in self.panels]
        return boxes[0].union(boxes)

    def get_subplotspec(self) -> Any:  # tight_layout asks a locator for it
        return self.panels[0].get_subplotspec()


def _zoom() -> float:
    """Return how much more room the text needs than at matplotlib's default size."""
    return float(max(1.0, import_extra("matplotlib", "A plot").rcParams["font.size"] / 10))


def _fill(figure: Any, grid: Any, n_panels: int) -> list[Any]:
    return [figure.add_subplot(grid[panel]) for panel in range(n_panels)]
