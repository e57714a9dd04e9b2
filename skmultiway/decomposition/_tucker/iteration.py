"""Sweeps until the loss settles, accelerated so that it still never rises."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from skmultiway._optimize.anderson import Anderson
from skmultiway._utils import Array

Sizes: TypeAlias = Sequence[int | None]  # of each mode; None if it is not reduced

NEARLY_EXACT = 1e-6  # below this share of the sum of squares, a loss must come from residuals
_EXACT = 1e-24
_WINDOW = 6


class Model(NamedTuple):
    core: Array
    factors: list[Array | None]
    loss: float = np.inf


class Run(NamedTuple):
    model: Model
    losses: list[float]  # after each sweep
    converged: bool


@dataclass(frozen=True)
class Stop:
    max_iter: int
    tol: float
    sum_of_squares: float
    costly: bool = False  # whether a sweep is too dear to be spent on confirming a clear trend
    crawl: float = 0.0  # the share of the loss that a crawl must gain in a few sweeps to go on

    def reached(self, losses: list[float]) -> bool:
        loss = losses[-1]
        if loss <= _EXACT * self.sum_of_squares:
            return True
        if len(losses) < 3:
            return False
        before, gain, small = losses[-3] - losses[-2], losses[-2] - loss, self.tol * loss
        if self.costly and gain <= 100 * small and gain <= 0.01 * before:
            return True
        return max(gain, before) <= small or self._crawls(losses)

    def _crawls(self, losses: list[float]) -> bool:
        """Tell whether the gains are small and hardly shrink, as when no minimum exists."""
        if len(losses) <= 2 * _WINDOW:
            return False
        first, middle, last = losses[-1 - 2 * _WINDOW :: _WINDOW]
        return 0.1 * (first - middle) < middle - last <= self.crawl * last


def iterate(
    sweep: Callable[[Model], Model],
    model: Model,
    stop: Stop,
    mixed: Sequence[int],
    losses: list[float] | None = None,
) -> Run:
    """Repeat ``sweep`` from mixtures of its last few results, by Anderson acceleration.

    ``mixed`` lists the modes whose factors are mixed, and -1 for the core. A sweep from a mixture
    that does not lower the loss is thrown away. An empty list of ``losses`` is kept up to date.
    """
    layout = _Layout(mixed, math.sqrt(stop.sum_of_squares))
    losses = [] if losses is None else losses
    losses.append(model.loss)
    point = layout.pack(model)
    anderson, leap = Anderson(1, point.size), np.zeros(0)
    while not stop.reached(losses):
        if len(losses) > stop.max_iter:
            return Run(model, losses[1:], False)
        new = sweep(layout.unpack(point + leap, model)) if leap.any() else None
        if new is not None and new.loss < model.loss:
            point = point + leap
        else:
            if new is not None:
                anderson = Anderson(1, point.size)
            new = sweep(model)
        if not new.loss < model.loss:  # a plain sweep gains nothing only at the level of rounding
            break
        model, result = new, layout.pack(new)
        losses.append(model.loss)
        point, leap = result, anderson.leap(result[None], (result - point)[None])[0]
    return Run(model, losses[1:], True)


class _Layout(NamedTuple):
    """Lays the mixed parts of a model out as one vector."""

    mixed: Sequence[int]
    unit: float  # of the core, so that its entries weigh like loadings

    def pack(self, model: Model) -> Array:
        parts = [model.core / self.unit if p < 0 else model.factors[p] for p in self.mixed]
        return np.concatenate([np.zeros(0), *(np.ravel(np.asarray(part)) for part in parts)])

    def unpack(self, point: Array, like: Model) -> Model:
        core, factors = like.core, list(like.factors)
        for part in self.mixed:
            old = np.asarray(core if part < 0 else factors[part])
            new, point = point[: old.size].reshape(old.shape), point[old.size :]
            if part < 0:
                core = new * self.unit
            else:
                factors[part] = new
        return Model(core, factors)
