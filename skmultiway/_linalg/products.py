"""Products of factor matrices that involve no data."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from skmultiway._utils import Array

_PAIR_NUMBERS = 2**17  # products that are held at once; this many stay in the cache


def khatri_rao(rows: Sequence[Array]) -> Array:
    """Return the flattened outer products of matching rows: ``(..., R, n)`` each, in C order."""
    product = rows[0]
    for row in rows[1:]:
        product = (product[..., :, None] * row[..., None, :]).reshape(*row.shape[:-1], -1)
    return product


@cache
def pair_indices(n: int) -> tuple[Array, Array, Array]:
    """Return both members of each pair ``r <= s``, and the ``(n, n)`` table of pair numbers."""
    first, second = np.triu_indices(n)
    table = np.empty((n, n), dtype=np.intp)
    table[first, second] = table[second, first] = np.arange(len(first))
    return first, second, table


def pair_products(rows: Array) -> Array:
    """Multiply each pair of rows ``r <= s``: from ``(..., R, n)`` to ``(..., R(R+1)/2, n)``."""
    first, second, _ = pair_indices(rows.shape[-2])
    return rows.take(first, axis=-2) * rows.take(second, axis=-2)


def masked_grams(masks: Array, patterns: Array) -> Array:
    """Return the Gram matrix of ``(R, cells)`` patterns under each row of weights in ``masks``."""
    size, n_cells = patterns.shape
    if len(masks) == 1:
        return ((patterns * masks) @ patterns.T)[None]
    # The products of all pairs of patterns would be large, so the cells are taken in runs.
    first, _, table = pair_indices(size)
    step = max(1, _PAIR_NUMBERS // len(first))
    sums = np.zeros((len(masks), len(first)))
    for start in range(0, n_cells, step):
        run = slice(start, start + step)
        sums += masks[:, run] @ pair_products(patterns[:, run]).T
    return sums.take(table, axis=1)


def polar(matrices: Array) -> Array:
    """Return the nearest matrices with orthonormal columns, or rows if those are fewer."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def parafac_array(factors: Sequence[Array]) -> Array:
    """Return the array of a PARAFAC model, from ``(levels, components)`` factors."""
    flat = factors[0] @ khatri_rao([factor.T for factor in factors[1:]])
    return flat.reshape([len(factor) for factor in factors])


def mode_product(array: Array, matrix: Array, mode: int) -> Array:
    """Replace ``mode`` of a C-ordered array by the rows of ``matrix``, without unfolding it."""
    before, after = array.shape[:mode], array.shape[mode + 1 :]
    if not after:
        product = array.reshape(-1, array.shape[mode]) @ matrix.T
    else:
        product = matrix @ array.reshape(math.prod(before), array.shape[mode], -1)
    return product.reshape(*before, len(matrix), *after)


def unfold(array: Array, mode: int) -> Array:
    """Return one row per level of ``mode``; this copies, but for the first and the last mode."""
    length = array.shape[mode]
    stacked = array.reshape(math.prod(array.shape[:mode]), length, -1)
    return stacked.swapaxes(0, 1).reshape(length, -1)


def unit_columns(factor: Array) -> tuple[Array, Array]:
    """Return the columns at unit length, and their lengths. NaN counts as 0; zeros stay zeros."""
    if factor.dtype == np.float64:
        lengths = np.sqrt(np.einsum("ir,ir->r", factor, factor))
        if all(1e-100 < length < 1e100 for length in lengths.tolist()):
            return factor / lengths, lengths
    filled = np.where(np.isnan(factor), 0.0, factor).astype(np.float64, copy=False)
    largest = np.abs(filled).max(axis=0)
    largest[largest == 0] = 1.0
    lengths = largest * np.linalg.norm(filled / largest, axis=0)  # no overflow in any units
    return factor / np.where(lengths > 0, lengths, 1.0), lengths


def triple_cosines(factors: Sequence[Array]) -> Array:
    """Return the cosines between components: the product of those in each mode."""
    cosines = np.ones((factors[0].shape[1],) * 2)
    for factor in factors:
        unit = unit_columns(factor)[0]
        unit[np.isnan(unit)] = 0.0
        cosines *= unit.T @ unit
    return cosines
