"""The side conditions of all modes together: the update of a sweep, and feasible starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skmultiway._utils import Array
from skmultiway.decomposition._parafac.constraints import FREE, Constraint, Fixed, Nonnegative


@dataclass(frozen=True)
class Conditions:
    """One constraint per mode, and perhaps two modes that share their factor.

    Tied modes need data that are symmetric in them. The first of the two goes only part of the
    way, ``pace``, to its least-squares update, since the second then follows it.
    """

    per_mode: tuple[Constraint, ...]
    tied: tuple[int, int] | None = None
    pace: float = 0.5

    @classmethod
    def none(cls, n_modes: int) -> Conditions:
        return cls((FREE,) * n_modes)

    def __call__(self, mode: int, gram: Array, rhs: Array, factors: Sequence[Array]) -> Array:
        constraint, current = self.per_mode[mode], factors[mode]
        if self.tied is None or mode not in self.tied:
            return constraint.update(gram, rhs, current)
        if mode == self.tied[1]:
            return _lengths(current) * _unit(factors[self.tied[0]])
        start = constraint.project(current)
        return start + self.pace * (constraint.update(gram, rhs, current) - start)

    def is_free(self, mode: int) -> bool:
        return self.per_mode[mode] is FREE and mode not in (self.tied or ())

    def by_level(self, mode: int) -> bool:
        return self.per_mode[mode].by_level and mode not in (self.tied or ())

    @property
    def all_free(self) -> bool:
        return all(map(self.is_free, range(len(self.per_mode))))

    @property
    def names(self) -> tuple[str, ...]:
        tied = self.tied or ()
        return tuple("tied" if mode in tied else c.name for mode, c in enumerate(self.per_mode))

    def n_equalities(self, shape: tuple[int, ...], n_components: int) -> int:
        """Return how many free parameters the conditions take away."""
        counts = [
            c.n_equalities(n, n_components) for c, n in zip(self.per_mode, shape, strict=True)
        ]
        if self.tied:
            counts[self.tied[1]] = n_components * (shape[self.tied[1]] - 1)
        return sum(counts)

    def hold_for(self, factors: Sequence[Array]) -> bool:
        """Tell whether the model of these ``(R, levels)`` factors obeys the conditions."""
        nearest = [factor[0] for factor in self.feasible([factor[None] for factor in factors])]
        cosines = np.prod([_unit(a) @ _unit(b).T for a, b in zip(factors, nearest, strict=True)], 0)
        present = np.prod([factor.any(axis=1) for factor in factors], axis=0) > 0
        return bool((cosines.max(axis=1) > 1 - 1e-10)[present].all())

    @property
    def only_bounds(self) -> bool:
        """Whether each mode is free or non-negative, which Levenberg-Marquardt can handle."""
        return self.tied is None and all(
            c is FREE or isinstance(c, Nonnegative) for c in self.per_mode
        )

    def slowed(self) -> Conditions | None:
        """Return the same with a shorter tied step, for when a sweep has raised the loss."""
        return replace(self, pace=self.pace / 2) if self.tied and self.pace > 1e-4 else None

    def sign_carriers(self, n_components: int) -> Array:
        """Return for each component the first mode in which its sign is free, or -1."""
        carriers = np.full(n_components, -1)
        for mode in reversed(range(len(self.per_mode))):
            if mode not in (self.tied or ()):
                carriers[self.signed(mode, n_components)] = mode
        return carriers

    def signed(self, mode: int, n_components: int) -> Array:
        """Return for each component whether it may change its sign in ``mode``."""
        constraint = self.per_mode[mode]
        signed = np.full(n_components, constraint.signed)
        if isinstance(constraint, Fixed):
            signed[len(constraint.rows) :] = constraint.others.signed
        return signed

    def feasible(self, factors: Sequence[Array]) -> list[Array]:
        """Return starts that obey the conditions, after the best change of order and signs."""
        factors = list(factors)
        if self.all_free:
            return factors
        fixed = [(mode, c) for mode, c in enumerate(self.per_mode) if isinstance(c, Fixed)]
        if fixed:
            mode, constraint = max(fixed, key=lambda pair: len(pair[1].rows))
            order = np.array([constraint.order(start) for start in factors[mode]])[:, :, None]
            factors = [np.take_along_axis(factor, order, axis=1) for factor in factors]
        signs = [c.signs(factor) for c, factor in zip(self.per_mode, factors, strict=True)]
        if self.tied:
            first, second = self.tied
            agreement = (signs[first] * factors[first] * factors[second]).sum(axis=2, keepdims=True)
            signs[second] = np.where(agreement < 0, -1.0, 1.0)
        owed = np.prod(signs, axis=0)
        carriers = self.sign_carriers(owed.shape[1])[:, None]
        factors = [
            c.project(factor * sign * np.where(carriers == mode, owed, 1.0))
            for mode, (c, factor, sign) in enumerate(
                zip(self.per_mode, factors, signs, strict=True)
            )
        ]
        if self.tied:
            factors[second] = _lengths(factors[second]) * _unit(factors[first])
        return factors


def _lengths(factor: Array) -> Array:
    return np.linalg.norm(factor, axis=-1, keepdims=True)


def _unit(factor: Array) -> Array:
    return factor / np.maximum(_lengths(factor), 1e-200)
