"""Leading subspaces of a mode, by a random sketch and power steps (Halko et al., 2011)."""

from functools import lru_cache

import numpy as np

from skmultiway._linalg.products import unfold
from skmultiway._utils import Array

_SHORT = 40  # up to this side, an exact eigenproblem costs no more than a sketch
_POWER_STEPS = 2
_RESOLUTION = 1e-14  # of an eigenvalue of a Gram matrix, relative to the largest


@lru_cache(maxsize=16)
def _small_probe(size: int, n: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, n))


def probe(size: int, n: int) -> Array:
    """Return fixed random directions, so that compression does not depend on ``random_state``."""
    return (_small_probe if size * n <= 2**15 else _small_probe.__wrapped__)(size, n)


def whitener(rows: Array) -> Array:
    """Return the matrix that makes the rows orthonormal, largest first, without the null ones."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    rank = max(1, int(np.count_nonzero(values > _RESOLUTION * values[-1])))
    return (vectors[:, -rank:] / np.sqrt(np.maximum(values[-rank:], 1e-300))).T[::-1].copy()


def orthonormalizer(rows: Array) -> Array:
    """Whiten twice, since one round leaves errors as large as the squared condition number."""
    first = whitener(rows)
    nearly = first @ rows
    # By Cholesky: the eigenvectors of what is nearly the identity would be decided by rounding.
    return np.linalg.solve(
        np.linalg.cholesky(nearly @ nearly.T + 1e-300 * np.eye(len(first))), first
    )


def sketch_mode(array: Array, mode: int, size: int) -> Array:
    """Return up to ``size`` orthonormal rows that span most of a mode of an array in memory."""
    matrix = unfold(array, mode)
    if len(matrix) <= min(_SHORT, matrix.shape[1]):
        return np.ascontiguousarray(leading_directions(array, mode, size))
    if matrix.shape[1] <= _SHORT:
        scores = whitener(matrix.T)[:size] @ matrix.T
    else:
        scores = probe(size, len(matrix))
        for _ in range(_POWER_STEPS):
            sketch = scores @ matrix
            scores = whitener(sketch) @ sketch @ matrix.T
    return orthonormalizer(scores) @ scores


def leading_directions(array: Array, mode: int, size: int) -> Array:
    """Return up to ``size`` leading singular vectors of a mode of a small array, as rows."""
    matrix = unfold(array, mode)
    if len(matrix) <= matrix.shape[1]:
        return np.linalg.eigh(matrix @ matrix.T)[1].T[::-1][:size]
    return whitener(matrix.T)[:size] @ matrix.T
