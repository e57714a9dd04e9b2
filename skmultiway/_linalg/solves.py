"""Many small least-squares problems at once, from their normal equations.

``gram`` is ``(..., R, R)`` if all problems share it and ``(..., n, R, R)`` if not. Right-hand
sides and solutions are ``(..., R, n)``, with at most one leading axis.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from skmultiway._utils import Array

# Each solve is a step from the current point with this much damping. That defines it for a
# singular Gram matrix, never raises the loss, and biases no fixed point.
DAMPING = 1e-11
_TINY = 1e-200
_FULL_EXCHANGES = 3
_FEW_UNKNOWNS = 200
_ALL_SETS_NUMBERS = 2**17
_CACHED_NUMBERS = 2**15


@cache
def _damping_terms(n: int, ndim: int) -> tuple[Array, Array]:
    identity = np.eye(n).reshape((1,) * (ndim - 2) + (n, n))  # NumPy is slower to add an axis
    return 1 + DAMPING * identity, _TINY * identity


def damped(gram: Array) -> Array:
    """Return a positive definite neighbour of a Gram matrix, whatever its columns' units."""
    factor, floor = _damping_terms(gram.shape[-1], gram.ndim)
    return gram * factor + floor


def gram_times(gram: Array, x: Array) -> Array:
    """Multiply each column of ``x`` by its Gram matrix."""
    if gram.ndim == x.ndim:
        return gram @ x
    return np.einsum("...nrs,...sn->...rn", gram, x)


def solve_one(gram: Array, rhs: Array) -> Array:
    """Solve one damped system. NumPy's own wrappers would take several times as long."""
    factor, floor = _damping_terms(len(gram), 2)
    regular = gram * factor + floor
    # A larger system could wake SciPy's own BLAS threads, which would compete with NumPy's.
    if rhs.size < 1024:
        _, solution, failed = dposv(regular, rhs)
        if not failed:
            return solution
    return np.linalg.inv(regular) @ rhs


def solve_damped(gram: Array, rhs: Array) -> Array:
    """Solve with ``damped(gram)``, for Gram matrices that all right-hand sides share."""
    if gram.ndim == 2:
        return solve_one(gram, rhs)
    if len(gram) == 1:
        return solve_one(gram[0], rhs[0])[None]
    regular = damped(gram)
    if rhs.shape[-1] == 1:
        return np.linalg.solve(regular, rhs)
    return np.linalg.inv(regular) @ rhs


def solve_free(gram: Array, rhs: Array, current: Array) -> Array:
    """Return the least-squares solutions nearest to ``current``."""
    if gram.ndim == rhs.ndim:
        return current + solve_damped(gram, rhs - gram @ current)
    descent = rhs - gram_times(gram, current)
    if rhs.size <= _FEW_UNKNOWNS:
        step = np.linalg.solve(damped(gram), descent.swapaxes(-1, -2)[..., None])
        return current + step[..., 0].swapaxes(-1, -2)
    return current + _unstack(_eliminate(_stack(gram, descent)), rhs.shape)


def solve_nonnegative(gram: Array, rhs: Array, current: Array) -> Array:
    """Return the non-negative least-squares solutions nearest to ``current``."""
    size = rhs.shape[-2]
    if gram.ndim == rhs.ndim and size <= 4 and rhs.size << size <= _ALL_SETS_NUMBERS:
        solution = _try_all_sets(gram, rhs)
        if solution is not None:
            return solution
    return _pivot(gram, rhs, current)


@cache
def _free_sets(size: int) -> tuple[Array, Array]:
    """Return every choice of free entries, and the negated identity's columns for the others."""
    free = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.float64)
    return free[:, None], np.eye(size) * (free[:, None] - 1)


def _try_all_sets(gram: Array, rhs: Array) -> Array | None:
    """Solve for every free set at once, and pick the one that meets the optimality conditions.

    For a few unknowns this takes a quarter of the calls of pivoting. It needs a regular matrix.
    """
    size, n = rhs.shape[-2:]
    free, bound = _free_sets(size)
    gram = gram.reshape(-1, 1, size, size)
    diagonal = gram.diagonal(axis1=2, axis2=3)[..., None]
    try:  # a row of the result is a free entry, or the force that holds one at 0
        inverses = np.linalg.inv(gram * free + diagonal * bound)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(inverses[:, -1:] * diagonal).max() < 1e6:
        return None
    results = inverses.reshape(len(gram), -1, size) @ rhs.reshape(-1, size, n)
    results = results.reshape(len(gram), -1, size, n)
    best = results.min(axis=2).argmax(axis=1)
    chosen = results[np.arange(len(gram))[:, None], best, :, np.arange(n)] * free[best, 0]
    return np.maximum(chosen.swapaxes(1, 2), 0.0, order="C").reshape(rhs.shape)


