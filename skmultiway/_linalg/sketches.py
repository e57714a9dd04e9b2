"""Leading subspaces: exactly, or by subspace iteration from a random start (Halko et al., 2011)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from skmultiway._linalg.mode_products import cross, orthonormal
from skmultiway._linalg.products import unfold
from skmultiway._utils import Array


@lru_cache(maxsize=16)
def _small_probe(size: int, n: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, n))


def probe(size: int, n: int) -> Array:
    """Return fixed random rows, so that a sketch does not depend on ``random_state``."""
    return (_small_probe if size * n <= 2**15 else _small_probe.__wrapped__)(size, n)


def eigenvectors(gram: Array, size: int) -> Array:
    """Return up to ``size`` leading eigenvectors, as columns."""
    return np.linalg.eigh(gram)[1][:, : -size - 1 : -1]


def singular_vectors(array: Array, mode: int, size: int) -> Array:
    """Return up to ``size`` leading singular vectors of a mode, from its smaller Gram matrix."""
    if array.shape[mode] ** 2 <= array.size:
        return eigenvectors(cross(array, array, mode), size)
    rows = unfold(array, mode)
    return orthonormal(rows @ eigenvectors(rows.T @ rows, size))


def sketch(times: Callable[[Array], Array], length: int, size: int, n_steps: int) -> Array:
    """Approach the leading eigenvectors of the Gram matrix by which ``times`` multiplies."""
    basis = probe(min(size, length), length).T
    for _ in range(n_steps):
        basis = np.linalg.svd(times(basis), full_matrices=False)[0]
    return basis
