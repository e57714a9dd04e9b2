"""Products of an array in memory with one matrix per mode. ``None`` leaves a mode as it is."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from skmultiway._linalg.products import mode_product, unfold
from skmultiway._utils import Array

Factors: TypeAlias = Sequence[Array | None]  # (levels, components) each


def reduced_modes(factors: Sequence[object]) -> list[int]:
    return [mode for mode, factor in enumerate(factors) if factor is not None]


def without(factors: Factors, *modes: int) -> list[Array | None]:
    return [None if mode in modes else factor for mode, factor in enumerate(factors)]


def by_compression(factors: Factors) -> list[tuple[int, Array]]:
    """Return the modes with their factors, the one that shrinks an array most first."""
    present = [(mode, factor) for mode, factor in enumerate(factors) if factor is not None]
    return sorted(present, key=lambda item: item[1].shape[1] / item[1].shape[0])


def project(array: Array, factors: Factors) -> Array:
    """Replace the levels of each mode by its components."""
    for mode, factor in by_compression(factors):
        array = mode_product(array, factor.T, mode)
    return array


def expand(core: Array, factors: Factors) -> Array:
    """Replace the components of each mode by its levels."""
    for mode, factor in reversed(by_compression(factors)):
        core = mode_product(core, factor, mode)
    return core


def cross(left: Array, right: Array, mode: int) -> Array:
    """Return ``unfold(left, mode) @ unfold(right, mode).T``, with no copy of a large ``left``."""
    before, after = math.prod(left.shape[:mode]), math.prod(left.shape[mode + 1 :])
    if left is right and (before == 1 or after < 4 * left.shape[mode]):
        rows = unfold(left, mode)
        return rows @ rows.T
    if before == 1 or after < max(16, 2 * right.shape[mode]):
        return unfold(left, mode) @ unfold(right, mode).T
    slabs = left.reshape(before, -1, after) @ right.reshape(before, -1, after).swapaxes(1, 2)
    return slabs.sum(axis=0)


def squared_norm(array: Array) -> float:
    return float(np.vdot(array, array))


def slab_squares(array: Array, mode: int) -> Array:
    """Return the sum of squares of each slab of ``mode``."""
    return (unfold(array, mode) ** 2).sum(axis=1)


def term_squares(core: Array, factors: Factors, mode: int) -> Array:
    """Return the sum of squares of the term of each component of ``mode``, if of unit length."""
    grams = [f if f is None else f.T @ f for f in without(factors, mode)]
    return unfold(core * expand(core, grams), mode).sum(axis=1)


def square_shares(core: Array) -> Array:
    """Return each entry's share of the sum of squares, in any units. NaN counts as 0."""
    entries = np.nan_to_num(core).astype(np.float64)
    squares = (entries / (np.abs(entries).max() or 1.0)) ** 2
    return squares / (squares.sum() or 1.0)


def diagonal_mask(shape: Sequence[int], modes: Sequence[int]) -> Array:
    """Return 1 for the entries whose indices agree in ``modes``, and 0 for the others."""
    indices = np.indices(shape, sparse=True)
    mask = np.ones(shape)
    for mode in modes:
        mask *= indices[mode] == indices[modes[0]]
    return mask


def orthonormal(matrix: Array) -> Array:
    """Return orthonormal columns, each as near to the matrix's own as the earlier ones allow."""
    basis, triangle = np.linalg.qr(matrix)
    return basis * np.copysign(1.0, triangle.diagonal())
