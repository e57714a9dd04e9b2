"""The accelerations of a PARAFAC model: their sizes, and the dimension of their span.

``root`` is ``(parameters, P)`` and makes the weighted ``V @ root`` orthonormal. A *face* is the
``(P, P)`` matrix of the accelerations' components along one direction among the cells.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations, pairwise

import numpy as np

from skmultiway._linalg.products import unfold
from skmultiway._linalg.schur import Inverse
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.derivatives.cells import CellDerivatives, runs
from skmultiway.decomposition._parafac.derivatives.sums import (
    layout_of,
    model_changes,
    other_modes,
    second_derivatives,
)
from skmultiway.decomposition._tucker.derivatives import column_space


def householder_signs(top: Array) -> Array:
    """Return the column signs that a Householder QR gives, from the top square of an orthonormal Q.

    Eliminating ``Q - diag(signs)`` meets the same pivots as the reflections do, so the rest of Q
    is not needed.
    """
    top, signs = top.copy(), np.empty(len(top))
    for i in range(len(top)):
        signs[i] = 1.0 if top[i, i] < -1e-12 else -1.0
        top[i + 1 :, i + 1 :] -= np.outer(top[i + 1 :, i] / (top[i, i] - signs[i]), top[i, i + 1 :])
    return signs


def _face_sums(products: Array) -> Array:
    """Return the faces' sums of squares and squared traces, given matrices similar to them."""
    traces = np.einsum("...pp->...", products)
    return np.stack([np.einsum("...pq,...qp->...", products, products), traces**2], axis=-1)


def whole_sums(factors: Sequence[Array], root: Array, weights: Array | None) -> Array:
    """Return the sum of squares and of squared traces over the faces of all cells."""
    layout = layout_of(factors)
    blocks = Inverse(layout, {}, root, np.ones(root.shape[1])).blocks()
    n_cells = math.prod(len(factor) for factor in factors)
    positions = np.arange(n_cells) if weights is None else np.flatnonzero(weights)
    total = np.zeros(2)
    for run in runs(positions, (len(factors) * factors[0].shape[1]) ** 2):
        cells = CellDerivatives(factors, run)
        sums = _face_sums(cells.second() @ cells.gather(blocks))
        total += sums.sum(axis=0) if weights is None else weights.flat[run] @ sums
    return total


def tangent_sums(
    factors: Sequence[Array],
    root: Array,
    weights: Array | None,
    unit_modes: Sequence[int],
    faces: Array | None = None,
) -> tuple[Array, Array]:
    """Return the same sums over the faces of the tangent plane, and fill in ``faces`` if given.

    The first pair has the loadings move along straight lines. The second, like ``faces``, has
    the columns of ``unit_modes`` move on the unit sphere.
    """
    size, stops = factors[0].shape[1], np.cumsum([0, *map(len, factors)])
    levels = [slice(a, b) for a, b in pairwise(stops)]
    pairs = layout_of(factors).pairs
    # Components do not mix in a second derivative, so it is block diagonal in this order.
    stacked = np.ascontiguousarray(root.reshape(stops[-1], size, -1).swapaxes(0, 1))
    flat = stacked.reshape(len(root), -1)
    inverse = (flat @ flat.T).reshape(size, stops[-1], -1)
    on_sphere = np.repeat([mode in unit_modes for mode in range(len(factors))], np.diff(stops))
    straight, bent = np.zeros(2), np.zeros(2)
    for face, step in enumerate(root.T):
        direction = model_changes(factors, step[None], 1)[0]
        if weights is not None:
            direction *= weights
        second = np.zeros((size, stops[-1], stops[-1]))
        for m, n in pairs:
            block = second_derivatives(factors, direction, m, n)
            second[:, levels[m], levels[n]] = block.transpose(2, 0, 1)
            second[:, levels[n], levels[m]] = block.transpose(2, 1, 0)
        product = second @ inverse
        sums = _face_sums(product.reshape(len(root), -1))
        straight += sums
        if unit_modes:  # a step along the sphere also shortens the column's own component
            along = np.einsum(
                "ar,rab,br->r", factors[0], second[:, levels[0], levels[1]], factors[1]
            )
            inward = np.outer(along, on_sphere)
            np.einsum("rtt->rt", second)[:] -= inward
            product -= inward[:, :, None] * inverse
            sums = _face_sums(product.reshape(len(root), -1))
        bent += sums
        if faces is not None:
            faces[face] = flat.T @ (second @ stacked).reshape(flat.shape)
    return straight, bent


