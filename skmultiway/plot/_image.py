"""Matrices as colours over the levels of two modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._utils import Array, import_extra
from skmultiway.plot._levels import Levels
from skmultiway.plot._text import write

_SIDE = 2.3  # inches, of a matrix without names
_NOISE = 0.2  # negative values up to this share of the peak do not call for a two-sided scale
_MISSING = "0.7"


def image_sizes(rows: Levels, columns: Levels, n: int) -> list[tuple[float, float]]:
    """Return the sizes of ``n`` panels; the first has room for the rows' names."""
    width = max(_SIDE, columns.length) + 0.9
    height = max(_SIDE, rows.length) + columns.margin + 0.9
    return [(width + rows.margin + 0.8, height)] + [(width, height)] * (n - 1)


def colour_scale(matrices: Sequence[Array], *, signed: bool = False) -> dict[str, Any]:
    """Return one scale for all the matrices: two-sided about 0 if they go well below it."""
    matplotlib = import_extra("matplotlib", "A plot")
    values = np.concatenate([np.ravel(matrix) for matrix in matrices])
    values = values[np.isfinite(values)]
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    name = matplotlib.rcParams["image.cmap"]
    if signed or -low > _NOISE * high or low == high:
        high = max(-low, high) or 1.0
        low, name = -high, "RdBu_r"
    return {
        "cmap": matplotlib.colormaps.get_cmap(name).with_extremes(bad=_MISSING),
        "norm": import_extra("matplotlib.colors", "A plot").Normalize(low, high),
    }


def draw_image(
    ax: Any, rows: Levels, columns: Levels, matrix: Array, title: str, scale: dict[str, Any]
) -> Any:
    """Draw each cell as it is, without smoothing; a missing one is grey."""
    cells = np.ma.masked_invalid(matrix[np.ix_(rows.order, columns.order)])
    mesh = ax.pcolormesh(columns.edges, rows.edges, cells, rasterized=True, **scale)
    rows.describe(ax.yaxis)
    columns.describe(ax.xaxis)
    ax.grid(False)
    write(ax.set_title("", fontsize="medium"), title)
    return mesh


def name_rows_once(axes: Array, rows: Levels, n_columns: int) -> None:
    """Leave the rows' names to the panels on the left."""
    for panel, ax in enumerate(axes):
        if rows.are_names and panel % n_columns:
            ax.tick_params(labelleft=False)


def add_colorbar(mesh: Any, axes: Array, label: str) -> Any:
    n_rows = len({ax.get_position().y0 for ax in axes})
    bar = mesh.axes.figure.colorbar(mesh, ax=list(axes), label=label, pad=0.02, aspect=20 * n_rows)
    bar.formatter.set_powerlimits((-3, 4))
    bar.ax.yaxis.set_offset_position("left")
    return bar
