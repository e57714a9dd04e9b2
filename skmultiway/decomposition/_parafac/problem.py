"""A PARAFAC problem, and the state of the starts that work on it.

A *point* holds all factors of several starts side by side, as ``(S, R, sum of levels)``. Mode 0
carries the scale; the rows of the other modes have unit length, or are near it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import accumulate, pairwise
from operator import mul

import numpy as np

from skmultiway._utils import Array
from skmultiway.decomposition._parafac.conditions import Conditions
from skmultiway.decomposition._parafac.equations import Equations, residual_losses
from skmultiway.decomposition._parafac.plain_sweep import PlainSweep

_EPSILON = float(np.finfo(np.float64).eps)
_NEAR_EXACT = 1e-7  # below this share of the sum of squares, the loss comes from residuals
_EXACT = 1e-26


@dataclass(eq=False)
class Run:
    """Where one start stands."""

    point: Array  # (R, sum of levels)
    losses: list[float] = field(default_factory=list)  # after each iteration
    converged: bool = False
    needs_lm: bool = False  # whether sweeps stalled, and Levenberg-Marquardt steps did not
    revivals: int = 0
    damping: float = 1e-3  # of the next Levenberg-Marquardt step
    diverged: bool = False  # components grow without end, and the loss has all but stopped falling

    @property
    def loss(self) -> float:
        return self.losses[-1] if self.losses else np.inf

    @property
    def done(self) -> bool:
        return self.converged or self.diverged

    def stalls(self, window: int, ratio: float) -> bool:
        """Tell whether the last ``window`` iterations gained over ``ratio`` times those before."""
        if len(self.losses) <= 2 * window:
            return False
        first, middle, last = self.losses[-1 - 2 * window :: window]
        return middle - last > ratio * (first - middle)


class Problem:
    """An array, side conditions and a tolerance."""

    def __init__(self, equations: Equations, conditions: Conditions, tol: float) -> None:
        self.equations, self.conditions, self.tol = equations, conditions, tol
        self.shape = equations.shape
        stops = [0, *accumulate(self.shape)]
        self._firsts = np.array(stops[:-1])
        self._lengths = np.array(self.shape)
        self._slices = [slice(a, b) for a, b in pairwise(stops)]
        self._plain = None
        if conditions.all_free and equations.complete and equations.block and not equations.ridge:
            self._plain = PlainSweep(equations.block.values, equations.sum_of_squares)

    def split(self, point: Array) -> list[Array]:
        return [point[..., levels] for levels in self._slices]

    def join(self, factors: Sequence[Array], fallback: Array | None = None) -> Array:
        """Return the factors as a point. A row of zeros takes its direction from ``fallback``."""
        point = np.concatenate(factors, axis=-1)
        lengths = np.sqrt(np.add.reduceat(point * point, self._firsts, axis=-1))
        lengths[..., 0] = 1.0
        size = lengths.prod(axis=-1)
        if not size.min() > 1e-100:
            vanished = lengths < 1e-100
            size[vanished.any(axis=-1)] = 0.0
            if fallback is None:
                fallback = np.repeat(self._lengths**-0.5, self._lengths)
            point = np.where(vanished.repeat(self._lengths, axis=-1), fallback, point)
            lengths[vanished] = 1.0
        scales = 1 / lengths
        scales[..., 0] = size
        point *= scales.repeat(self._lengths, axis=-1)
        return point

    def sweep(self, point: Array, fallback: Array | None = None) -> tuple[Array, list[float]]:
        """Update every mode once; return the new point, which is feasible, and its losses."""
        if self._plain is not None and len(point) == 1:
            swept, loss = self._plain(point[0])
            if not self.is_near_exact(loss):
                return swept[None], [loss]
        factors = self.split(point)
        losses = self._refined(self.equations.sweep(factors, self.conditions), factors)
        return self.join(factors, fallback), losses

    def state(self) -> tuple[slice, Array | None]:
        """Return the levels on which a sweep's result depends, and weights that make them alike.

        Mode 0 is not among them if its update is an exact solve.
        """
        if self.conditions.by_level(0):
            return slice(self.shape[0], None), None
        return slice(None), self.units()

    def units(self) -> Array:
        """Return a weight for each level, which makes mode 0 as large as the others."""
        units = np.ones(sum(self.shape))
        units[: self.shape[0]] = self.equations.sum_of_squares**-0.5
        return units

    def slow_down(self) -> bool:
        """Shorten the step of tied modes after it overshot; tell whether there was room to."""
        slower = self.conditions.slowed()
        self.conditions = slower or self.conditions
        return slower is not None

    def losses(self, point: Array) -> list[float]:
        factors = self.split(point)
        return self._refined(self.equations.losses(factors), factors)

    def _refined(self, losses: Array, factors: list[Array]) -> list[float]:
        data = self.equations.observed
        values: list[float] = losses.tolist()
        if data is not None and self.is_near_exact(min(values)):
            near = losses < _NEAR_EXACT * data.sum_of_squares
            losses[near] = residual_losses(data, [factor[near] for factor in factors])
            sizes = reduce(mul, ((factor[near] ** 2).sum(axis=2) for factor in factors))
            losses[near] += self.equations.ridge * sizes.sum(axis=1)
            values = losses.tolist()
        return values

    def resolution(self, loss: float) -> float:
        """Return the smallest change of this loss that rounding cannot explain."""
        total = self.equations.sum_of_squares
        if self.equations.observed is None or not self.is_near_exact(loss):
            return 8 * _EPSILON * total
        return 8 * _EPSILON * (loss * total) ** 0.5

    def negligible(self, loss: float) -> float:
        """Return the largest gain that counts as none."""
        return self.tol * loss + self.resolution(loss)

    def is_near_exact(self, loss: float) -> bool:
        """Tell whether Gram matrices give too few digits of this loss."""
        return loss < _NEAR_EXACT * self.equations.sum_of_squares

    def is_exact(self, loss: float) -> bool:
        floor = _EXACT if self.equations.observed is not None else 8 * _EPSILON
        return loss <= floor * self.equations.sum_of_squares

    def sizes(self, point: Array) -> Array:
        """Return the length of each component of an ``(R, sum of levels)`` point."""
        return np.sqrt(np.add.reduceat(point * point, self._firsts, axis=-1)).prod(axis=-1)

    def cosines(self, point: Array) -> Array:
        """Return the triple cosines between the components of an ``(R, sum of levels)`` point."""
        products = reduce(mul, (factor @ factor.T for factor in self.split(point)))
        sizes = np.maximum(np.sqrt(products.diagonal()), 1e-150)
        return products / sizes / sizes[:, None]
