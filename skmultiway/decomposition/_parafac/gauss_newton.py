"""The Gauss-Newton matrix V'V of a PARAFAC model, in closed form. V itself is never formed.

Factors are ``(R, levels)`` here. A mode's parameters are ordered by level, then by component.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate

import numpy as np
from scipy.linalg.lapack import dpotrs

from skmultiway._data import Block
from skmultiway._linalg.products import khatri_rao, pair_indices, pair_products
from skmultiway._linalg.solves import restricted, solve_free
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
        gradient = (whiten @ descents[self.longest].T[:, :, None]).ravel()
        schur = self.inner - coupling.T @ coupling
        schur.ravel()[:: len(schur) + 1] += damping * self.inner.diagonal() + _FLOOR
        # NumPy factors it: SciPy has BLAS threads of its own, which would compete with NumPy's.
        upper = np.linalg.cholesky(schur).T
        inner = dpotrs(upper, self._gather(descents) - gradient @ coupling)[0]
        rest = (gradient - coupling @ inner).reshape(-1, 1, size)
        inner = inner.reshape(-1, size).T
        steps = [inner[:, a:b] for a, b in zip(self.stops, self.stops[1:], strict=False)]
        steps.insert(self.longest, (rest @ whiten)[:, 0].T)
        return steps


class ReducedGaussNewton:
    """The same, at a cost that does not grow with the levels of a class that has no bound.

    Those levels share one Gram matrix. Outside the span of the factor's own rows they do not
    interact with the other modes, and inside it they count as only R levels.
    """

    def __init__(
        self,
        factors: Sequence[Array],
        grams: Sequence[Array],
        block: Block | None = None,
        free: Sequence[Array] | None = None,
    ) -> None:
        self.grams = grams
        self.spans: dict[int, Array] = {}
        factors, grams, free = list(factors), list(grams), None if free is None else list(free)
        classes = level_classes(block, [factor.shape[1] for factor in factors])
        for mode, (factor, class_of) in enumerate(zip(factors, classes, strict=True)):
            if reduced_length(class_of, len(factor)) == len(class_of) or not (
                free is None or free[mode].all()
            ):
                continue
            self.spans[mode], members = _span_by_class(factor, class_of)
            factors[mode] = factor @ self.spans[mode]
            grams[mode] = grams[mode] if grams[mode].ndim == 2 else grams[mode][members]
            if free is not None:
                free[mode] = free[mode][:, members]
            if block is not None and block.masks is not None:
                block = block.masks_at(members, mode)
        self.inside = GaussNewton(factors, grams, block, free)

    def solve(self, descents: Sequence[Array], damping: float) -> list[Array]:
        within = list(descents)
        for mode, span in self.spans.items():
            within[mode] = descents[mode] @ span
        steps = self.inside.solve(within, damping)
        for mode, span in self.spans.items():
            gram = self.grams[mode] * (1 + damping * np.eye(len(steps[mode])))
            outside = descents[mode] - within[mode] @ span.T
            steps[mode] = steps[mode] @ span.T + solve_free(gram, outside, np.zeros_like(outside))
        return steps


def level_classes(block: Block | None, shape: Sequence[int]) -> list[Array]:
    if block is None or block.masks is None:
        return [np.zeros(length, dtype=np.intp) for length in shape]
    return block.classes[1]


def reduced_length(class_of: Array, size: int) -> int:
    """Return how many levels ``ReducedGaussNewton`` makes of these."""
    counts = np.bincount(class_of)
    return int(np.where(counts > _WORTH_REDUCING * size, size, counts).sum())


def _span_by_class(factor: Array, class_of: Array) -> tuple[Array, Array]:
    """Return orthonormal columns that span the rows within each class, and a level for each."""
    size, length = factor.shape
    large = np.bincount(class_of) > _WORTH_REDUCING * size
    members = [np.flatnonzero(~large[class_of])]
    parts = [np.arange(length)[:, None] == members[0]]
    for number in np.flatnonzero(large):
        levels = np.flatnonzero(class_of == number)
        parts.append(np.zeros((length, size)))
        parts[-1][levels] = np.linalg.qr(factor[:, levels].T)[0]
        members.append(levels[:size])
    return np.concatenate(parts, axis=1, dtype=np.float64), np.concatenate(members)


_WORTH_REDUCING = 2  # levels per component
_FLOOR = 1e-200  # keeps a parameter that no cell depends on from making the matrix singular
