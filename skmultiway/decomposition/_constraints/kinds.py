"""Side conditions on one mode's factor. Each is one class, which holds all that is known of it.

Factors and right-hand sides are ``(R, levels)``. Gram matrices are ``(R, R)``, or
``(levels, R, R)`` with missing cells. Every condition survives a positive scaling of a row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linear_sum_assignment

from skmultiway._linalg.products import polar, unit_columns
from skmultiway._linalg.solves import damped, gram_times, solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.arguments import FixedColumns, LinearBasis
from skmultiway.decomposition._constraints.unimodal import unimodal_regression
from skmultiway.exceptions import MultiwayError


class Constraint(ABC):
    """A subclass needs a ``name`` and an ``update``. The other defaults promise the least."""

    name: str  # in the constraints argument, and in stored models
    nonnegative = False
    signed = True  # a component may change its sign in this mode
    by_level = False  # each level is updated from its own equations alone
    smooth = False  # it is at most a bound, so the derivatives of the plain model hold
    can_be_tied = False
    rotatable = False  # every mixture of feasible components is feasible
    n_known = 0  # components whose loadings it gives

    @classmethod
    def from_argument(cls, given: Any, mode: int, length: int, n_components: int) -> Any:
        """Return the constraint if ``given`` asks for this kind, and otherwise None."""
        return cls() if isinstance(given, str) and given == cls.name else None

    @staticmethod
    def kinds() -> dict[str, type[Constraint]]:
        return {kind.name: kind for kind in Constraint.__subclasses__()}

    @property
    def is_bounded(self) -> bool:
        """Whether inequalities hold for the components that are not known."""
        return self.nonnegative

    @abstractmethod
    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        """Return a feasible factor that fits no worse than a feasible ``current``."""

    def project(self, factor: Array) -> Array:
        """Return a nearby factor that obeys the condition."""
        return self.update(np.eye(len(factor)), factor, factor)

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        """Return how many free parameters the condition takes away."""
        return 0

    def links_levels(self, n_components: int) -> bool:
        """Tell whether the loadings of some levels fix the scale of those of the others."""
        return False

    def free_signs(self, n_components: int) -> Array:
        """Return for each component whether it may change its sign."""
        return np.full(n_components, self.signed)

    def signs(self, factor: Array) -> Array:
        """Return the signs with which the rows of a start come nearest to the condition."""
        return np.where(self.signed | ((factor * np.abs(factor)).sum(axis=1) >= 0), 1.0, -1.0)

    def order(self, factor: Array) -> Array:
        """Return the order in which the rows of a start come nearest to the condition."""
        return np.arange(len(factor))


class Free(Constraint):
    name = "free"
    by_level = smooth = can_be_tied = rotatable = True

    @classmethod
    def from_argument(cls, given: Any, mode: int, length: int, n_components: int) -> Any:
        return cls() if given is None else None

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        return solve_free(gram, rhs, current)


class Nonnegative(Constraint):
    name = "nonnegative"
    nonnegative = by_level = smooth = can_be_tied = True
    signed = False

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        return solve_nonnegative(gram, rhs, current)

    def project(self, factor: Array) -> Array:
        return np.maximum(factor, 0.0)


class Unimodal(Constraint):
    """Non-negative with one peak, one component at a time (Bro and Sidiropoulos, 1998)."""

    name = "unimodal"
    nonnegative = True
    signed = False

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        factor, grams = current.copy(), gram.reshape(-1, len(rhs), len(rhs))
        for r in range(len(factor)):
            descent = rhs[r] - (grams[:, r].T * factor).sum(axis=0)
            weights = np.broadcast_to(grams[:, r, r], descent.shape)
            weights = np.maximum(weights, 1e-12 * weights.max() + 1e-200)
            factor[r] = unimodal_regression(factor[r] + descent / weights, weights)
        return factor


class Orthogonal(Constraint):
    """Orthogonal components, by Procrustes rotation.

    Missing cells give each level its own Gram matrix. The step then minimizes a majorizing
    function, in which one matrix bounds them all (Kiers, 1997).
    """

    name = "orthogonal"

    @classmethod
    def from_argument(cls, given: Any, mode: int, length: int, n_components: int) -> Any:
        constraint = super().from_argument(given, mode, length, n_components)
        if constraint and length < n_components:
            raise MultiwayError(
                f"Mode {mode} has {length} levels, too few for {n_components} orthogonal "
                "components. Use fewer components, or make another mode orthogonal."
            )
        return constraint

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        return n_components * (n_components - 1) // 2

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        seen: Any = slice(None)
        if gram.ndim == 3:  # the bound is the smallest multiple of the mean that exceeds them all
            seen, mean = gram.any(axis=(1, 2)), damped(gram.mean(axis=0))
            whiten = np.linalg.inv(np.linalg.cholesky(mean))
            bound = np.linalg.eigvalsh(whiten @ gram @ whiten.T).max() * mean
            gram, rhs = bound, rhs + bound @ current - gram_times(gram, current)
        lengths = np.linalg.norm(current, axis=1, keepdims=True)
        # A component of length 0 still needs a direction in which it can grow.
        lengths += 1e-12 * lengths.max() + 1e-100
        factor = np.zeros_like(rhs)
        factor[:, seen] = polar((lengths * rhs)[:, seen])
        best = (factor * rhs).sum(axis=1) / np.maximum(gram.diagonal(), 1e-200)
        return factor * np.maximum(best[:, None], 1e-12 * lengths)


class Basis(Constraint):
    """Components in the span of orthonormal ``(size, levels)`` rows (Carroll et al., 1980)."""

    name = "basis"
    can_be_tied = rotatable = True

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    @classmethod
    def from_argument(cls, given: Any, mode: int, length: int, n_components: int) -> Any:
        if not isinstance(given, LinearBasis):
            return None
        return cls(orth(_columns(given.basis, "LinearBasis", mode, length), rcond=1e-12).T)

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        return n_components * (n_levels - len(self.rows))

    def links_levels(self, n_components: int) -> bool:
        return len(self.rows) < self.rows.shape[1]

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        rows = self.rows
        rhs, current = rhs @ rows.T, current @ rows.T
        if gram.ndim == 2:
            return solve_free(gram, rhs, current) @ rows
        joint = np.einsum("nrt,an,bn->ratb", gram, rows, rows, optimize=True)
        flat = solve_free(joint.reshape(rhs.size, -1), rhs.reshape(-1, 1), current.reshape(-1, 1))
        return flat.reshape(rhs.shape) @ rows


class Fixed(Constraint):
    """The first components are known unit ``(n_known, levels)`` rows, up to a positive scale."""

    name = "fixed"
    signed = False

    def __init__(self, rows: Array, others: Constraint) -> None:
        self.rows, self.others, self.n_known = rows, others, len(rows)
        self.nonnegative = others.nonnegative and bool((rows >= 0).all())

    @classmethod
    def from_argument(cls, given: Any, mode: int, length: int, n_components: int) -> Any:
        if not isinstance(given, FixedColumns):
            return None
        columns = _columns(given.columns, "FixedColumns", mode, length)
        if columns.shape[1] > n_components:
            raise MultiwayError(
                f"FixedColumns has {columns.shape[1]} columns for mode {mode}, but n_components is "
                f"{n_components}. Raise n_components: it counts the known components too."
            )
        if given.others not in (None, "nonnegative", "unimodal"):
            raise MultiwayError(
                "The other columns of FixedColumns can be None, 'nonnegative' or 'unimodal'; got "
                f"others={given.others!r}."
            )
        return cls(columns.T, Constraint.kinds()[given.others or "free"]())

    @property
    def is_bounded(self) -> bool:
        return self.others.is_bounded

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        return self.n_known * (n_levels - 1)

    def links_levels(self, n_components: int) -> bool:
        return self.n_known == n_components

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        n, factor = self.n_known, np.zeros_like(current)
        factor[:n] = np.linalg.norm(current[:n], axis=1, keepdims=True) * self.rows
        if n < len(factor):
            rhs = rhs - gram_times(gram, factor)
            factor[n:] = self.others.update(gram[..., n:, n:], rhs[n:], current[n:])
        return factor

    def free_signs(self, n_components: int) -> Array:
        return self.others.free_signs(n_components) & (np.arange(n_components) >= self.n_known)

    def signs(self, factor: Array) -> Array:
        known = np.where((factor[: self.n_known] * self.rows).sum(axis=1) < 0, -1.0, 1.0)
        return np.concatenate([known, self.others.signs(factor[self.n_known :])])

    def order(self, factor: Array) -> Array:
        lengths = np.maximum(np.linalg.norm(factor, axis=1), 1e-200)
        first = linear_sum_assignment(np.abs(self.rows @ factor.T) / lengths, maximize=True)[1]
        return np.concatenate([first, np.setdiff1d(np.arange(len(factor)), first)])


def _columns(given: Any, name: str, mode: int, length: int) -> Array:
    columns = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != length or not columns.size:
        raise MultiwayError(
            f"{name} for mode {mode} needs shape ({length}, n_columns), one row per level; got "
            f"{np.shape(given)}."
        )
    if not np.isfinite(columns).all() or not columns.any(axis=0).all():
        raise MultiwayError(
            f"{name} for mode {mode} has NaN, infinity or a column of zeros. Give every level a "
            "value, and drop empty columns."
        )
    return unit_columns(columns)[0]
