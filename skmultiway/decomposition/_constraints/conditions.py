"""The side conditions of all modes together: their check, a sweep's update, and feasible starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from skmultiway._utils import Array, check_mode
from skmultiway.decomposition._constraints.arguments import TiedTo
from skmultiway.decomposition._constraints.kinds import Constraint, Free, Nonnegative
from skmultiway.exceptions import MultiwayError

_ALLOWED = (
    "constraints is None, 'nonnegative' (all modes), or a dict from mode to one of None, "
    "'nonnegative', 'unimodal', 'orthogonal', FixedColumns(columns), LinearBasis(basis) and "
    "TiedTo(mode), such as {0: 'nonnegative', 1: 'unimodal'}."
)


@dataclass(frozen=True)
class ParafacConditions:
    """One constraint per mode, and perhaps two modes that share their factor.

    Tied modes need data that are symmetric in them. The first of the two goes only part of the
    way, ``pace``, to its least-squares update, since the second then follows it.
    """

    per_mode: tuple[Constraint, ...]
    tied: tuple[int, ...] = ()
    pace: float = 0.5

    def __call__(self, mode: int, gram: Array, rhs: Array, factors: Sequence[Array]) -> Array:
        constraint, current = self.per_mode[mode], factors[mode]
        if mode not in self.tied:
            return constraint.update(gram, rhs, current)
        if mode == self.tied[1]:
            return _lengths(current) * _unit(factors[self.tied[0]])
        start = constraint.project(current)
        return start + self.pace * (constraint.update(gram, rhs, current) - start)

    def is_free(self, mode: int) -> bool:
        return isinstance(self.per_mode[mode], Free) and mode not in self.tied

    def by_level(self, mode: int) -> bool:
        return self.per_mode[mode].by_level and mode not in self.tied

    def fewest_cells(self, n_components: int) -> list[int]:
        """Return how many observed cells a level of each mode needs for its loadings."""
        return [n_components if self.by_level(m) else 1 for m in range(len(self.per_mode))]

    def trading_pairs(self, n_components: int) -> list[tuple[int, int]]:
        """Return the pairs of modes in which some levels can grow, if the other's shrink."""
        modes = [
            mode
            for mode, constraint in enumerate(self.per_mode)
            if mode not in self.tied and not constraint.links_levels(n_components)
        ]
        return list(combinations(modes, 2))

    @property
    def all_free(self) -> bool:
        return all(map(self.is_free, range(len(self.per_mode))))

    @property
    def only_bounds(self) -> bool:
        """Whether each mode is free or non-negative, as the kernels and the steps need."""
        return not self.tied and all(constraint.smooth for constraint in self.per_mode)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple("tied" if m in self.tied else c.name for m, c in enumerate(self.per_mode))

    @property
    def n_known(self) -> int:
        return max(constraint.n_known for constraint in self.per_mode)

    def n_equalities(self, shape: tuple[int, ...], n_components: int) -> int:
        """Return how many free parameters the conditions take away."""
        pairs = zip(self.per_mode, shape, strict=True)
        counts = [constraint.n_equalities(length, n_components) for constraint, length in pairs]
        if self.tied:
            counts[self.tied[1]] = n_components * (shape[self.tied[1]] - 1)
        return sum(counts)

    def hold_for(self, factors: Sequence[Array]) -> bool:
        """Tell whether the model of these factors obeys the conditions."""
        pairs = zip(factors, self.feasible(factors), strict=True)
        cosines = np.prod([_unit(a) @ _unit(b).T for a, b in pairs], axis=0)
        present = np.all([factor.any(axis=1) for factor in factors], axis=0)
        return bool((cosines.max(axis=1) > 1 - 1e-10)[present].all())

    def slowed(self) -> ParafacConditions | None:
        """Return the same with a shorter tied step, for when a sweep has raised the loss."""
        return replace(self, pace=self.pace / 2) if self.tied and self.pace > 1e-4 else None

    def sign_carriers(self, n_components: int) -> Array:
        """Return for each component the first mode in which its sign is free, or -1."""
        carriers = np.full(n_components, -1)
        for mode in reversed(range(len(self.per_mode))):
            if mode not in self.tied:
                carriers[self.per_mode[mode].free_signs(n_components)] = mode
        return carriers

    def feasible(self, factors: Sequence[Array]) -> list[Array]:
        """Return a start that obeys the conditions, after the best change of order and signs."""
        if self.all_free:
            return list(factors)
        leader = max(range(len(factors)), key=lambda mode: self.per_mode[mode].n_known)
        order = self.per_mode[leader].order(factors[leader])
        factors = [factor[order] for factor in factors]
        signs = [c.signs(factor) for c, factor in zip(self.per_mode, factors, strict=True)]
        if self.tied:
            first, second = self.tied
            agreement = signs[first] * (factors[first] * factors[second]).sum(axis=1)
            signs[second] = np.where(agreement < 0, -1.0, 1.0)
        owed, carriers = np.prod(signs, axis=0), self.sign_carriers(len(order))
        for mode, constraint in enumerate(self.per_mode):
            sign = signs[mode] * np.where(carriers == mode, owed, 1.0)
            factors[mode] = constraint.project(factors[mode] * sign[:, None])
        if self.tied:
            factors[second] = _lengths(factors[second]) * _unit(factors[first])
        return factors


