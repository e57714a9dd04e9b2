"""Sums over all cells of the derivatives of a PARAFAC model, in closed form.

V has a row per cell and a column per loading, and is never formed. Factors are ``(levels, R)``
without NaN. Weights are 0 in missing cells, and ``None`` if all are 1.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from skmultiway._data import Block
from skmultiway._linalg.products import khatri_rao, pair_indices, pair_products
from skmultiway._linalg.schur import BlockMatrix, Inverse, Layout, whiteners
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.equations import BlockEquations
from skmultiway.decomposition._parafac.gauss_newton import cross_block


def layout_of(factors: Sequence[Array]) -> Layout:
    return Layout([factor.shape for factor in factors])


def other_modes(n_modes: int, *modes: int) -> list[int]:
    return [mode for mode in range(n_modes) if mode not in modes]


def products(rows: Sequence[Array], *skipped: int) -> Array:
    """Return the Khatri-Rao product of the ``(n, levels)`` rows of all modes but ``skipped``."""
    rest = [rows[mode] for mode in other_modes(len(rows), *skipped)]
    return khatri_rao(rest) if rest else np.ones((len(rows[0]), 1))


def weighted_equations(values: Array, weights: Array | None) -> BlockEquations:
    """Return the normal equations of ``values``, which are already multiplied by the weights."""
    if weights is None:
        return BlockEquations(Block(values), 0.0)
    return BlockEquations(Block(values, weights, np.arange(len(weights)), weighted=True), 0.0)


def level_equations(
    factors: Sequence[Array], values: Array, weights: Array | None
) -> tuple[list[Array], Array]:
    """Return the blocks on the diagonal of ``V' diag(weights) V``, and ``V' values``."""
    equations = weighted_equations(values, weights).at([factor.T[None] for factor in factors])
    pulls = [rhs[0].T for _, rhs in equations]
    return [gram[0] for gram, _ in equations], layout_of(factors).join(pulls)


def normal_equations(
    factors: Sequence[Array], values: Array, weights: Array | None
) -> tuple[BlockMatrix, Array]:
    """Return ``V' diag(weights) V`` and ``V' values``."""
    grams, pull = level_equations(factors, values, weights)
    rows, block = [factor.T for factor in factors], weighted_equations(values, weights).block
    matrix = BlockMatrix.build(layout_of(factors), grams, lambda *p: cross_block(rows, block, *p))
    return matrix, pull


def complete_inverse(factors: Sequence[Array], normals: Array) -> Inverse:
    """Return the inverse of V'V for complete data, at a cost that is linear in the levels.

    Outside the span of its own factor, a mode interacts with no other, and all its levels share
    one Gram matrix. Inside, the model has R levels per mode. ``normals`` must lie inside.
    """
    layout, modes = layout_of(factors), range(len(factors))
    spans, small = zip(*map(np.linalg.qr, factors), strict=True)
    matrix = normal_equations(small, np.zeros([len(factor) for factor in small]), None)[0]
    parts = zip(spans, layout.split(normals.T), strict=True)
    inside = matrix.invert(normals=matrix.layout.join([q.T @ part for q, part in parts]).T)
    parts = zip(spans, matrix.layout.split(inside.root.T), strict=True)
    roots, local = [layout.join([q @ part for q, part in parts]).T], {}
    for mode in modes:
        whiten = whiteners(matrix.own[mode][:1])[0]
        local[mode] = (whiten.T @ whiten)[None]
        if mode not in inside.local:  # take back what `local` adds inside the span
            roots.append(np.zeros((layout.size, small[mode].size)))
            roots[-1][layout.slices[mode]] = np.kron(spans[mode], whiten.T)
    root = np.hstack(roots)
    signs = np.concatenate([inside.signs, -np.ones(root.shape[1] - len(inside.signs))])
    return Inverse(layout, local, root, signs)


def quadratic_forms(factors: Sequence[Array], matrix: BlockMatrix) -> Array:
    """Return ``v' matrix v`` for the row ``v`` of V of each cell, as an N-way array."""
    n_modes, size = len(factors), factors[0].shape[1]
    first, second, _ = pair_indices(size)
    pairs = [pair_products(factor.T) for factor in factors]
    forms = np.zeros([len(factor) for factor in factors])
    for m, n in matrix.layout.pairs:
        terms = matrix.cross[m, n].swapaxes(1, 2) * (2 * factors[n][None, :, :, None])
        terms *= factors[m][:, None, None, :]
        terms = terms[..., first, second] + terms[..., second, first]
        # A mode's own block needs no product of its own: it rides with one of the mode's pairs.
        if m == 0:
            terms += 2 * matrix.own[n][:, first, second] * pairs[m].T[:, None]
        if n == 1:
            terms += 2 * matrix.own[m][:, None, first, second] * pairs[n].T
        terms[..., first == second] /= 2
        view = forms.transpose(m, n, *other_modes(n_modes, m, n))
        view += (terms.reshape(-1, len(first)) @ products(pairs, m, n)).reshape(view.shape)
    return forms


