"""The best basis for one mode, given those of the others."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import eigh

from skmultiway._linalg.mode_products import Factors, cross, orthonormal
from skmultiway._linalg.products import mode_product, unfold
from skmultiway._utils import Array
from skmultiway.decomposition._tucker.projection import Projector

LARGE_CELLS = 2**19  # from here on, passes over the data are what a fit costs
_FEW_CELLS = 2**18
_LONGEST_GRAM = 512  # beyond this side, a few subspace steps cost less than a Gram matrix
_KRYLOV_DEPTH = 4
_OVERSAMPLING = 6


def fits_in_memory(data: Projector, bases: Factors) -> bool:
    """Tell whether the projection is small enough to keep: in itself, or beside the data."""
    lengths = zip(data.shape, bases, strict=True)
    cells = math.prod(n if basis is None else basis.shape[1] for n, basis in lengths)
    return cells <= max(_FEW_CELLS, min(data.data.size / 6, 2**22))


def best_basis(
    data: Projector, others: Factors, mode: int, size: int, current: Array | None
) -> tuple[Array, Array | None]:
    """Return the leading eigenvectors of the paper's P (4.6), and the core if it comes free.

    Where P is too large, they are the best within a few subspace steps (6.1) from ``current``.
    The basis is turned to lie near ``current``, so that successive ones can be mixed.
    """
    length = data.shape[mode]
    array = data.project(others) if fits_in_memory(data, others) else None
    if array is not None and min(length, array.size // length) <= _LONGEST_GRAM:
        basis = _left_vectors(array, mode, size)
    elif array is None and length <= _LONGEST_GRAM and data.has_gram(others, mode):
        basis = _eigenvectors(data.gram(others, mode), size)
    else:
        if array is not None:
            data, others = Projector.of_array(array), [None] * array.ndim
        guess = _probe(length, size) if current is None else current
        basis = _krylov(partial(data.gram_times, others, mode), guess, size)
    if current is not None:
        left, _, right = np.linalg.svd(basis.T @ current)
        basis = basis @ (left @ right)
    return basis, None if array is None else mode_product(array, basis.T, mode)


def sketched_basis(data: Projector, mode: int, size: int, n_steps: int, emphasis: int = 0) -> Array:
    """Approach the leading vectors of a mode by subspace steps from a fixed random basis."""
    length = data.shape[mode]
    times = partial(data.gram_times, [None] * len(data.shape), mode, emphasis=emphasis)
    if length <= 32 and data.data.size < LARGE_CELLS:
        return _eigenvectors(times(np.eye(length)), size)
    basis = _probe(length, size)
    for _ in range(n_steps):
        basis = np.linalg.svd(times(basis), full_matrices=False)[0]
    return basis[:, :size]


def _probe(length: int, size: int) -> Array:
    width = min(length, size + _OVERSAMPLING)
    return orthonormal(np.random.default_rng(0).standard_normal((length, width)))


def _eigenvectors(gram: Array, size: int) -> Array:
    if len(gram) > max(256, 4 * size):  # below this, all the vectors cost no more than a few
        wanted = (len(gram) - size, len(gram) - 1)
        vectors = eigh(gram, subset_by_index=wanted, check_finite=False)[1]
        if vectors.shape[1] == size:  # LAPACK may return fewer if eigenvalues are equal
            return vectors[:, ::-1]
    return np.linalg.eigh(gram)[1][:, : -size - 1 : -1]


def _left_vectors(array: Array, mode: int, size: int) -> Array:
    length = array.shape[mode]
    if length <= max(16, array.size // length):
        return _eigenvectors(cross(array, array, mode), size)
    rows = unfold(array, mode)
    return orthonormal(rows @ _eigenvectors(rows.T @ rows, size))


def _krylov(times: Callable[[Array], Array], guess: Array, size: int) -> Array:
    """Return the best vectors in the span of ``guess`` and its next few subspace steps."""
    space, products = guess, times(guess)
    for _ in range(_KRYLOV_DEPTH - 1):
        grown = orthonormal(np.hstack([space, products[:, -guess.shape[1] :]]))
        new = grown[:, space.shape[1] :]
        if new.size:
            space, products = np.hstack([space, new]), np.hstack([products, times(new)])
    return space @ _eigenvectors(space.T @ products, size)