def _lengths(factor: Array) -> Array:
    return np.linalg.norm(factor, axis=-1, keepdims=True)


def _unit(factor: Array) -> Array:
    return factor / np.maximum(_lengths(factor), 1e-200)


def check_constraints(
    constraints: Any, shape: tuple[int, ...], n_components: int, names: Sequence[str] | None
) -> ParafacConditions:
    """Turn the user's ``constraints`` into the solver's, or say what is wrong with them."""
    if constraints is None or (isinstance(constraints, str) and constraints == "nonnegative"):
        return ParafacConditions((Nonnegative() if constraints else Free(),) * len(shape))
    if not isinstance(constraints, Mapping):
        raise MultiwayError(f"constraints={constraints!r} is not understood. {_ALLOWED}")
    given = by_mode(constraints, len(shape), names)
    ties = {
        (mode, check_mode(given.pop(mode).mode, "The mode of TiedTo", len(shape), names))
        for mode, constraint in list(given.items())
        if isinstance(constraint, TiedTo)
    }
    per_mode = [read_constraint(given.get(m), m, n, n_components) for m, n in enumerate(shape)]
    if all(constraint.n_known for constraint in per_mode):
        raise MultiwayError(
            "FixedColumns in every mode leaves nothing to fit. Leave one mode free."
        )
    if not ties:
        return ParafacConditions(tuple(per_mode))
    follower, leader = _check_tie(ties, shape, per_mode)
    per_mode[follower] = per_mode[leader]
    return ParafacConditions(tuple(per_mode), (min(follower, leader), max(follower, leader)))


def by_mode(
    constraints: Mapping[Any, Any], n_modes: int, names: Sequence[str] | None
) -> dict[int, Any]:
    """Return the entries of ``constraints`` under the numbers of their modes."""
    given = {
        check_mode(m, "A key of constraints", n_modes, names): c for m, c in constraints.items()
    }
    if len(given) < len(constraints):
        raise MultiwayError("constraints names a mode twice. Give each mode one constraint.")
    return given


def read_constraint(
    given: Any, mode: int, length: int, n_components: int, allowed: str = _ALLOWED
) -> Constraint:
    for kind in Constraint.kinds().values():
        if constraint := kind.from_argument(given, mode, length, n_components):
            return constraint
    raise MultiwayError(f"The constraint {given!r} on mode {mode} is not understood. {allowed}")


def _check_tie(
    ties: set[tuple[int, int]], shape: tuple[int, ...], per_mode: list[Constraint]
) -> tuple[int, int]:
    follower, leader = min(ties)
    if len({frozenset(tie) for tie in ties}) > 1 or follower == leader or len(shape) < 3:
        raise MultiwayError(
            "TiedTo joins one pair of different modes, in an array that has a third mode; got "
            f"{sorted(ties)} for shape {shape}."
        )
    if shape[follower] != shape[leader]:
        raise MultiwayError(
            f"Modes {leader} and {follower} can only be tied with the same levels, but they "
            f"have {shape[leader]} and {shape[follower]}."
        )
    if not per_mode[leader].can_be_tied:
        raise MultiwayError(
            f"Mode {leader} is tied to mode {follower}, so its own constraint can only be None, "
            "'nonnegative' or LinearBasis(basis)."
        )
    return follower, leader
