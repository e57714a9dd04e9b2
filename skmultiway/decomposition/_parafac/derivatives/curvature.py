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
from scipy.linalg import qr, solve_triangular

from skmultiway._linalg.products import unfold
from skmultiway._linalg.schur import Inverse, column_space, other_modes
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.derivatives.cells import CellDerivatives
from skmultiway.decomposition._parafac.derivatives.parameterization import Parameterization
from skmultiway.exceptions import MultiwayError

_SINGULAR = 1e-6  # a pivot of the Cholesky factor of a matrix with a unit diagonal


def accelerations(
    model: Parameterization, full: bool
) -> tuple[Array, Array, Array | None, int | None]:
    """Return what ``Derivatives.accelerations`` describes."""
    size, check_memory = model.n_parameters, model.training.check_memory
    closed = len(model.shape) == 3 and model.is_plain
    numbers, request = 8 * model.layout.size**2, f"curvature for {size} parameters"
    check_memory(numbers, request, "Fit a part of the array")
    if full:
        numbers += size**3 + (0 if closed else _span_numbers(model.factors))
        check_memory(numbers, request, "Pass full=False for the RMS measures alone")
    root, faces = _orthonormalizer(model), np.empty((size,) * 3) if full else None
    straight, tangent = _tangent_sums(model, root, faces)
    normal = np.maximum(_whole_sums(model, root) - straight, 0.0)
    span = _complete_span(model.factors) if closed else _observed_span(model) if full else None
    return tangent, normal, faces, span


def intrinsic_faces(model: Parameterization, n_faces: int) -> Array:
    """Return the faces outside the tangent plane, whose span has this dimension.

    The basis is that of a pivoted QR of the accelerations, less their tangent parts.
    """
    size, in_loss = model.n_parameters, np.flatnonzero(model.training.in_loss)
    n_columns = len(model.rows[0]) * sum(a * b for a, b in combinations(model.shape, 2))
    model.training.check_memory(
        4 * math.prod(model.shape) * (n_columns + size) + (n_faces + size) * size**2,
        f"The intrinsic curvature array of shape {(n_faces, size, size)}",
        "Use its intrinsic_norm and rms_intrinsic, fit a part of the array",
    )
    root, cells = _orthonormalizer(model), CellDerivatives(model, in_loss)
    roots = np.sqrt(model.weighted(np.ones(model.shape))).reshape(-1, 1)[in_loss]
    tangent = roots * (cells.spread(cells.first()) @ root)
    columns = _derivative_columns(model.factors, model.layout.split(model.unbound), 2)[0][in_loss]
    columns *= roots
    columns /= np.fmax(np.linalg.norm(columns, axis=0), 1e-150)
    columns -= tangent @ (tangent.T @ columns)
    basis = qr(columns, overwrite_a=True, mode="economic", pivoting=True)[0][:, :n_faces]
    stacked = _by_component(model, root)
    faces, direction = np.empty((n_faces, size, size)), np.zeros(model.shape)
    for face, column in zip(faces, (roots * basis).T, strict=True):
        direction.flat[in_loss] = column
        face[:] = _face(_second_derivatives(model, direction), stacked)
    return faces


def _directions(model: Parameterization) -> Array:
    """Return how all loadings move with each free one, in the order mode, component, level."""
    layout, normals = model.layout, model.normals() * model.unbound[:, None]
    order = np.concatenate([index.T.ravel() for index in layout.split(np.arange(layout.size))])
    normals = normals[:, normals.any(axis=0)]
    pivots = np.abs(normals).argmax(axis=0)
    free = order[model.unbound[order] & ~np.isin(order, pivots)]
    directions = np.eye(layout.size)[:, free]
    directions[pivots] = -(normals[free] / normals[pivots, np.arange(len(pivots))]).T
    return directions


def _orthonormalizer(model: Parameterization) -> Array:
    """Return the steps that move the model along the columns of Q, where V = QR."""
    directions = _directions(model)
    gram = directions.T @ (model.normal_matrix(model.weights) @ directions)
    lengths = np.fmax(np.sqrt(np.abs(gram.diagonal())), 1e-150)
    try:
        lower = np.linalg.cholesky(gram / lengths / lengths[:, None])
    except np.linalg.LinAlgError:
        lower = np.zeros((1, 1))
    if lower.diagonal().min() < _SINGULAR:
        raise MultiwayError(
            "The curvature is unbounded, because V'V is singular: the cells do not determine all "
            "parameters, as with a surplus or zero component, or only two modes. Use fewer "
            "components."
        )
    root = solve_triangular(lower, (directions / lengths).T, lower=True).T
    cells = CellDerivatives(model, np.flatnonzero(model.training.in_loss)[: len(gram)])
    top = cells.spread(cells.first()) @ root
    if model.weights is not None:
        top *= np.sqrt(model.weights.flat[cells.positions])[:, None]
    return root * _householder_signs(top)


