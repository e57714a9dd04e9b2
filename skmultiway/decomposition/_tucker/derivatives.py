"""The leverages of the cells in a Tucker model. V is never formed."""

import math
from functools import reduce

import numpy as np

from skmultiway._linalg.mode_products import Factors, expand, project, reduced_modes, without
from skmultiway._linalg.products import unfold
from skmultiway._linalg.schur import BlockMatrix, Layout, column_space, other_modes
from skmultiway._utils import Array
from skmultiway.decomposition._training import Training

_NEGLIGIBLE = 1e-7  # an entry of the core, relative to the largest


def leverages(core: Array, factors: Factors, training: Training) -> Array:
    """Return the leverages of the cells, given a core and orthonormal factors with no NaN."""
    weights, reduced = training.weights, reduced_modes(factors)
    if weights is None:
        return _complete_leverages(core, factors)
    # The core is the last group, with a level for each combination of unreduced levels.
    sizes = [core.shape[mode] for mode in reduced]
    loadings = [factor for factor in factors if factor is not None]
    groups = [*(f.shape for f in loadings), (core.size // math.prod(sizes), math.prod(sizes))]
    training.check_leverage_memory(6 * Layout(groups).matrix_numbers)
    order = reduced + other_modes(core.ndim, *reduced)
    model = _Derivatives(core.transpose(order).reshape(*sizes, -1), loadings, Layout(groups))
    moved = weights.transpose(order)
    merged = np.ascontiguousarray(moved).reshape(model.shape)
    forms = model.quadratic_forms(model.normal_matrix(merged).invert().blocks())
    return forms.reshape(moved.shape).transpose(np.argsort(order)) * weights


def _complete_leverages(core: Array, factors: Factors) -> Array:
    """Return the leverages if no cell is missing.

    The tangent space is then a sum of orthogonal parts: the changes of the core, and for each mode
    the changes of its factor that leave the factor's span.
    """
    inside = [
        np.ones(n) if f is None else (f**2).sum(1) for n, f in zip(core.shape, factors, strict=True)
    ]
    leverages = reduce(np.multiply.outer, inside)
    for mode in reduced_modes(factors):
        patterns = column_space(unfold(expand(core, without(factors, mode)), mode).T)
        view = np.moveaxis(leverages, mode, 0)
        view += np.outer(1 - inside[mode], (patterns**2).sum(axis=1)).reshape(view.shape)
    return leverages


class _Derivatives:
    """A model whose unreduced modes are merged into one last mode, of length 1 if it has none.

    The parameters of that mode's levels are their slabs of the core, so all groups are alike: a
    cell's derivatives are a column of its group's design, whatever its level in that group.
    """

    def __init__(self, core: Array, factors: list[Array], layout: Layout) -> None:
        self.layout, self.last = layout, len(factors)
        self.shape = [levels for levels, _ in layout.shapes]
        self.factors: Factors = [*factors, None]
        self.sizes = core.shape[:-1]
        core = np.where(np.abs(core) > _NEGLIGIBLE * np.abs(core).max(), core, 0.0)
        # Each has the array's shape, but with components in place of its own mode's levels.
        self.designs = [expand(core, without(self.factors, m)) for m in range(self.last)]

    def normal_matrix(self, weights: Array) -> BlockMatrix:
        own = []
        for mode, design in enumerate(self.designs):
            rows, slabs = unfold(design, mode), unfold(weights, mode)
            own.append(np.stack([slabs @ (row * rows).T for row in rows], axis=1))
        moments = project(weights, self._pairs()).reshape(*np.repeat(self.sizes, 2), -1)
        size = math.prod(self.sizes)
        own.append(moments.transpose(self._unpaired()).reshape(-1, size, size))
        return BlockMatrix.build(self.layout, own, lambda m, n: self._cross(weights, m, n))

    def _cross(self, weights: Array, m: int, n: int) -> Array:
        block = np.empty((*self.layout.shapes[m], *self.layout.shapes[n]))
        for component in range(self.sizes[m]):
            values = weights * self.designs[m].take([component], axis=m)
            if n < self.last:
                design = _pair(self.designs[n], m, n)
                block[:, component] = _pair(values, m, n) @ design.swapaxes(1, 2)
            else:
                spread = self._spread(m) * project(values, without(self.factors, m))[..., None]
                # (components with levels in m, levels of n, components of m) to the block's order
                ordered = np.moveaxis(spread.swapaxes(m, -1), [-1, -2], [0, 1])
                block[:, component] = ordered.reshape(len(block), *self.layout.shapes[n])
        return block

    def quadratic_forms(self, matrix: BlockMatrix) -> Array:
        """Return ``v' matrix v`` for each cell's row of V: ``normal_matrix``, transposed."""
        own = matrix.own[self.last].reshape(-1, *self.sizes, *self.sizes)
        paired = own.transpose(np.argsort(self._unpaired()))
        forms = expand(paired.reshape(*np.square(self.sizes), -1), self._pairs())
        for mode, design in enumerate(self.designs):
            rows, view = unfold(design, mode), np.moveaxis(forms, mode, 0)
            for component, row in enumerate(rows):
                view += (matrix.own[mode][:, component] @ (row * rows)).reshape(view.shape)
        for (m, n), block in matrix.cross.items():
            for component in range(self.sizes[m]):
                design = self.designs[m].take([component], axis=m)
                forms += 2 * design * self._combine(block[:, component], m, n)
        return forms

    def _combine(self, coefficients: Array, m: int, n: int) -> Array:
        """Combine the derivatives of group ``n``, given ``(levels of m, levels of n, size)``."""
        if n < self.last:
            rest = [self.shape[mode] for mode in other_modes(len(self.shape), m, n)]
            combined = coefficients @ _pair(self.designs[n], m, n)
            return np.moveaxis(combined.reshape(*combined.shape[:2], *rest), [0, 1], [m, n])
        cores = coefficients.reshape(*coefficients.shape[:2], *self.sizes)
        spread = np.moveaxis(cores, [0, 1], [-1, -2]).swapaxes(m, -1)
        return expand((spread * self._spread(m)).sum(axis=-1), without(self.factors, m))

    def _spread(self, mode: int) -> Array:
        """Return a factor with its levels along ``mode`` and its components on an added axis."""
        return np.expand_dims(np.asarray(self.factors[mode]), other_modes(self.last + 1, mode))

    def _pairs(self) -> Factors:
        """Return the products of each two columns, in both orders."""
        return [
            f if f is None else (f[:, :, None] * f[:, None, :]).reshape(len(f), -1)
            for f in self.factors
        ]

    def _unpaired(self) -> list[int]:
        """Return the order of axes from ``(p, p', q, q', level)`` to ``(level, p, q, p', q')``."""
        stop = 2 * self.last
        return [stop, *range(0, stop, 2), *range(1, stop, 2)]


def _pair(array: Array, first: int, second: int) -> Array:
    """Return the array with two modes in front, and the others merged behind them."""
    moved = np.moveaxis(array, [first, second], [0, 1])
    return moved.reshape(*moved.shape[:2], -1)
