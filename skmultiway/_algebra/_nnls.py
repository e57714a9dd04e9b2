"""Many small least-squares problems at once, from their normal equations.

``gram`` is ``(..., R, R)`` if all problems share it and ``(..., n, R, R)`` if not. Right-hand
sides and solutions are ``(..., R, n)``.
"""

from functools import cache

import numpy as np

from skmultiway._utils import Array

# Each solve is a step from the current point with this much damping. That defines it for a
# singular Gram matrix, never raises the loss, and biases no fixed point.
DAMPING = 1e-11
_TINY = 1e-200
_FULL_EXCHANGES = 3


@cache
def _damping_terms(n: int) -> tuple[Array, Array]:
    return 1 + DAMPING * np.eye(n), _TINY * np.eye(n)


def damped(gram: Array) -> Array:
    """Return a positive definite neighbour of a Gram matrix, whatever its columns' units."""
    factor, floor = _damping_terms(gram.shape[-1])
    return gram * factor + floor


def gram_times(gram: Array, x: Array) -> Array:
    """Multiply each column of ``x`` by its Gram matrix."""
    if gram.ndim == x.ndim:
        return gram @ x
    return np.einsum("...nrs,...sn->...rn", gram, x)


def solve_free(gram: Array, rhs: Array, current: Array) -> Array:
    """Return the least-squares solutions nearest to ``current``."""
    descent = rhs - gram_times(gram, current)
    if gram.ndim == rhs.ndim:
        return current + np.linalg.inv(damped(gram)) @ descent
    step = np.linalg.solve(damped(gram), descent.swapaxes(-1, -2)[..., None])
    return current + step[..., 0].swapaxes(-1, -2)


def solve_nonnegative(gram: Array, rhs: Array, current: Array) -> Array:
    """Return the non-negative solutions, by block principal pivoting (Kim and Park, 2011).

    The positive entries of ``current`` are the first guess of each problem's free set.
    """
    n_columns = rhs.shape[-2]
    regular = damped(gram)
    diagonal = np.diagonal(gram, axis1=-2, axis2=-1)
    diagonal = diagonal[..., None] if gram.ndim == rhs.ndim else diagonal.swapaxes(-1, -2)
    current = np.maximum(current, 0.0)
    targets = (rhs + (DAMPING * diagonal + _TINY) * current).swapaxes(-1, -2)
    shape = targets.shape
    targets = targets.reshape(-1, n_columns)
    per_gram = rhs.shape[-1] if gram.ndim == rhs.ndim else 1
    regular = regular.reshape(-1, n_columns, n_columns)

    free = (current > 0).swapaxes(-1, -2).reshape(-1, n_columns)
    solution = np.empty_like(targets)
    open_rows = np.arange(len(targets))
    fewest = np.full(len(targets), n_columns + 1)
    chances = np.full(len(targets), _FULL_EXCHANGES)
    for _ in range(20 * n_columns + 20):
        grams = regular[open_rows // per_gram]
        x = np.linalg.solve(restricted(grams, free), (targets * free)[..., None])[..., 0]
        solution[open_rows] = x
        pull = targets - np.einsum("nrs,ns->nr", grams, x)
        # A pull at the level of rounding would make the pivoting cycle.
        wrong = np.where(free, x < 0, pull > 1e-12 * np.abs(targets))
        n_wrong = wrong.sum(axis=1)
        keep = np.flatnonzero(n_wrong)
        if not len(keep):
            break
        open_rows, targets, free = open_rows[keep], targets[keep], free[keep]
        wrong, n_wrong, fewest = wrong[keep], n_wrong[keep], fewest[keep]
        chances = np.where(n_wrong < fewest, _FULL_EXCHANGES, chances[keep] - 1)
        fewest = np.minimum(fewest, n_wrong)
        if chances.min() < 0:  # exchanging the last wrong entry alone is sure to end
            wrong &= (chances >= 0)[:, None] | (wrong.cumsum(axis=1) == n_wrong[:, None])
        free = free ^ wrong
    return np.ascontiguousarray(np.maximum(solution, 0.0).reshape(shape).swapaxes(-1, -2))


def restricted(grams: Array, free: Array) -> Array:
    """Replace the rows and columns that are not ``free`` by those of the identity."""
    return np.where(free[..., :, None] & free[..., None, :], grams, np.eye(free.shape[-1]))
