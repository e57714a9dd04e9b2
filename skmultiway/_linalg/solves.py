"""Many small least-squares problems at once, from their normal equations.

``gram`` is ``(R, R)`` if all problems share it and ``(n, R, R)`` if not. Right-hand sides and
solutions are ``(R, n)``.
"""

import numpy as np

from skmultiway._linalg import kernels
from skmultiway._utils import Array

# Each solve is a step from the current point with this much damping. That defines it for a
# singular Gram matrix, never raises the loss, and biases no fixed point.
DAMPING = 1e-11
_TINY = 1e-200
_FULL_EXCHANGES = 3  # as Kim and Park advise
_LARGEST_COMPILED = 64  # unknowns; beyond this LAPACK is faster


def damped(gram: Array) -> Array:
    """Return a positive definite neighbour of a Gram matrix, whatever its columns' units."""
    return gram + (DAMPING * gram + _TINY) * np.eye(gram.shape[-1])


def gram_times(gram: Array, x: Array) -> Array:
    """Multiply each column of ``x`` by its Gram matrix."""
    return gram @ x if gram.ndim == 2 else np.einsum("nrs,sn->rn", gram, x)


def restricted(grams: Array, free: Array) -> Array:
    """Replace the rows and columns that are not ``free`` by those of the identity."""
    return np.where(free[..., :, None] & free[..., None, :], grams, np.eye(free.shape[-1]))


def solve_damped(gram: Array, rhs: Array) -> Array:
    """Solve with ``damped(gram)``."""
    if gram.ndim == 3:
        return np.linalg.solve(damped(gram), rhs.T[:, :, None])[:, :, 0].T
    return np.linalg.solve(damped(gram), rhs)


def solve_free(gram: Array, rhs: Array, current: Array) -> Array:
    """Return the least-squares solutions nearest to ``current``."""
    if kernels.compiled and len(rhs) <= _LARGEST_COMPILED:
        return _solve_compiled(gram, rhs, current, nonnegative=False)
    return current + solve_damped(gram, rhs - gram_times(gram, current))


def solve_nonnegative(gram: Array, rhs: Array, current: Array) -> Array:
    """Return the non-negative least-squares solutions nearest to ``current``.

    This is block principal pivoting (Kim and Park, 2011), from the free set of ``current``.
    """
    size, n = rhs.shape
    if kernels.compiled and size <= _LARGEST_COMPILED:
        return _solve_compiled(gram, rhs, current, nonnegative=True)
    solution = np.maximum(current, 0.0)
    rhs = rhs + (DAMPING * np.einsum("...rr->...r", gram) + _TINY).reshape(-1, size).T * solution
    grams, free = np.broadcast_to(damped(gram), (n, size, size)), solution > 0
    left, fewest, chances = np.arange(n), np.full(n, size + 1), np.zeros(n, dtype=int)
    for _ in range(20 * size + 20):
        matrices, target, loose = grams[left], rhs[:, left], free[:, left]
        x = np.linalg.solve(restricted(matrices, loose.T), (target * loose).T[:, :, None])[..., 0].T
        solution[:, left] = np.maximum(x, 0.0)
        # A gradient at the level of rounding would start a cycle.
        wrong = np.where(loose, x < 0, target - gram_times(matrices, x) > 1e-13 * np.abs(target))
        n_wrong = wrong.sum(axis=0)
        if not n_wrong.any():
            break
        chances[left] = np.where(n_wrong < fewest[left], _FULL_EXCHANGES, chances[left] - 1)
        fewest[left] = np.minimum(fewest[left], n_wrong)
        # Exchanging one entry at a time is sure to end.
        free[:, left] ^= wrong & ((chances[left] >= 0) | (wrong.cumsum(axis=0) == n_wrong))
        left = left[n_wrong > 0]
    return solution


def _solve_compiled(gram: Array, rhs: Array, current: Array, nonnegative: bool) -> Array:
    size, n = rhs.shape
    grams, solution = gram.reshape(-1, size, size), np.array(current, np.float64, order="C")
    solve = kernels.compiled.LevelSolver(size, n)
    solve(grams, np.arange(n) % len(grams), np.ascontiguousarray(rhs), solution, nonnegative)
    return solution
