"""Text that is drawn as typed, and names that keep clear of each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._utils import Array

LITERAL = {"parse_math": True, "usetex": False}  # the settings under which "\$" is drawn as "$"
_LONGEST = 60  # characters
_REACHES = (5, 12, 22, 34, 48, 64)  # from a point to its name, in points
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_MARKER = 3.5  # the room that a point needs around it, in points


def escape(text: str) -> str:
    """Disarm mathtext; unlike ``parse_math=False``, this lasts when a tick is made anew."""
    return text.replace("$", r"\$")


def write(artist: Any, text: str) -> Any:
    """Give a matplotlib ``Text`` words that may come from the user."""
    artist.set(text=escape(text), **LITERAL)
    return artist


def one_line(label: object) -> str:
    """Return a label on one line, with the middle of an unwieldy one left out."""
    text = " ".join(str(label).splitlines())
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]}…{text[1 - half :]}"


def text_width(texts: Sequence[str]) -> float:
    """Return about how many inches the longest of some small texts takes."""
    return 0.07 * max(map(len, texts), default=0)


def name_points(ax: Any, named: Sequence[tuple[Array, str, Any]], points: Array) -> list[Any]:
    """Write each ``(point, name, colour)`` at the nearest free place; skip one that has none.

    Earlier names get the better places. They cover none of the ``(n, 2)`` ``points``.
    """
    ax.figure.figure.draw_without_rendering()  # the layout settles where the points are
    pixels = ax.figure.dpi / 72
    centres = ax.transData.transform(points[np.isfinite(points).all(axis=1)])
    taken = np.hstack([centres - _MARKER * pixels, centres + _MARKER * pixels])
    if ax.get_legend() is not None:
        taken = np.vstack([taken, ax.get_legend().get_window_extent().extents])
    clear_of_lines = np.vstack([taken, *(_trace(line) for line in ax.lines)])
    texts = []
    for point, name, colour in named:
        text = ax.annotate(
            "",
            point,
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=colour,
            fontsize="small",
            in_layout=False,
            arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0},
        )
        text.arrow_patch.set_visible(False)
        half = write(text, name).get_window_extent().size / 2 + pixels
        centre = ax.transData.transform(point)
        place = _free_place(centre, half, clear_of_lines, ax.bbox.extents, pixels, _REACHES[:2])
        if place is None:
            place = _free_place(centre, half, taken, ax.bbox.extents, pixels, _REACHES)
            text.set_bbox({"facecolor": ax.get_facecolor(), "alpha": 0.8, "lw": 0, "pad": 0.5})
        if place is None:
            text.remove()
            continue
        middle, reach = place
        text.set_position((middle - centre) / pixels)
        text.arrow_patch.set_visible(reach > _REACHES[0])
        box = np.r_[middle - half, middle + half]
        taken, clear_of_lines = np.vstack([taken, box]), np.vstack([clear_of_lines, box])
        texts.append(text)
    return texts


def _trace(line: Any) -> Array:
    """Return small boxes, ``(n, 4)`` in pixels, that cover a ``Line2D``."""
    corners = line.get_transform().transform(line.get_xydata())
    corners = corners[np.isfinite(corners).all(axis=1)]
    if line.get_linestyle() == "None" or not line.get_visible() or len(corners) < 2:
        return np.empty((0, 4))
    along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
    steps = np.linspace(0, along[-1], min(int(along[-1] / 4) + 2, 2000))
    dots = np.column_stack([np.interp(steps, along, side) for side in corners.T])
    return np.hstack([dots - 1, dots + 1])


def _free_place(
    centre: Array, half: Array, taken: Array, frame: Array, pixels: float, reaches: Sequence[float]
) -> tuple[Array, float] | None:
    """Return the middle of a box near ``centre`` that is in ``frame`` and meets no other box."""
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]).round(9)
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    for reach in reaches:
        for middle in centre + directions * (reach * pixels + half):
            low, high = middle - half, middle + half
            inside = (low >= frame[:2]).all() and (high <= frame[2:]).all()
            if inside and not ((low < taken[:, 2:]) & (high > taken[:, :2])).all(axis=1).any():
                return middle, reach
    return None
