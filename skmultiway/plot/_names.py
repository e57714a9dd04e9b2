"""Names of points, placed so that they keep clear of each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._utils import Array
from skmultiway.plot._levels import Levels
from skmultiway.plot._text import write

_NEAR, _FAR = (5, 12), (22, 34, 48, 64)  # from a point to its name, in typographic points
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_AROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# Every place that a name may take, the best first.
_REACHES = np.repeat(_NEAR + _FAR, len(_ANGLES))
_DIRECTIONS = np.tile(_AROUND / np.abs(_AROUND).max(axis=1, keepdims=True), (len(_NEAR + _FAR), 1))
_NAMES_ON_A_LINE = 9
_MARKER = 3.5  # the room that a point needs around it
_LEADER = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0}
_LOOK = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": "small"}


def to_name(cloud: Array, levels: Levels, most: int, joined: bool) -> Array:
    """Return the levels to name: those farthest from the origin, or a few along their line."""
    known = levels.order[np.isfinite(cloud[levels.order]).all(axis=1)]
    if not joined:
        return known[np.argsort(-np.hypot(*cloud[known].T), kind="stable")[:most]]
    steps = np.linspace(0, len(known) - 1, min(most, _NAMES_ON_A_LINE, len(known)))
    return known[steps.round().astype(int)]


def name_points(ax: Any, named: Sequence[tuple[Array, str, Any]], points: Array) -> list[Any]:
    """Write each ``(point, name, colour)`` at the nearest free place; skip one that has none.

    Earlier names get the better places. They cover none of the ``(n, 2)`` ``points``.
    """
    if not named:
        return []
    ax.figure.figure.draw_without_rendering()  # the layout settles where the points are
    room = _Room(ax, points)
    texts = []
    for point, name, colour in named:
        text = ax.annotate("", point, (0, 0), color=colour, arrowprops=dict(_LEADER), **_LOOK)
        write(text, name).set_in_layout(False)
        text.arrow_patch.set_visible(False)
        if room.place(text, ax.transData.transform(point)):
            texts.append(text)
        else:
            text.remove()
    return texts


class _Room:
    """What is taken in a panel, as rows of (left, bottom, right, top) in pixels."""

    def __init__(self, ax: Any, points: Array) -> None:
        self.frame, self.pixels = ax.bbox.extents, ax.figure.dpi / 72
        centres = ax.transData.transform(points[np.isfinite(points).all(axis=1)])
        self.taken = _boxes(centres, _MARKER * self.pixels)
        self.names = np.empty((0, 4))
        drawn = (line for line in ax.lines if line.get_linestyle() != "None")
        traces = (_trace(line.get_transform().transform(line.get_xydata())) for line in drawn)
        self.lines = np.vstack([self.names, *traces])

    def place(self, text: Any, centre: Array) -> bool:
        """Move a name to a free place near ``centre``, and tell whether there was one."""
        half = text.get_window_extent().size / 2 + self.pixels
        middles = centre + _DIRECTIONS * (_REACHES[:, None] * self.pixels + half)
        boxes = _boxes(middles, half)
        inside = ((boxes[:, :2] >= self.frame[:2]) & (boxes[:, 2:] <= self.frame[2:])).all(axis=1)
        free = inside & ~_meeting(boxes, self.taken)
        clear = free & (_NEAR[-1] >= _REACHES) & ~_meeting(boxes, self.lines)
        for i in (*np.flatnonzero(clear), *np.flatnonzero(free & ~clear)):
            leader = _trace(np.array([centre, middles[i]])) if _REACHES[i] > _NEAR[0] else boxes[:0]
            if _overlaps(leader, self.names).any():
                continue
            text.set_position((middles[i] - centre) / self.pixels)
            text.arrow_patch.set_visible(len(leader) > 0)
            if not clear[i]:  # it may hide a line
                text.set_bbox({"fc": text.axes.get_facecolor(), "alpha": 0.8, "lw": 0, "pad": 0.5})
            self.names = np.vstack([self.names, boxes[i]])
            self.taken = np.vstack([self.taken, boxes[i], leader])
            return True
        return False


def _boxes(middles: Array, half: Any) -> Array:
    return np.hstack([middles - half, middles + half])


def _meeting(some: Array, others: Array) -> Array:
    """Tell which of ``some`` boxes overlap any of the ``others``."""
    around = np.r_[some[:, :2].min(axis=0), some[:, 2:].max(axis=0)]
    return np.asarray(_overlaps(some, others[_overlaps(around[None], others)[0]]).any(axis=1))


def _overlaps(some: Array, others: Array) -> Array:
    (left, bottom, right, top), others = some.T[:, :, None], others.T
    across = (left < others[2]) & (right > others[0])
    return np.asarray(across & (bottom < others[3]) & (top > others[1]))


def _trace(corners: Array) -> Array:
    """Return small boxes along the line through ``corners``."""
    corners = corners[np.isfinite(corners).all(axis=1)]
    if len(corners) < 2:
        return np.empty((0, 4))
    along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
    steps = np.linspace(0, along[-1], min(int(along[-1] / 4) + 2, 2000))
    return _boxes(np.column_stack([np.interp(steps, along, side) for side in corners.T]), 0.5)
