"""Contractions of an array with all factors but one, at two GEMMs for all modes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from operator import mul

from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import Array


class DimensionTree:
    """Contracts an array for each mode in turn, from mode 0 up.

    The modes are cut into a left and a right group. One GEMM removes the right group and serves
    every mode on the left; a second one removes the left group. Factors are ``(S, R, levels)``.
    """

    def __init__(self, array: Array) -> None:
        lefts = list(accumulate(array.shape[:-1], mul))
        # The cut that leaves the smallest partial results.
        cut = min(range(len(lefts)), key=lambda i: lefts[i] + array.size // lefts[i])
        self.split = cut + 1
        self.matrix = array.reshape(lefts[cut], -1)

    def fresh(self) -> DimensionTree:
        """Return a tree over the same array, with partial results of its own."""
        tree = object.__new__(DimensionTree)
        tree.split, tree.matrix = self.split, self.matrix
        return tree

    def contract(self, factors: Sequence[Array], mode: int) -> Array:
        """Return ``(S, R, levels of mode)``."""
        split = self.split
        if mode == 0:
            self._partial = times(khatri_rao(factors[split:]), self.matrix.T)
        elif mode == split:
            self._partial = times(khatri_rao(factors[:split]), self.matrix)
        if mode < split:
            return contract_others(self._partial, factors[:split], mode)
        return contract_others(self._partial, factors[split:], mode - split)


def times(rows: Array, matrix: Array) -> Array:
    """Multiply ``(S, R, n)`` by ``(n, m)`` in one GEMM."""
    n_starts, n_rows, n = rows.shape
    return (rows.reshape(-1, n) @ matrix).reshape(n_starts, n_rows, -1)


def contract_others(partial: Array, factors: Sequence[Array], keep: int) -> Array:
    """Contract ``(S, R, cells of the factors' modes)`` with each factor but number ``keep``."""
    lead = partial.shape[:2]
    if keep + 1 < len(factors):
        after = khatri_rao(factors[keep + 1 :])
        partial = (partial.reshape(*lead, -1, after.shape[-1]) @ after[..., None])[..., 0]
    if keep:
        before = khatri_rao(factors[:keep])
        partial = (before[:, :, None] @ partial.reshape(*lead, before.shape[-1], -1))[:, :, 0]
    return partial
