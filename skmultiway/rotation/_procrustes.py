"""The matrix that turns orthonormal columns nearest to a target, in which NaN is unspecified."""

import numpy as np
from scipy.linalg import expm

from skmultiway._linalg.mode_products import orthonormal, squared_norm
from skmultiway._linalg.products import polar
from skmultiway._utils import Array

_RANDOM_STARTS = 30  # a partial target has local minima, and reflections lie apart from rotations
_MOST_STEPS = 100
_NEGLIGIBLE = 1e-10  # a curvature or a singular value, for columns of unit length


def orthogonal_turn(basis: Array, target: Array) -> Array:
    """Minimise the squared distance over the specified entries.

    Of equally good turns, the one that is reached from the present axes is kept.
    """
    given, size = ~np.isnan(target), basis.shape[1]
    target = np.where(given, target, 0.0)
    left, values, right = np.linalg.svd(basis.T @ target)
    # The directions that the target leaves open turn as little as they can.
    spare = values <= _NEGLIGIBLE * values[0]
    if spare.any():
        left[:, spare] = left[:, spare] @ polar(right[spare] @ left[:, spare]).T
    if (given == given[:1]).all():  # for whole columns, that is the solution
        return left @ right
    rng, exact = np.random.default_rng(0), 1e-24 * (size + squared_norm(target))
    randoms = (orthonormal(rng.standard_normal((size, size))) for _ in range(_RANDOM_STARTS))
    best, lowest = _descend(basis, target, given, np.eye(size))
    for start in (left @ right, *randoms):
        if lowest <= exact:
            break
        turn, loss = _descend(basis, target, given, start)
        if loss < lowest * (1 - 1e-9):
            best, lowest = turn, loss
    return best


def _descend(basis: Array, target: Array, given: Array, turn: Array) -> tuple[Array, float]:
    """Take Newton steps in the angles of all planes; return the turn and its squared distance."""
    size = len(turn)
    first, second = np.triu_indices(size, 1)
    planes = np.zeros((len(first), size, size))
    planes[np.arange(len(first)), first, second] = 1.0
    planes -= planes.swapaxes(1, 2)
    grams = np.stack([basis[rows].T @ basis[rows] for rows in given.T])

    def errors(turn: Array) -> Array:
        return (basis @ turn - target) * given

    loss = squared_norm(errors(turn))
    for _ in range(_MOST_STEPS if size > 1 else 0):
        gradient = (basis @ turn).T @ errors(turn)
        changes = (turn.T @ grams @ turn @ planes.T).T - planes @ (gradient + gradient.T) / 2
        hessian = changes[:, first, second] - changes[:, second, first]
        values, axes = np.linalg.eigh(hessian)
        # Absolute curvatures lead away from saddles, and flat directions get no step.
        curved = np.abs(values) > _NEGLIGIBLE * np.abs(values).max()
        slopes = (gradient - gradient.T)[first, second] @ axes[:, curved]
        angles = axes[:, curved] @ (-slopes / np.abs(values[curved]))
        angles /= max(1.0, np.linalg.norm(angles))
        while np.linalg.norm(angles) > 1e-13:
            trial = turn @ expm(np.tensordot(angles, planes, 1))
            if (new := squared_norm(errors(trial))) <= loss * (1 + 1e-14):
                break
            angles /= 4
        else:
            break
        turn, loss = trial, new
    return turn, loss


def oblique_turn(basis: Array, target: Array) -> Array:
    """Regress each column's specified entries on the basis, nearest to the orthogonal turn.

    Zeros alone give a column no length, so it has unit length and the least squares in them.
    """
    turn = orthogonal_turn(basis, target)
    for j, wanted in enumerate(target.T):
        given = ~np.isnan(wanted)
        rows, wanted = basis[given], wanted[given]
        # Rows of zeros complete the singular vectors.
        padded = np.vstack([rows, np.zeros_like(turn)])
        left, values, right = np.linalg.svd(padded, full_matrices=False)
        if wanted.any():
            fixed = values > _NEGLIGIBLE
            solved = wanted @ left[: len(rows), fixed] / values[fixed] @ right[fixed]
            turn[:, j] = solved + turn[:, j] @ right[~fixed].T @ right[~fixed]
        else:
            least = right[values <= values[-1] + _NEGLIGIBLE]
            nearest = turn[:, j] @ least.T @ least
            length = np.linalg.norm(nearest)
            turn[:, j] = nearest / length if length > _NEGLIGIBLE else least[0]
    return turn