def complete_span(factors: Sequence[Array]) -> int:
    """Return the rank of the velocities and accelerations of a complete, unbounded three-way model.

    They reach every array but those at right angles to the factors in all three modes.
    """
    units = [factor / np.linalg.norm(factor, axis=0) for factor in factors]
    outside = (len(unit) - column_space(unit).shape[1] for unit in units)
    return math.prod(map(len, factors)) - math.prod(outside)


def span_numbers(factors: Sequence[Array]) -> int:
    """Return how many numbers ``observed_span`` holds at once."""
    lengths, size = sorted(map(len, factors))[:-1], factors[0].shape[1]
    shared = size * sum(a * b for a, b in combinations(lengths, 2))
    return 4 * math.prod(lengths) * (shared + size * sum(lengths)) + 4 * shared**2


def observed_span(factors: Sequence[Array], moving: Sequence[Array], used: Array) -> int:
    """Return that rank in general: over the ``used`` cells, for the ``moving`` loadings.

    The span is that of the second derivatives in each two loadings of a component. Those that
    involve the longest mode lie within one slab each, and are eliminated slab by slab.
    """
    longest = layout_of(factors).longest
    others = other_modes(len(factors), longest)
    rest, rest_moving = [factors[m] for m in others], [moving[m] for m in others]
    own, own_components = _derivative_columns(rest, rest_moving, 1)
    shared, components = _derivative_columns(rest, rest_moving, 2)
    kinds = np.hstack([moving[longest], unfold(used, longest)])
    kinds, kind_of = np.unique(kinds, axis=0, return_inverse=True)
    gram, lengths, rank = np.zeros((len(components),) * 2), np.zeros(len(components)), 0
    for kind, (free, seen) in enumerate(zip(*np.hsplit(kinds, [rest[0].shape[1]]), strict=True)):
        if not (free.any() and seen.any()):
            continue
        loadings = factors[longest][kind_of.ravel() == kind]
        columns, slab = own[seen][:, free[own_components]], shared[seen]
        basis = column_space(columns / np.fmax(np.linalg.norm(columns, axis=0), 1e-150))
        rank += len(loadings) * basis.shape[1]
        moments = (loadings.T @ loadings)[np.ix_(components, components)]
        lengths += moments.diagonal() * (slab**2).sum(axis=0)
        slab -= basis @ (basis.T @ slab)
        gram += moments * (slab.T @ slab)
    units = np.fmax(np.sqrt(lengths), 1e-150)
    return rank + int((np.linalg.eigvalsh(gram / units / units[:, None]) > 1e-12).sum())


def _derivative_columns(
    factors: Sequence[Array], moving: Sequence[Array], order: int
) -> tuple[Array, Array]:
    """Return the derivatives of one order, a column each, and the component of each column."""
    columns: list[Array] = [np.zeros((math.prod(map(len, factors)), 0))]
    components = []
    for opened in combinations(range(len(factors)), order):
        for r in range(factors[0].shape[1]):
            sides: list[Array] = [
                np.eye(len(factor))[:, moving[mode][:, r]] if mode in opened else factor[:, [r]]
                for mode, factor in enumerate(factors)
            ]
            columns.append(reduce(np.kron, sides))
            components += [r] * columns[-1].shape[1]
    return np.hstack(columns), np.array(components, dtype=np.intp)
