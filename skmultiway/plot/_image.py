"""Matrices as colours over the levels of two modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._utils import Array, import_extra
from skmultiway.plot._display import Display
from skmultiway.plot._style import format_numbers
from skmultiway.plot._text import write

_SIDE = 2.3  # inches, of a matrix without names
_NOISE = 0.2  # negative values up to this share of the peak do not call for a two-sided scale
_STRAY = 0.01  # nor do deeper ones that hold no more than this share of the sum of squares
_USUAL = 0.995  # the share of the residuals that their scale always holds
_SIGNED = "coolwarm"  # its middle is grey, so that a zero does not look like a missing cell


def colour_scale(matrices: Sequence[Array]) -> dict[str, Any]:
    """Return one scale for all the matrices: two-sided about 0 if they go well below it."""
    matplotlib = import_extra("matplotlib", "A plot")
    values = np.concatenate([np.ravel(matrix) for matrix in matrices])
    values = values[np.isfinite(values)]
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    name = matplotlib.rcParams["image.cmap"]
    if -low > _NOISE * high or low == high:
        end = max(-low, high) or 1.0
        squares = (values / end) ** 2
        if squares[values < 0].sum() < _STRAY * squares.sum():
            low = -_NOISE * high
        else:
            low, high, name = -end, end, _SIGNED
    return {
        "cmap": matplotlib.colormaps.get_cmap(name).with_extremes(bad="none"),
        "norm": import_extra("matplotlib.colors", "A plot").Normalize(low, high),
    }


def residual_scale(residual: Array) -> dict[str, Any]:
    """Return a scale about 0 on which a few large cells do not hide the pattern of the rest."""
    sizes = np.abs(residual[np.isfinite(residual)])
    end = sizes.max(initial=0)
    if end and 0 < (usual := np.quantile(sizes, _USUAL, method="higher")) < end / 2:
        end = usual
    return colour_scale([np.array([-end, end])])


class ImageDisplay(Display):
    """Panels that all have the same two modes."""

    modes: tuple[int, int]
    meshes_: list[Any]

    def _draw(self, ax: Any, panels: Sequence[tuple[Array, str, Any]], room: float = 0.0) -> None:
        """Draw each ``(matrix, title, scale)`` without smoothing; a missing cell is blank."""
        rows, columns = self._levels(self.modes, panels[0][0].shape)
        width = max(_SIDE, columns.length * (1.4 if columns.are_short else 1)) + 0.9 + room
        height = max(_SIDE, rows.length) + columns.margin + 0.9 + room
        first = (width + rows.margin + 0.8, height)  # only it has to hold the rows' names
        self._open(ax, [first] + [(width, height)] * (len(panels) - 1), most_columns=4)
        self.meshes_ = []
        for panel, (matrix, title, scale) in zip(self.axes_, panels, strict=True):
            cells = np.ma.masked_invalid(matrix[np.ix_(rows.order, columns.order)])
            mesh = panel.pcolormesh(columns.edges, rows.edges, cells, rasterized=True, **scale)
            self.meshes_.append(mesh)
            rows.describe(panel.yaxis)
            columns.describe(panel.xaxis)
            panel.grid(False)
            write(panel.set_title("", fontsize="medium"), title)
            if ax is None and not panel.get_subplotspec().is_first_col():
                panel.tick_params(labelleft=not rows.are_names)
                panel.yaxis.label.set_visible(False)

    def _add_colorbar(self, panels: slice, label: str) -> Any:
        axes, mesh = list(self.axes_[panels]), self.meshes_[panels][0]
        n_rows = len({ax.get_position().y0 for ax in axes})
        cells, (low, high) = mesh.get_array().compressed(), mesh.get_clim()
        extend = ("neither", "min", "max", "both")[(cells < low).any() + 2 * (cells > high).any()]
        look = {"label": label, "pad": 0.02, "aspect": 20 * n_rows, "extend": extend}
        bar = mesh.axes.figure.colorbar(mesh, ax=axes, **look)
        format_numbers(bar.ax.yaxis)
        bar.ax.yaxis.set_offset_position("left")
        return bar