def _pivot(gram: Array, rhs: Array, current: Array) -> Array:
    """Do block principal pivoting (Kim and Park, 2011), from the free set of ``current``."""
    size = rhs.shape[-2]
    systems = _stack(gram, rhs)
    guess = np.maximum(current.swapaxes(0, -2).reshape(size, -1), 0.0)
    systems[:, size] += DAMPING * _diagonal(systems) * guess
    # A pull at the level of rounding would make the pivoting cycle.
    slack = 1e-13 * np.abs(systems[:, size])
    free = guess > 0
    solution = guess
    problems: Any = slice(None)
    fewest: Any = size + 1
    chances: Any = _FULL_EXCHANGES
    for attempt in range(20 * size + 20):
        result = _eliminate(systems.copy(), free)
        solution[:, problems] = np.maximum(result, 0.0) * free
        wrong = np.where(free, result < 0, result > slack)
        keep = np.nonzero(wrong.any(axis=0))[0]
        if not len(keep):
            break
        problems = problems[keep] if attempt else keep
        systems, slack = systems.take(keep, axis=-1), slack.take(keep, axis=-1)
        free, wrong = free.take(keep, axis=-1), wrong.take(keep, axis=-1)
        if attempt >= _FULL_EXCHANGES:  # few get here: exchanging one entry is sure to end
            if attempt > _FULL_EXCHANGES:
                fewest, chances = fewest[keep], chances[keep]
            n_wrong = wrong.sum(axis=0)
            chances = np.where(n_wrong < fewest, _FULL_EXCHANGES, chances - 1)
            fewest = np.minimum(fewest, n_wrong)
            wrong &= (chances >= 0) | (wrong.cumsum(axis=0) == n_wrong)
        free ^= wrong
    return _unstack(solution, rhs.shape)


def _stack(gram: Array, rhs: Array) -> Array:
    """Return the damped systems ``[gram | rhs]`` with the problems last: ``(R, R + 1, n_all)``."""
    size = rhs.shape[-2]
    columns = rhs.swapaxes(0, -2)
    systems = np.empty((size, size + 1, *columns.shape[1:]))
    if gram.ndim == rhs.ndim:
        gram = gram[..., None, :, :]
    systems[:, :size] = gram.transpose(-2, -1, *range(gram.ndim - 2))
    systems[:, size] = columns
    systems = systems.reshape(size, size + 1, -1)
    diagonal = _diagonal(systems)
    diagonal *= 1 + DAMPING
    diagonal += _TINY
    return systems


def _diagonal(systems: Array) -> Array:
    size = len(systems)
    return systems.reshape(size * (size + 1), -1)[:: size + 2]


def _unstack(solutions: Array, shape: tuple[int, ...]) -> Array:
    return solutions.reshape(shape[-2], *shape[:-2], shape[-1]).swapaxes(0, -2)


def _eliminate(systems: Array, free: Array | None = None) -> Array:
    """Do Gauss-Jordan elimination on the free pivots of all systems at once, in place.

    A free entry of the result is the solution; any other is the pull on an entry held at 0.
    For small matrices this is several times faster than one LAPACK call each.
    """
    size, _, n_systems = systems.shape
    step = max(64, _CACHED_NUMBERS // size**2)
    for start in range(0, n_systems, step):
        part = systems[:, :, start : start + step]
        for pivot in range(size):
            weight = 1.0 if free is None else free[pivot, start : start + step]
            rest = part[:, pivot + 1 :]
            row = rest[pivot] * (weight / part[pivot, pivot])
            rest -= part[:, pivot, None] * row
            # Adding the row back instead would keep the rounding error of the line above.
            np.copyto(rest[pivot], row, where=True if free is None else weight)
    return systems[:, size]


def restricted(grams: Array, free: Array) -> Array:
    """Replace the rows and columns that are not ``free`` by those of the identity."""
    return np.where(free[..., :, None] & free[..., None, :], grams, np.eye(free.shape[-1]))
