"""Contractions of an array with all factors but one, at two GEMMs for all modes."""

from collections.abc import Sequence
from itertools import accumulate
from operator import mul

from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import Array


def as_matrix(array: Array) -> tuple[Array, int]:
    """Cut the modes in two where that leaves the smallest partial results; say where."""
    lefts = list(accumulate(array.shape[:-1], mul))
    cut = min(range(len(lefts)), key=lambda i: lefts[i] + array.size // lefts[i])
    return array.reshape(lefts[cut], -1), cut + 1


class DimensionTree:
    """Contracts an array for each mode in turn, from mode 0 up.

    One GEMM removes the modes on the right and serves every mode on the left; a second one removes
    those on the left. Factors are ``(R, levels)``.
    """

    def __init__(self, array: Array) -> None:
        self.matrix, self.split = as_matrix(array)

    def contract(self, factors: Sequence[Array], mode: int) -> Array:
        """Return ``(R, levels of mode)``."""
        split = self.split
        if mode == 0:
            self._partial = khatri_rao(factors[split:]) @ self.matrix.T
        elif mode == split:
            self._partial = khatri_rao(factors[:split]) @ self.matrix
        if mode < split:
            return contract_others(self._partial, factors[:split], mode)
        return contract_others(self._partial, factors[split:], mode - split)


def contract_others(partial: Array, factors: Sequence[Array], keep: int) -> Array:
    """Contract ``(R, cells of the factors' modes)`` with each factor but number ``keep``."""
    if keep + 1 < len(factors):
        after = khatri_rao(factors[keep + 1 :])
        partial = (partial.reshape(len(after), -1, after.shape[1]) @ after[:, :, None])[:, :, 0]
    if keep:
        before = khatri_rao(factors[:keep])
        partial = (before[:, None] @ partial.reshape(*before.shape, -1))[:, 0]
    return partial
