"""The core of a Tucker model as the unknowns of a regression, and its Gram matrices."""

import math
from functools import lru_cache

import numpy as np

from skmultiway._linalg.mode_products import Factors, project, reduced_modes
from skmultiway._linalg.products import pair_indices, pair_products
from skmultiway._utils import Array


def core_columns(core: Array, factors: Factors) -> Array:
    """Lay a core out with one column per combination of levels of the unreduced modes."""
    modes = reduced_modes(factors)
    return core.transpose(_reduced_first(factors)).reshape(
        math.prod(core.shape[mode] for mode in modes), -1
    )


def core_from_columns(columns: Array, shape: tuple[int, ...], factors: Factors) -> Array:
    order = _reduced_first(factors)
    back = [order.index(mode) for mode in range(len(order))]
    return np.ascontiguousarray(columns.reshape([shape[mode] for mode in order]).transpose(back))


def _reduced_first(factors: Factors) -> list[int]:
    return sorted(range(len(factors)), key=lambda mode: factors[mode] is None)


def _pairs(factors: Factors) -> list[Array | None]:
    return [None if factor is None else pair_products(factor.T).T for factor in factors]


@lru_cache(maxsize=32)
def _kronecker_table(sizes: tuple[int, ...]) -> Array:
    """Return, for each two core entries, their place among the pairs of all the modes."""
    table = np.zeros((1, 1), dtype=np.intp)
    for size in sizes:
        first, _, pairs = pair_indices(size)
        table = table[:, None, :, None] * len(first) + pairs[None, :, None, :]
        table = table.reshape(len(table) * size, -1)
    return table


def core_grams(moments: Array, factors: Factors) -> Array:
    """Return the core's Gram matrices, given the weights projected on the factors' pairs."""
    table = _kronecker_table(tuple(f.shape[1] for f in factors if f is not None))
    return core_columns(moments, factors).T.take(table, axis=1)


def weight_moments(weights: Array, factors: Factors) -> Array:
    """Project weights on pairs of columns. A mode of length 1 stands for equal weights."""
    pairs = [
        pair.sum(axis=0, keepdims=True) if pair is not None and length == 1 else pair
        for pair, length in zip(_pairs(factors), weights.shape, strict=True)
    ]
    return project(weights, pairs)
