"""Sums over all cells of the derivatives of a PARAFAC model, in closed form.

V has a row per cell and a column per loading, and is never formed. Factors are ``(levels, R)``
without NaN. Weights are 0 in missing cells, and ``None`` if all are 1.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from skmultiway._data import Block, Observed
from skmultiway._linalg.products import khatri_rao, pair_indices, pair_products, parafac_array
from skmultiway._linalg.schur import BlockMatrix, Inverse, Layout, other_modes, whiteners
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.gauss_newton import cross_block


def products(rows: Sequence[Array], *skipped: int) -> Array:
    """Return the Khatri-Rao product of the ``(n, levels)`` rows of all modes but ``skipped``."""
    rest = [rows[mode] for mode in other_modes(len(rows), *skipped)]
    return khatri_rao(rest) if rest else np.ones((len(rows[0]), 1))


class Jacobian:
    """V at these factors, and the second derivatives there."""

    def __init__(self, factors: Sequence[Array], weights: Array | None = None) -> None:
        self.factors, self.weights = list(factors), weights  # the weights are those of the loss
        self.rows = [factor.T for factor in factors]
        self.layout = Layout([factor.shape for factor in factors])
        self.shape = tuple(map(len, factors))

    def _equations(self, block: Block) -> list[tuple[Array, Array]]:
        """Return each mode's Gram matrices, and its ``(levels, R)`` part of ``V' values``."""
        equations = Equations(Observed(self.shape, block)).at(self.rows)
        return [(gram, rhs.T) for gram, rhs in equations]

    def _block(self, weights: Array | None) -> Block:
        if weights is None:
            return Block(np.zeros(self.shape))
        return Block(weights, weights, np.arange(len(weights)), weighted=True)

    def gradient(self, values: Array) -> Array:
        return self.layout.join([part for _, part in self._equations(Block(values))])

    def grams(self, weights: Array | None) -> list[Array]:
        """Return the blocks on the diagonal of ``V' diag(weights) V``."""
        return [gram for gram, _ in self._equations(self._block(weights))]

    def normal_matrix(self, weights: Array | None) -> BlockMatrix:
        grams, block = self.grams(weights), self._block(weights)
        return BlockMatrix.build(self.layout, grams, lambda *p: cross_block(self.rows, block, *p))

    def complete_inverse(self, normals: Array) -> Inverse:
        """Return the inverse of V'V for complete data, at a cost that is linear in the levels.

        Outside the span of its own factor, a mode interacts with no other, and all its levels share
        one Gram matrix. Inside, the model has R levels per mode. ``normals`` must lie inside.
        """
        layout = self.layout
        spans, small = zip(*map(np.linalg.qr, self.factors), strict=True)
        matrix = Jacobian(small).normal_matrix(None)
        parts = zip(spans, layout.split(normals.T), strict=True)
        inside = matrix.invert(normals=matrix.layout.join([q.T @ part for q, part in parts]).T)
        parts = zip(spans, matrix.layout.split(inside.root.T), strict=True)
        roots, local = [layout.join([q @ part for q, part in parts]).T], {}
        for mode, span in enumerate(spans):
            whiten = whiteners(matrix.own[mode][:1])[0]
            local[mode] = (whiten.T @ whiten)[None]
            if mode not in inside.local:  # take back what `local` adds inside the span
                roots.append(np.zeros((layout.size, small[mode].size)))
                roots[-1][layout.slices[mode]] = np.kron(span, whiten.T)
        root = np.hstack(roots)
        signs = np.concatenate([inside.signs, -np.ones(root.shape[1] - len(inside.signs))])
        return Inverse(layout, local, root, signs)

    def quadratic_forms(self, matrix: BlockMatrix) -> Array:
        """Return ``v' matrix v`` for the row ``v`` of V of each cell, as an N-way array."""
        first, second, _ = pair_indices(len(self.rows[0]))
        pairs, forms = list(map(pair_products, self.rows)), np.zeros(self.shape)
        for m, n in self.layout.pairs:
            terms = matrix.cross[m, n].swapaxes(1, 2) * (2 * self.factors[n][None, :, :, None])
            terms *= self.factors[m][:, None, None, :]
            terms = terms[..., first, second] + terms[..., second, first]
            # A mode's own block needs no product of its own: it joins one of the mode's pairs.
            if m == 0:
                terms += 2 * matrix.own[n][:, first, second] * pairs[m].T[:, None]
            if n == 1:
                terms += 2 * matrix.own[m][:, None, first, second] * pairs[n].T
            terms[..., first == second] /= 2
            view = np.moveaxis(forms, (m, n), (0, 1))
            view += (terms.reshape(-1, len(first)) @ products(pairs, m, n)).reshape(view.shape)
        return forms

    def second_derivatives(self, values: Array, row: int, column: int) -> Array:
        """Return the sum over cells of value times second derivative, ``(levels, levels, R)``.

        Only loadings of one component in two different modes have a second derivative.
        """
        moved, rest = np.moveaxis(values, (row, column), (0, 1)), products(self.rows, row, column)
        return (moved.reshape(-1, rest.shape[1]) @ rest.T).reshape(*moved.shape[:2], -1)

    def weighted(self, array: Array) -> Array:
        return array if self.weights is None else array * self.weights

    def model_change(self, step: Array, order: int) -> Array:
        """Return the terms of this order in the change of the array. Order 1 gives ``V step``."""
        return parafac_array(list(map(np.hstack, zip(*self._terms(step, order), strict=True))))

    def second_order_gradients(self, steps: Array) -> Array:
        if self.weights is not None:
            return np.array([self.gradient(self.weighted(self.model_change(s, 2))) for s in steps])
        gradients = np.zeros(steps.shape)
        for term in self._terms(steps, 2):  # sums over all cells factor into inner products
            inner = [part.swapaxes(-1, -2) @ f for part, f in zip(term, self.factors, strict=True)]
            for mode, gradient in enumerate(self.layout.split(gradients)):
                gradient += term[mode] @ reduce(np.multiply, inner[:mode] + inner[mode + 1 :])
        return gradients

    def _terms(self, steps: Array, order: int) -> list[list[Array]]:
        """Return the factors with steps in place of each one, or each two, of them."""
        moved = self.layout.split(steps)
        chosen = combinations(range(len(moved)), order)
        return [
            [moved[m] if m in some else f for m, f in enumerate(self.factors)] for some in chosen
        ]
