"""The levels of two modes in one plane."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skmultiway._data import Labels
from skmultiway._utils import Array, check_integer, check_modes, name_component, public
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._display import Display, takes_arrays
from skmultiway.plot._levels import Levels, name_mode
from skmultiway.plot._names import name_points, to_name
from skmultiway.plot._read import check_indices
from skmultiway.plot._style import DARK_BLUE, RED, ZERO, format_numbers
from skmultiway.plot._text import text_width, write

_LOOKS = ({"color": DARK_BLUE, "marker": "o"}, {"color": RED, "marker": "^"})


@public("skmultiway.plot")
@takes_arrays
@dataclass(eq=False, repr=False)
class JointDisplay(Display):
    """The joint plot of a Tucker model (Kroonenberg and De Leeuw, 1979).

    The levels of two modes are points in one space. Two of different modes go together if they
    lie far out in the same direction: their inner product is their cell in a plane of the model.
    Levels with numeric labels are joined by a line. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    first, second : ndarray of shape (levels, n_axes)
        The points of each mode, as from the model's ``joint_coordinates``.
    modes : pair of int, default=(1, 2)
        The two modes.
    dimensions : pair of int, default=(0, 1)
        The axes of the joint space that go across and up, counted from 0.
    max_names : int, default=20
        The most levels of each mode to name: those farthest from the origin or, on a line, a few
        at even steps.
    name : str, optional
        What to call the plane.
    mode_names, labels, units : tuple, optional
        The name of each mode of the whole array, the labels of its levels, and their unit.

    Attributes
    ----------
    lines_ : list of two Line2D
        The points of each mode.
    texts_ : list of Annotation
        The names. One for which there is no room is left out.
    figure_, axes_, ax_, legend_
        The figure, the array of its one panel, that panel, and the legend.

    Examples
    --------
    >>> from skmultiway import Tucker3
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.plot import JointDisplay
    >>> X, _ = make_tucker((20, 6, 5), (2, 3, 3))
    >>> JointDisplay.from_estimator(Tucker3((2, 3, 3)).fit(X), component=1).ax_.get_title()
    'C2 of mode 0'
    """

    first: Array
    second: Array
    _: KW_ONLY
    modes: tuple[int, int] = (1, 2)
    dimensions: tuple[int, int] = (0, 1)
    max_names: int = 20
    name: str | None = None
    mode_names: tuple[str, ...] | None = None
    labels: tuple[Array | None, ...] | None = None
    units: tuple[str | None, ...] | None = None

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        modes: Any = (-2, -1),
        component: Any = "auto",
        dimensions: tuple[int, int] = (0, 1),
        max_names: int = 20,
        ax: Any = None,
    ) -> JointDisplay:
        """Draw two modes of a fitted model.

        Parameters
        ----------
        model : estimator
            A fitted Tucker model with orthonormal factors, or a ``Pipeline`` or search that
            contains one.
        modes : pair of int or str, default=(-2, -1)
            The two modes to place. Each needs two or more components.
        component : int, sequence of int, None or "auto", default="auto"
            The plane of the core: a component of each other mode, or a level of one that is not
            reduced. ``None`` is the average over their levels, which is zero if the array was
            centred across them. ``"auto"`` is the first component if the other modes are reduced,
            and else the average.
        dimensions, max_names
            As for the class.
        ax : Axes, optional
            As for :meth:`plot`.

        Returns
        -------
        JointDisplay
        """
        found = cls._find_model(model, "core")
        model = found.estimator
        pair = check_modes(modes, "modes", len(model.shape_), model.mode_names_)
        others = [mode for mode in range(len(model.shape_)) if mode not in pair]
        if isinstance(component, str) and component == "auto":
            reduced = all(model.factors_[mode] is not None for mode in others)
            component = [0] * len(others) if reduced else None
        first, second = model.joint_coordinates(modes, component=component)
        if component is None:
            _check_average(found.core("A joint plot"), model.shape_, first, second)
        return cls(
            first,
            second,
            modes=(pair[0], pair[1]),
            dimensions=dimensions,
            max_names=max_names,
            name=_name_plane(model, found.labels, others, component),
            **found.names,
        ).plot(ax)

    def plot(self, ax: Any = None) -> JointDisplay:
        """Draw the display, and return it.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.
        """
        most, shown = check_integer(self.max_names, "max_names", 0), self._check_dimensions()
        clouds = [np.asarray(cloud, dtype=float)[:, shown] for cloud in (self.first, self.second)]
        scales = self._levels(self.modes, map(len, clouds))
        side = 5.0 + max(text_width(levels.names) for levels in scales)
        self._open(ax, [(side + 0.8, side)])
        ax, named, self.lines_ = self.ax_, [], []
        for cloud, levels, look in zip(clouds, scales, _LOOKS, strict=True):
            joined = levels.kind in ("numbers", "dates")
            dash, size = ("-", 2.5) if joined else ("none", 5)
            self.lines_ += ax.plot(*cloud[levels.order].T, linestyle=dash, markersize=size, **look)
            chosen = to_name(cloud, levels, most, joined)
            named += [(cloud[i], levels.names[i], look["color"]) for i in chosen]
        for draw in (ax.axhline, ax.axvline):
            draw(0, **ZERO)
        ax.set(xlabel=f"dimension {shown[0] + 1}", ylabel=f"dimension {shown[1] + 1}")
        ax.set_aspect("equal", adjustable="datalim")  # or angles would mean nothing
        ax.margins(0.12)
        format_numbers(ax.xaxis, ax.yaxis)
        write(ax.set_title("", fontsize="medium"), self.name or "")
        modes = [levels.mode_title for levels in scales]
        self._add_legend(list(zip(self.lines_, modes, strict=True)))
        named.sort(key=lambda one: -np.hypot(*one[0]))  # far points say the most
        self.texts_ = name_points(ax, named, np.vstack(clouds))
        return self

    def _check_dimensions(self) -> list[int]:
        n_axes = np.shape(self.first)[1]
        if n_axes < 2:
            raise MultiwayError(
                "A joint plot needs two components in both of its modes, and one of them has a "
                "single one. Raise n_components, choose other modes, or use LoadingsDisplay."
            )
        shown = check_indices(self.dimensions, "dimensions", n_axes)
        if len(shown) != 2:
            raise MultiwayError(
                f"dimensions must be a pair, such as (0, 1); got {self.dimensions!r}."
            )
        return shown


def _check_average(core: Array, shape: tuple[int, ...], first: Array, second: Array) -> None:
    """Refuse a plane that holds nothing but rounding errors."""
    largest = float(np.nanmax(np.abs(first))) * float(np.nanmax(np.abs(second)))
    typical = float(np.nanmax(np.abs(core))) / np.sqrt(np.prod(shape, dtype=float))
    if largest < 1000 * np.finfo(first.dtype).eps * typical:
        raise MultiwayError(
            "The average plane is zero, as it is when the array was centred across the other "
            "mode. Choose a plane of the core, such as component=0."
        )


def _name_plane(model: Any, labels: Labels, others: list[int], component: Any) -> str:
    parts = []
    if component is None:
        return ", ".join(f"average over {name_mode(labels, mode)}" for mode in others)
    for mode, index in zip(others, np.atleast_1d(component), strict=True):
        if model.factors_[mode] is None:
            level = Levels.of(labels, mode, model.shape_[mode]).names[index]
            parts.append(f"{name_mode(labels, mode)}: {level}")
        else:
            parts.append(f"{name_component(index)} of {name_mode(labels, mode)}")
    return ", ".join(parts)
