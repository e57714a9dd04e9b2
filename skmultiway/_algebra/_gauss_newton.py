"""The Gauss-Newton matrix V'V of a PARAFAC model, in closed form. V itself is never formed.

Factors are ``(R, levels)`` here. A mode's parameters are ordered by level, then by component.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from skmultiway._algebra._block import Block
from skmultiway._algebra._nnls import restricted
from skmultiway._algebra._products import khatri_rao, pair_indices, pair_products
from skmultiway._utils import Array


def cross_block(factors: Sequence[Array], block: Block | None, row: int, column: int) -> Array:
    """Return the block of V'V between two modes, as ``(levels, R, levels, R)``.

    ``block`` gives the weights of the cells; ``None`` means complete data.
    """
    rest = [mode for mode in range(len(factors)) if mode not in (row, column)]
    size = len(factors[0])
    if block is None or block.masks is None:
        grams = (factors[mode] @ factors[mode].T for mode in rest)
        weights = reduce(np.multiply, grams, np.ones((size, size)))[None, :, None, :]
    else:
        pairs = [pair_products(factors[mode]) for mode in rest]
        if 0 in rest:
            pairs[0] = block.sum_by_mask(pairs[0])
        masks = block.masks.transpose(row, column, *rest)
        products = khatri_rao(pairs) if rest else np.ones((size * (size + 1) // 2, 1))
        summed = masks.reshape(*masks.shape[:2], -1) @ products.T
        weights = summed.take(pair_indices(size)[2], axis=2).swapaxes(1, 2)
        if 0 not in rest and len(block.masks) > 1:
            weights = weights.take(block.sample_masks, axis=0 if row == 0 else 2)
    return weights * factors[row].T[:, None, None, :] * factors[column][None, :, :, None]


class GaussNewton:
    """Solves ``(V'V + damping * diag(V'V)) step = descent`` by eliminating the longest mode.

    ``grams`` are the blocks on the diagonal: ``(R, R)`` or ``(levels, R, R)`` for each mode.
    Parameters that are not ``free`` take no step.
    """

    def __init__(
        self,
        factors: Sequence[Array],
        grams: Sequence[Array],
        block: Block | None = None,
        free: Sequence[Array] | None = None,
    ) -> None:
        size = len(factors[0])
        lengths = [factor.shape[1] for factor in factors]
        self.longest = longest = int(np.argmax(lengths))
        self.others = others = [mode for mode in range(len(factors)) if mode != longest]
        self.stops = stops = [0, *accumulate(lengths[mode] for mode in others)]
        inner = np.zeros((stops[-1], size, stops[-1], size))
        coupling = np.empty((lengths[longest], size, stops[-1], size))
        for i, mode in enumerate(others):
            here = slice(stops[i], stops[i + 1])
            levels = np.arange(stops[i], stops[i + 1])
            inner[levels, :, levels, :] = grams[mode]
            coupling[:, :, here] = cross_block(factors, block, longest, mode)
            for j in range(i):  # the lower triangle is all that Cholesky reads
                cross = cross_block(factors, block, mode, others[j])
                inner[here, :, stops[j] : stops[j + 1]] = cross
        self.inner = inner.reshape(stops[-1] * size, -1)
        self.coupling = coupling.reshape(lengths[longest], size, -1)
        self.outer = grams[longest]
        self.free = free
        if free is not None:
            kept = self._gather(free)
            self.inner *= kept[:, None] & kept
            self.coupling *= free[longest].T[:, :, None] & kept
            self.outer = restricted(self.outer, free[longest].T)

    def _gather(self, per_mode: Sequence[Array]) -> Array:
        return np.concatenate([per_mode[mode].T for mode in self.others]).ravel()

    def solve(self, descents: Sequence[Array], damping: float) -> list[Array]:
        """Return the step of each mode; ``LinAlgError`` if the damping is too small."""
        if self.free is not None:
            descents = [descent * free for descent, free in zip(descents, self.free, strict=True)]
        size = self.coupling.shape[1]
        outer = self.outer * (1 + damping * np.eye(size)) + _FLOOR * np.eye(size)
        whiten = np.linalg.inv(np.linalg.cholesky(outer))
        coupling = (whiten @ self.coupling).reshape(-1, len(self.inner))
        pull = (whiten @ descents[self.longest].T[:, :, None]).ravel()
        schur = self.inner - coupling.T @ coupling
        schur.ravel()[:: len(schur) + 1] += damping * self.inner.diagonal() + _FLOOR
        factor = cho_factor(schur.T, lower=False, overwrite_a=True, check_finite=False)
        inner = cho_solve(factor, self._gather(descents) - pull @ coupling, check_finite=False)
        rest = (pull - coupling @ inner).reshape(-1, 1, size)
        inner = inner.reshape(-1, size).T
        steps = [inner[:, a:b] for a, b in zip(self.stops, self.stops[1:], strict=False)]
        steps.insert(self.longest, (rest @ whiten)[:, 0].T)
        return steps


class CompleteGaussNewton:
    """The same for complete data, at a cost that does not grow with the number of levels.

    Outside the span of a factor's own rows the modes do not interact, and inside it the model
    has only R levels per mode.
    """

    def __init__(self, factors: Sequence[Array], grams: Sequence[Array]) -> None:
        decompositions = [np.linalg.qr(factor.T) for factor in factors]
        self.spans = [q for q, _ in decompositions]
        self.grams = grams
        self.inside = GaussNewton([r.T for _, r in decompositions], grams)

    def solve(self, descents: Sequence[Array], damping: float) -> list[Array]:
        within = [descent @ span for descent, span in zip(descents, self.spans, strict=True)]
        steps = self.inside.solve(within, damping)
        identity = np.eye(len(self.grams[0]))
        inverses = np.linalg.inv(
            np.array(self.grams) * (1 + damping * identity) + _FLOOR * identity
        )
        return [
            step @ span.T + inverse @ (descent - inside @ span.T)
            for step, span, inverse, descent, inside in zip(
                steps, self.spans, inverses, descents, within, strict=True
            )
        ]


_FLOOR = 1e-200  # keeps a parameter that no cell depends on from making the matrix singular
