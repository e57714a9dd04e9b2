"""The levels of a mode as an axis of a plot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np

from skmultiway._data import Labels
from skmultiway._utils import Array, import_extra, is_integer, list_briefly
from skmultiway.exceptions import MultiwayError
from skmultiway.plot._text import one_line, printable, shorten, text_width, write

_NAME_PITCH = 0.165  # inches
_SHORT = 0.15  # inches, or two digits
_MOST_NAMES = 50  # a new figure grows to hold this many; past it, only every few levels are named


@dataclass(frozen=True)
class Levels:
    """Where each level stands on an axis, and what it is called."""

    title: str
    kind: Literal["names", "numbers", "dates", "counts"]
    positions: Array
    full_names: list[str]

    @classmethod
    def of(cls, labels: Labels, mode: int, n_levels: int) -> Levels:
        title = name_mode(labels, mode)
        given = labels.levels[mode] if labels.levels else None
        if given is None:
            return cls.counted(
                f"{title} index" if labels.mode_names else f"level of {title}", n_levels
            )
        given = np.asarray(given)
        if given.shape != (n_levels,):
            raise MultiwayError(
                f"{labels.name_mode(mode)} has {n_levels} levels, but its labels have shape "
                f"{given.shape}. Give one label for each level."
            )
        names, positions = _names(given), _positions(given)
        unit = "s" if given.dtype.kind == "m" else one_line(labels.unit(mode) or "")
        if unit and given.dtype.kind != "M" and not title.endswith((f"({unit})", f"[{unit}]")):
            title += f" ({unit})"
        # Repeated or missing numbers cannot each have a place of their own on a scale.
        if positions is None or len(np.unique(positions[np.isfinite(positions)])) < n_levels:
            return cls.named(title, names)
        return cls(title, "dates" if given.dtype.kind == "M" else "numbers", positions, names)

    @classmethod
    def named(cls, title: str, names: list[str]) -> Levels:
        return cls(title, "names", np.arange(len(names), dtype=float), names)

    @classmethod
    def counted(cls, title: str, n_levels: int, first: int = 0) -> Levels:
        counts = np.arange(first, first + n_levels)
        return cls(title, "counts", counts.astype(float), [str(count) for count in counts])

    @cached_property
    def names(self) -> list[str]:
        """The names, short enough for a figure."""
        return shorten(self.full_names)

    @property
    def mode_title(self) -> str:
        """The title where the levels are points, and not an axis."""
        if self.kind == "counts":
            return self.title.removeprefix("level of ").removesuffix(" index")
        return self.title

    @property
    def are_names(self) -> bool:
        return self.kind == "names"

    @property
    def order(self) -> Array:
        """The levels, from one end of the axis to the other."""
        return np.argsort(self.positions)

    @property
    def edges(self) -> Array:
        """The borders between the levels, in their ``order``, and the two ends."""
        centres = np.sort(self.positions)
        steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
        middles = centres[:-1] + np.diff(centres) / 2
        return np.r_[centres[0] - steps[0] / 2, middles, centres[-1] + steps[-1] / 2]

    @property
    def margin(self) -> float:
        """The inches that the names take beside a panel."""
        return text_width(self.names) if self.are_names else 0.0

    @property
    def length(self) -> float:
        """The inches of axis that the names need."""
        shown = len(self.names) if len(self.names) <= _MOST_NAMES else _MOST_NAMES // 3
        return _NAME_PITCH * shown if self.are_names else 0.0

    @property
    def are_short(self) -> bool:
        """Whether the names can stand upright along a horizontal axis."""
        return self.are_names and self.margin <= _SHORT

    def describe(self, axis: Any) -> None:
        """Give a matplotlib axis its label and its ticks."""
        write(axis.label, self.title)
        if self.are_names:
            self._name_ticks(axis)
        elif self.kind == "dates":
            dates = import_extra("matplotlib.dates", "A plot")
            axis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
            axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
        elif (self.positions % 1 == 0).all():
            ticker = import_extra("matplotlib.ticker", "A plot")
            axis.set_major_locator(
                ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
            )

    def _name_ticks(self, axis: Any) -> None:
        from skmultiway.plot._ticks import NameFormatter, NameLocator

        axis.set_major_locator(NameLocator(len(self.names)))
        axis.set_major_formatter(NameFormatter(self.names))
        axis.set_tick_params(labelsize="small")
        if axis is axis.axes.xaxis:
            axis.set_tick_params(labelrotation=0 if self.are_short else 90)
            axis.axes.set_xlim(-0.5, len(self.names) - 0.5)
        else:
            axis.axes.set_ylim(len(self.names) - 0.5, -0.5)  # read from the top, as a table is


def name_mode(labels: Labels, mode: int) -> str:
    return one_line(labels.mode_names[mode]) if labels.mode_names else f"mode {mode}"


def check_level(value: Any, name: str, labels: Labels, mode: int, n_levels: int) -> int:
    """Return a level counted from 0, given its number (negative from the end) or its label."""
    if is_integer(value) and -n_levels <= value < n_levels:
        return int(value) % n_levels
    given = labels.levels[mode] if labels.levels else None
    if given is not None and not is_integer(value) and not isinstance(value, list | np.ndarray):
        found = [i for i, label in enumerate(given) if value in (label, str(label))]
        if len(found) == 1:
            return found[0]
        if found:
            raise MultiwayError(
                f"{name}={value!r} labels the levels {list_briefly(found)} of "
                f"{labels.name_mode(mode)}. Give one of these numbers."
            )
    by_label = "" if given is None else f", or a label that is no integer ({list_briefly(given)})"
    raise MultiwayError(
        f"{name} must be a level of {labels.name_mode(mode)}: a number from 0 to {n_levels - 1}"
        f"{by_label}; got {value!r}."
    )


def _names(labels: Array) -> list[str]:
    if labels.dtype.kind == "f":
        return [f"{label:.7g}" for label in labels]
    if labels.dtype.kind == "M":
        return np.datetime_as_string(labels, unit="auto").tolist()
    if labels.dtype.kind == "m":
        return [f"{seconds:.7g} s" for seconds in labels / np.timedelta64(1, "s")]
    if labels.dtype.kind == "S":
        labels = np.char.decode(labels, errors="replace")
    return [printable(label) for label in labels]


def _positions(labels: Array) -> Array | None:
    if labels.dtype.kind == "M":
        return np.asarray(import_extra("matplotlib.dates", "A plot").date2num(labels))
    if labels.dtype.kind == "m":
        return labels / np.timedelta64(1, "s")
    numeric = all(isinstance(label, Real) and not isinstance(label, bool) for label in labels)
    return labels.astype(float) if numeric else None
