"""The sweep of one start on a complete array with no constraint: the commonest inner loop.

It computes what ``BlockEquations.sweep`` does. On a small array nearly all the time goes to
NumPy's overhead, which plain matrices and ``dot`` reduce.
"""

from functools import reduce
from itertools import accumulate, pairwise
from operator import mul

import numpy as np

from skmultiway._linalg.products import khatri_rao
from skmultiway._linalg.solves import solve_one
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.tree import DimensionTree


class PlainSweep:
    def __init__(self, array: Array, sum_of_squares: float) -> None:
        tree = DimensionTree(array)
        self.matrix, self.split, self.sum_of_squares = tree.matrix, tree.split, sum_of_squares
        self.levels = [slice(a, b) for a, b in pairwise([0, *accumulate(array.shape)])]

    def __call__(self, point: Array) -> tuple[Array, float]:
        """Return the ``(R, sum of levels)`` factors after a sweep, unnormalized, and the loss."""
        split, size = self.split, len(point)
        factors = [point[:, levels].copy() for levels in self.levels]
        grams = [factor.dot(factor.T) for factor in factors[1:]]  # of the modes but the next one
        for mode, factor in enumerate(factors):
            if mode == 0:
                partial = khatri_rao(factors[split:]).dot(self.matrix.T)
                first, end = 0, split
            elif mode == split:
                partial = khatri_rao(factors[:split]).dot(self.matrix)
                first, end = split, len(factors)
            rhs = partial
            if mode + 1 < end:
                after = khatri_rao(factors[mode + 1 : end])
                rhs = rhs.reshape(size, -1, after.shape[1]) @ after[:, :, None]
            if mode > first:
                before = khatri_rao(factors[first:mode])
                rhs = before[:, None] @ rhs.reshape(size, before.shape[1], -1)
            rhs = rhs.reshape(factor.shape)
            gram = reduce(mul, grams)
            factor += solve_one(gram, rhs - gram.dot(factor))
            grams = [*grams[1:], factor.dot(factor.T)]
        gain = 2 * np.vdot(factor, rhs) - np.vdot(gram, grams[-1])
        return np.concatenate(factors, axis=1), self.sum_of_squares - float(gain)
