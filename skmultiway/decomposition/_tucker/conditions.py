"""The side conditions of a Tucker model: a constraint on each factor, and zeros in the core."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from skmultiway._data import Labels
from skmultiway._linalg.products import unfold
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import by_mode, read_constraint
from skmultiway.decomposition._constraints.kinds import Basis, Constraint, Free, Nonnegative
from skmultiway.decomposition._labelled import align_constraints
from skmultiway.decomposition._tucker.sizes import Sizes, core_shape
from skmultiway.exceptions import MultiwayError

_ALLOWED = (
    "constraints of a Tucker model is None, 'nonnegative' (all factors and the core), or a dict "
    "from reduced mode to one of None, 'nonnegative', 'unimodal', FixedColumns(columns) and "
    "LinearBasis(basis), which may also hold 'core': 'nonnegative'."
)


@dataclass(frozen=True)
class TuckerConditions:
    """The sizes of a model, and all that restricts its parts."""

    sizes: Sizes
    per_mode: Sequence[Constraint]  # Free for a mode that is not reduced
    nonnegative_core: bool
    mask: Array  # False where the core is 0; of length 1 in the modes along which it is constant

    @classmethod
    def none(cls, sizes: Sizes) -> TuckerConditions:
        return cls(sizes, [Free()] * len(sizes), False, np.ones((1,) * len(sizes), dtype=bool))

    @property
    def are_none(self) -> bool:
        free = all(isinstance(constraint, Free) for constraint in self.per_mode)
        return free and not self.nonnegative_core and bool(self.mask.all())

    @cached_property
    def bound_modes(self) -> tuple[int, ...]:
        """The reduced modes in which a change of axes would break a condition."""
        return tuple(
            mode
            for mode, constraint in enumerate(self.per_mode)
            if self.sizes[mode]
            and (self.nonnegative_core or self.mask.shape[mode] > 1 or not constraint.rotatable)
        )

    @property
    def nonnegative_modes(self) -> tuple[int, ...]:
        """The modes with non-negative loadings; those of an unreduced mode are the core."""
        return tuple(
            mode
            for mode, size in enumerate(self.sizes)
            if (self.per_mode[mode].nonnegative if size else self.nonnegative_core)
        )

    def keeps_order(self, mode: int) -> bool:
        """Tell whether the conditions refer to the components of a mode by their places."""
        return self.mask.shape[mode] > 1 or self.per_mode[mode].n_known > 0

    def transposed(self, order: Sequence[int]) -> TuckerConditions:
        sizes, per_mode = [self.sizes[m] for m in order], [self.per_mode[m] for m in order]
        return replace(self, sizes=sizes, per_mode=per_mode, mask=self.mask.transpose(order))

    def feasible_core(self, core: Array) -> Array:
        return (np.maximum(core, 0.0) if self.nonnegative_core else core) * self.mask

    def n_parameters(self, levels: Sequence[Array]) -> int:
        """Return the dimension of the set of model arrays, over the flagged levels of each mode.

        Bounds and unimodality take no dimension away. A change of a column within its factor's
        span counts only as far as the core cannot undo it, which a random core shows.
        """
        mask, lengths = self.mask, [int(flags.sum()) for flags in levels]
        for mode, size in enumerate(self.sizes):
            if not size and mask.shape[mode] > 1:
                mask = mask.compress(levels[mode], axis=mode)
        shape, core = core_shape(self.sizes, lengths), None
        count = int(mask.sum()) * math.prod(shape) // mask.size
        if not mask.all():
            core = np.random.default_rng(0).standard_normal(shape) * mask
        changes = []
        for mode, (size, constraint) in enumerate(zip(self.sizes, self.per_mode, strict=True)):
            if not size:
                continue
            rank = size - constraint.n_known
            if core is not None and rank:
                slabs = unfold(core, mode)[constraint.n_known :]
                rank = int(np.linalg.matrix_rank(slabs))
                changes.append(_moves_into_zeros(slabs, np.broadcast_to(mask, shape), mode))
            span = len(constraint.rows) if isinstance(constraint, Basis) else lengths[mode]
            count += rank * (min(span, lengths[mode]) - size)
        return count + (int(np.linalg.matrix_rank(np.vstack(changes))) if changes else 0)

    def trading_pairs(self) -> list[tuple[int, int]]:
        """Return the pairs of modes in which some levels can grow, if the other's shrink."""
        modes = [
            mode
            for mode, (size, constraint) in enumerate(zip(self.sizes, self.per_mode, strict=True))
            if not constraint.links_levels(size or 1)
        ]
        return [(a, b) for a, b in combinations(modes, 2) if self.sizes[a] or self.sizes[b]]

    def undetermined_modes(self, shape: Sequence[int]) -> list[int]:
        """Return the modes whose axes can turn, although zeros or known columns refer to them.

        To add a little of one column to another changes the core, and is allowed if its zeros
        stay. A random core shows which mixtures of such steps do that. Bounds are taken to hold the
        axes, since that depends on the data.
        """
        if self.nonnegative_core or not any(map(self.keeps_order, self.bound_modes)):
            return []
        mask = self.mask
        # Levels of an unreduced mode that share their zeros count only until they span the slab.
        n_entries = math.prod(size for size in self.sizes if size)
        lengths = [n if mask.shape[m] > 1 else min(n, n_entries) for m, n in enumerate(shape)]
        mask = np.broadcast_to(mask, core_shape(self.sizes, lengths))
        core = np.random.default_rng(0).standard_normal(mask.shape) * mask
        steps, mode_of_step = [], []
        for mode in self.bound_modes:
            constraint, size = self.per_mode[mode], mask.shape[mode]
            if constraint.is_bounded or constraint.n_known == size:
                continue
            moves = _moves_into_zeros(unfold(core, mode)[constraint.n_known :], mask, mode)
            mixes = ~np.eye(size, dtype=bool)[:, constraint.n_known :].ravel()  # not a mere scale
            steps.append(moves[mixes])
            mode_of_step += [mode] * int(mixes.sum())
        if not mode_of_step:
            return []
        moves = np.vstack(steps)
        values, vectors = np.linalg.eigh(moves @ moves.T)
        allowed = vectors[:, values <= 1e-10 * max(values[-1], 1.0)]
        turns = (allowed**2).sum(axis=1) > 1e-8
        return sorted(set(np.compress(turns, mode_of_step).tolist()))


