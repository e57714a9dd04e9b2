"""Leading subspaces of a mode, by a random sketch and power steps (Halko et al., 2011)."""

from functools import lru_cache

import numpy as np

from skmultiway._algebra._block import Block
from skmultiway._algebra._observed import Observed
from skmultiway._algebra._products import unfold
from skmultiway._algebra._sources import Scan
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


def _whitener(rows: Array) -> Array:
    """Return the matrix that makes the rows orthonormal, largest first, without the null ones."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    rank = max(1, int(np.count_nonzero(values > _RESOLUTION * values[-1])))
    return (vectors[:, -rank:] / np.sqrt(np.maximum(values[-rank:], 1e-300))).T[::-1].copy()


def _orthonormalizer(rows: Array) -> Array:
    """Whiten twice, since one round leaves errors as large as the squared condition number."""
    first = _whitener(rows)
    nearly = first @ rows
    # By Cholesky: the eigenvectors of what is nearly the identity would be decided by rounding.
    return np.linalg.solve(
        np.linalg.cholesky(nearly @ nearly.T + 1e-300 * np.eye(len(first))), first
    )


def sketch_samples(data: Observed, size: int) -> tuple[Array, Array]:
    """Return orthonormal rows that span most of mode 0, and the array in them; two passes."""
    sketch = data.scan(_mix_samples, rows=[probe(size, data.shape[0])], axis=-1).totals[0]
    (scores,), (mixed,) = data.scan(_power_step, _whitener(sketch) @ sketch, axis=-1)
    whiten = _orthonormalizer(scores)
    return whiten @ scores, (whiten @ mixed).reshape(-1, *data.shape[1:])


def _mix_samples(block: Block, mixing: Array) -> Scan:
    return Scan(totals=(mixing @ block.matrix,))


def _power_step(block: Block, directions: Array) -> Scan:
    scores = directions @ block.matrix.T
    return Scan((scores,), (scores @ block.matrix,))


def sketch_mode(array: Array, mode: int, size: int) -> Array:
    """Return up to ``size`` orthonormal rows that span most of a mode of an array in memory."""
    matrix = unfold(array, mode)
    if len(matrix) <= min(_SHORT, matrix.shape[1]):
        return np.ascontiguousarray(leading_directions(array, mode, size))
    if matrix.shape[1] <= _SHORT:
        scores = _whitener(matrix.T)[:size] @ matrix.T
    else:
        scores = probe(size, len(matrix))
        for _ in range(_POWER_STEPS):
            sketch = scores @ matrix
            scores = _whitener(sketch) @ sketch @ matrix.T
    return _orthonormalizer(scores) @ scores


def leading_directions(array: Array, mode: int, size: int) -> Array:
    """Return up to ``size`` leading singular vectors of a mode of a small array, as rows."""
    matrix = unfold(array, mode)
    if len(matrix) <= matrix.shape[1]:
        return np.linalg.eigh(matrix @ matrix.T)[1].T[::-1][:size]
    return _whitener(matrix.T)[:size] @ matrix.T
