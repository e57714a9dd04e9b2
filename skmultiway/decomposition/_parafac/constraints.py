"""Side conditions on one mode's factor.

Factors and right-hand sides are ``(S, R, levels)``. Gram matrices are ``(S, R, R)``, or
``(S, levels, R, R)`` with missing cells. Every condition survives a positive scaling of a row.
"""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from skmultiway._linalg.solves import damped, gram_times, solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.unimodal import unimodal_regression


class Constraint:
    """No side condition; also the interface of all the others."""

    name = "free"
    nonnegative = False
    by_level = True  # each level is updated from its own equations alone
    signed = True  # a component may change its sign in this mode

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        """Return a feasible factor that fits no worse than a feasible ``current``."""
        return solve_free(gram, rhs, current)

    def project(self, factor: Array) -> Array:
        """Return a nearby factor that obeys the condition."""
        identity = np.tile(np.eye(factor.shape[1]), (len(factor), 1, 1))
        return self.update(identity, factor, factor)

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        """Return how many free parameters the condition takes away."""
        return 0

    def signs(self, factor: Array) -> Array:
        """Return the ``(S, R, 1)`` signs with which a start comes nearest to the condition."""
        if self.signed:
            return np.ones((*factor.shape[:2], 1))
        return np.where((factor * np.abs(factor)).sum(axis=2, keepdims=True) < 0, -1.0, 1.0)


FREE = Constraint()


class Nonnegative(Constraint):
    name = "nonnegative"
    nonnegative = True
    signed = False

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        return solve_nonnegative(gram, rhs, current)

    def project(self, factor: Array) -> Array:
        return np.maximum(factor, 0.0)


class Unimodal(Constraint):
    """Non-negative with one peak, one component at a time (Bro and Sidiropoulos, 1998)."""

    name = "unimodal"
    nonnegative = True
    by_level = False
    signed = False

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        factor = current.copy()
        grams = gram[:, None] if gram.ndim == 3 else gram
        for r in range(factor.shape[1]):
            descent = rhs[:, r] - (grams[:, :, r].swapaxes(1, 2) * factor).sum(axis=1)
            weights = np.broadcast_to(grams[:, :, r, r], descent.shape)
            weights = np.maximum(weights, 1e-12 * weights.max(axis=1, keepdims=True) + 1e-200)
            for start, target in enumerate(factor[:, r] + descent / weights):
                factor[start, r] = unimodal_regression(target, weights[start])
        return factor


class Orthogonal(Constraint):
    """Orthogonal components, by Procrustes rotation.

    Missing cells give each level its own Gram matrix. The step then minimizes a majorizing
    function, in which one matrix bounds them all (Kiers, 1997).
    """

    name = "orthogonal"
    by_level = False

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        return n_components * (n_components - 1) // 2

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        seen: Any = np.ones(rhs.shape[2], dtype=bool)
        if gram.ndim == 4:
            seen = gram.any(axis=(0, 2, 3))
            bound = _upper_bound(gram)
            rhs = rhs + bound @ current - gram_times(gram, current)
            gram = bound
        lengths = np.linalg.norm(current, axis=2, keepdims=True)
        squares = np.diagonal(gram, axis1=1, axis2=2)[:, :, None]
        # A component of length 0 still needs a direction in which it can grow.
        lengths += 1e-12 * lengths.max(axis=1, keepdims=True) + 1e-100
        left, _, right = np.linalg.svd((lengths * rhs)[:, :, seen], full_matrices=False)
        factor = np.zeros_like(rhs)
        factor[:, :, seen] = left @ right
        best = (factor * rhs).sum(axis=2, keepdims=True) / np.maximum(squares, 1e-200)
        return factor * np.maximum(best, 1e-12 * lengths)


def _upper_bound(grams: Array) -> Array:
    """Return the smallest multiple of the levels' mean Gram matrix that exceeds each of them."""
    mean = damped(grams.mean(axis=1))
    whiten = np.linalg.inv(np.linalg.cholesky(mean))[:, None]
    largest = np.linalg.eigvalsh(whiten @ grams @ whiten.swapaxes(2, 3))[:, :, -1].max(axis=1)
    return largest[:, None, None] * mean


class Basis(Constraint):
    """Components in the span of orthonormal ``(size, levels)`` rows (Carroll et al., 1980)."""

    name = "basis"
    by_level = False

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        return n_components * (n_levels - len(self.rows))

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        rows = self.rows
        rhs, current = rhs @ rows.T, current @ rows.T
        if gram.ndim == 3:
            return solve_free(gram, rhs, current) @ rows
        n_starts, size = len(rhs), rhs[0].size
        joint = np.einsum("snrt,an,bn->sratb", gram, rows, rows, optimize=True)
        joint = joint.reshape(n_starts, size, size)
        flat = solve_free(joint, rhs.reshape(-1, size, 1), current.reshape(-1, size, 1))
        return flat.reshape(rhs.shape) @ rows


class Fixed(Constraint):
    """The first components are known unit ``(n_known, levels)`` rows, up to a positive scale."""

    name = "fixed"
    by_level = False
    signed = False

    def __init__(self, rows: Array, others: Constraint) -> None:
        self.rows, self.others = rows, others
        self.nonnegative = others.nonnegative and bool((rows >= 0).all())

    def n_equalities(self, n_levels: int, n_components: int) -> int:
        return len(self.rows) * (n_levels - 1)

    def update(self, gram: Array, rhs: Array, current: Array) -> Array:
        n = len(self.rows)
        factor = np.zeros_like(current)
        factor[:, :n] = np.linalg.norm(current[:, :n], axis=2, keepdims=True) * self.rows
        if n < factor.shape[1]:
            rhs = rhs - gram_times(gram, factor)
            factor[:, n:] = self.others.update(gram[..., n:, n:], rhs[:, n:], current[:, n:])
        return factor

    def signs(self, factor: Array) -> Array:
        signs = self.others.signs(factor)
        n = len(self.rows)
        signs[:, :n, 0] = np.where((factor[:, :n] * self.rows).sum(axis=2) < 0, -1.0, 1.0)
        return signs

    def order(self, factor: Array) -> Array:
        """Return the order that puts the ``(R, levels)`` rows most like the known ones first."""
        lengths = np.maximum(np.linalg.norm(factor, axis=1), 1e-200)
        first = linear_sum_assignment(np.abs(self.rows @ factor.T) / lengths, maximize=True)[1]
        return np.concatenate([first, np.setdiff1d(np.arange(len(factor)), first)])