def _householder_signs(top: Array) -> Array:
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


def _whole_sums(model: Parameterization, root: Array) -> Array:
    """Return the sum of squares and of squared traces over the faces of all cells."""
    blocks = Inverse(model.layout, {}, root, np.ones(root.shape[1])).blocks()
    total, weights = np.zeros(2), model.weights
    for cells in model.cells(np.flatnonzero(model.training.in_loss)):
        sums = _face_sums(cells.second() @ cells.gather(blocks))
        total += sums.sum(axis=0) if weights is None else weights.flat[cells.positions] @ sums
    return total


def _by_component(model: Parameterization, root: Array) -> Array:
    """Return ``root`` as ``(R, all levels, P)``: components do not mix in a second derivative."""
    return np.ascontiguousarray(root.reshape(sum(model.shape), -1, root.shape[1]).swapaxes(0, 1))


def _levels(model: Parameterization) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(np.cumsum([0, *model.shape]))]


def _second_derivatives(model: Parameterization, direction: Array) -> Array:
    """Return their sums along a weighted direction among the cells, ``(R, levels, levels)``."""
    levels, n_levels = _levels(model), sum(model.shape)
    second = np.zeros((len(model.rows[0]), n_levels, n_levels))
    for m, n in model.layout.pairs:
        block = model.second_derivatives(direction, m, n)
        second[:, levels[m], levels[n]] = block.transpose(2, 0, 1)
        second[:, levels[n], levels[m]] = block.transpose(2, 1, 0)
    return second


def _face(second: Array, stacked: Array) -> Array:
    size = stacked.shape[2]
    return stacked.reshape(-1, size).T @ (second @ stacked).reshape(-1, size)


def _tangent_sums(model: Parameterization, root: Array, faces: Array | None) -> tuple[Array, Array]:
    """Return the same sums over the faces of the tangent plane, and fill in ``faces`` if given.

    The first pair has the loadings move along straight lines. The second, like ``faces``, has
    columns of unit length move on the unit sphere.
    """
    factors, levels, stacked = model.factors, _levels(model), _by_component(model, root)
    flat = stacked.reshape(len(root), -1)
    inverse = (flat @ flat.T).reshape(*stacked.shape[:2], -1)
    on_sphere = np.arange(sum(model.shape)) >= model.shape[0]
    straight, bent, product = np.zeros(2), np.zeros(2), np.empty(inverse.shape)
    for face, step in enumerate(root.T):
        second = _second_derivatives(model, model.weighted(model.model_change(step, 1)))
        for own in levels:  # a mode has no second derivative with itself
            before, after = slice(own.start), slice(own.stop, None)
            np.matmul(second[:, own, before], inverse[:, before], out=product[:, own])
            product[:, own] += second[:, own, after] @ inverse[:, after]
        sums = _face_sums(product.reshape(len(root), -1))
        straight += sums
        if model.unit_length:  # a step along the sphere also shortens the column's own component
            block = second[:, levels[0], levels[1]]
            inward = np.outer(np.einsum("ar,rab,br->r", factors[0], block, factors[1]), on_sphere)
            np.einsum("rtt->rt", second)[:] -= inward
            product -= inward[:, :, None] * inverse
            sums = _face_sums(product.reshape(len(root), -1))
        bent += sums
        if faces is not None:
            faces[face] = _face(second, stacked)
    return straight, bent


def _complete_span(factors: Sequence[Array]) -> int:
    """Return the rank of the velocities and accelerations of a complete, unbounded three-way model.

    They reach every array but those at right angles to the factors in all three modes.
    """
    units = [factor / np.linalg.norm(factor, axis=0) for factor in factors]
    outside = (len(unit) - column_space(unit).shape[1] for unit in units)
    return math.prod(map(len, factors)) - math.prod(outside)


def _span_numbers(factors: Sequence[Array]) -> int:
    """Return how many numbers ``_observed_span`` holds at once."""
    lengths, size = sorted(map(len, factors))[:-1], factors[0].shape[1]
    shared = size * sum(a * b for a, b in combinations(lengths, 2))
    return 4 * math.prod(lengths) * (shared + size * sum(lengths)) + 4 * shared**2


def _observed_span(model: Parameterization) -> int:
    """Return that rank in general: over the cells in the loss, for the loadings that move.

    The span is that of the second derivatives in each two loadings of a component. Those that
    involve the longest mode lie within one slab each, and are eliminated slab by slab.
    """
    factors, longest = model.factors, model.layout.longest
    moving = model.layout.split(model.unbound)
    others = other_modes(len(factors), longest)
    rest, rest_moving = [factors[m] for m in others], [moving[m] for m in others]
    own, own_components = _derivative_columns(rest, rest_moving, 1)
    shared, components = _derivative_columns(rest, rest_moving, 2)
    kinds = np.hstack([moving[longest], unfold(model.training.in_loss, longest)])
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