def _moves_into_zeros(slabs: Array, mask: Array, mode: int) -> Array:
    """Return what the zeros of a core would become, if any of ``slabs`` were added to any slab."""
    zeros = np.nonzero(~mask)
    others = [axis for axis in range(mask.ndim) if axis != mode]
    places = np.ravel_multi_index([zeros[a] for a in others], [mask.shape[a] for a in others])
    return np.vstack([slabs[:, places] * (zeros[mode] == i) for i in range(mask.shape[mode])])


def check_side_conditions(
    constraints: Any, core_mask: Any, sizes: Sizes, shape: tuple[int, ...], labels: Labels
) -> TuckerConditions:
    """Turn the user's arguments into the solver's, or say what is wrong with them."""
    none = TuckerConditions.none(sizes)
    mask = none.mask if core_mask is None else _check_mask(core_mask, sizes, shape, labels)
    if constraints is None:
        return replace(none, mask=mask)
    if isinstance(constraints, str) and constraints == "nonnegative":
        return TuckerConditions(sizes, [Nonnegative() if n else Free() for n in sizes], True, mask)
    if not isinstance(constraints, Mapping):
        raise MultiwayError(f"constraints={constraints!r} is not understood. {_ALLOWED}")
    of_modes = dict(constraints)
    if "core" in of_modes and "core" in (labels.mode_names or ()):
        raise MultiwayError(
            "The key 'core' of constraints stands for the model's core, but X has a mode of that "
            "name too. Give that mode by its number, or rename it."
        )
    on_core = of_modes.pop("core", None)
    if not (on_core is None or (isinstance(on_core, str) and on_core == "nonnegative")):
        raise MultiwayError(f"The constraint {on_core!r} on the core is not understood. {_ALLOWED}")
    per_mode, of_modes = list(none.per_mode), align_constraints(of_modes, labels, shape)
    for mode, given in by_mode(of_modes, len(shape), labels.mode_names).items():
        if given is not None:
            per_mode[mode] = _check_constraint(given, mode, shape[mode], sizes[mode], labels)
    return TuckerConditions(sizes, per_mode, on_core is not None, mask)


def _check_constraint(
    given: Any, mode: int, length: int, size: int | None, labels: Labels
) -> Constraint:
    name = labels.name_mode(mode)
    if size is None:
        raise MultiwayError(
            f"constraints names {name}, which this model does not reduce, so it has no factor. "
            "Its levels are slabs of the core: use 'core': 'nonnegative', or core_mask."
        )
    constraint = read_constraint(given, mode, length, size, _ALLOWED)
    if constraint.name == "orthogonal":
        raise MultiwayError(
            f"A Tucker model takes no constraint 'orthogonal', as on {name}. Leave it out: a free "
            "factor is orthonormal, unless core_mask or a non-negative core holds its axes."
        )
    if isinstance(constraint, Basis) and len(constraint.rows) < size:
        raise MultiwayError(
            f"The LinearBasis of {name} spans {len(constraint.rows)} directions, too few for "
            f"{size} components. Lower n_components, or add columns to the basis."
        )
    return constraint


def _check_mask(core_mask: Any, sizes: Sizes, shape: tuple[int, ...], labels: Labels) -> Array:
    if hasattr(core_mask, "dims") or hasattr(core_mask, "loc"):
        raise MultiwayError(
            "core_mask is used by position, so its labels would be ignored. Put its axes and "
            "levels in the order of core_, and pass core_mask.to_numpy()."
        )
    given, needed = np.asarray(core_mask), core_shape(sizes, shape)
    if np.ma.is_masked(core_mask) or not np.isin(given, (0, 1)).all():
        raise MultiwayError(
            "core_mask must hold only True, for an entry of the core that is fitted, and False, "
            "for one that stays zero."
        )
    try:
        mask = np.broadcast_to(given.astype(bool), needed)
    except ValueError:
        raise MultiwayError(
            f"core_mask has shape {given.shape}, which does not broadcast to the core's shape "
            f"{needed}. Give it one axis per mode, of the core's length there or of length 1."
        ) from None
    for mode, size in enumerate(sizes):
        if size and not (used := unfold(mask, mode).any(axis=1)).all():
            raise MultiwayError(
                f"core_mask is False all over component {used.argmin()} of "
                f"{labels.name_mode(mode)}, which could then explain nothing. Lower n_components, "
                "or make an entry True."
            )
        if (mask == (first := mask.take([0], axis=mode))).all():
            mask = first
    return mask.copy()