def second_derivatives(factors: Sequence[Array], values: Array, row: int, column: int) -> Array:
    """Return the sum over cells of value times second derivative, ``(levels, levels, R)``.

    Only loadings of one component in two different modes have a second derivative.
    """
    moved = values.transpose(row, column, *other_modes(len(factors), row, column))
    rest = products([factor.T for factor in factors], row, column)
    return (moved.reshape(-1, rest.shape[1]) @ rest.T).reshape(*moved.shape[:2], -1)


def hessian(factors: Sequence[Array], residuals: Array, weights: Array | None) -> BlockMatrix:
    """Return half the Hessian of the loss: V'V less the residuals times second derivatives."""
    values = residuals if weights is None else residuals * weights
    matrix = normal_equations(factors, values, weights)[0]
    for pair, block in matrix.cross.items():
        np.einsum("arbr->abr", block)[:] -= second_derivatives(factors, values, *pair)
    return matrix


def model_changes(factors: Sequence[Array], steps: Array, order: int) -> Array:
    """Return the terms of this order in the change of the model, ``(n, *shape)``.

    ``steps`` are ``(n, parameters)``. Order 1 gives ``V step``.
    """
    changes = np.zeros((len(steps), *(len(factor) for factor in factors)))
    longest = layout_of(factors).longest
    view = np.moveaxis(changes, 1 + longest, 1)
    for rows in _terms(factors, steps, order):
        view += (rows[longest].swapaxes(1, 2) @ products(rows, longest)).reshape(view.shape)
    return changes


def second_order_pulls(factors: Sequence[Array], steps: Array, weights: Array | None) -> Array:
    """Return ``V' diag(weights)`` times the second-order change of each step."""
    layout, rows = layout_of(factors), [factor.T for factor in factors]
    pulls = np.zeros(steps.shape)
    if weights is None:  # sums over all cells factor into inner products of columns
        for term in _terms(factors, steps, 2):
            inner = [part @ factor for part, factor in zip(term, factors, strict=True)]
            for mode, pull in enumerate(layout.split(pulls)):
                rest = reduce(np.multiply, inner[:mode] + inner[mode + 1 :])
                pull += term[mode].swapaxes(1, 2) @ rest
        return pulls
    changes = model_changes(factors, steps, 2) * weights
    for mode, pull in enumerate(layout.split(pulls)):
        slabs = np.moveaxis(changes, 1 + mode, 1).reshape(*pull.shape[:2], -1)
        pull += slabs @ products(rows, mode).T
    return pulls


def _terms(factors: Sequence[Array], steps: Array, order: int) -> list[list[Array]]:
    """Return the ``(n, R, levels)`` factors with steps in place of each one or two of them."""
    layout = layout_of(factors)
    moved = [step.swapaxes(1, 2) for step in layout.split(steps)]
    still = [np.broadcast_to(f.T, step.shape) for f, step in zip(factors, moved, strict=True)]
    modes = range(len(factors))
    chosen: Sequence[tuple[int, ...]] = layout.pairs if order == 2 else [(m,) for m in modes]
    return [[moved[m] if m in some else still[m] for m in modes] for some in chosen]
