"""Missing cells filled by regularised principal components (Josse and Husson, 2012).

The responses take no part, so they cannot leak into the cells that are to predict them.
"""

import numpy as np

from skmultiway._data._block import distinct_rows
from skmultiway._linalg.sketches import singular_vectors
from skmultiway._utils import Array

_MOST_ROUNDS = 30
_SETTLED = 1e-3  # a round's change, as a share of the residuals' length
_LEAST_SHRINKAGE = 1e-9  # it keeps the scores defined in a sample with very few cells


def fill(centred: Array, missing: Array, axes: Array) -> Array:
    """Return the rows with their ``missing`` cells, which hold 0, predicted from the others.

    ``axes`` are orthogonal rows, each as long as the root of the share of signal along it.
    """
    incomplete = np.flatnonzero(missing.any(axis=1))
    if not len(incomplete):
        return centred
    filled = centred.copy()
    first, pattern_of = distinct_rows(np.packbits(missing[incomplete], axis=1))
    for pattern, row in enumerate(incomplete[first]):
        rows, unseen = incomplete[pattern_of == pattern], axes[:, missing[row]]
        scores = np.linalg.solve(np.eye(len(axes)) - unseen @ unseen.T, axes @ centred[rows].T)
        filled[np.ix_(rows, missing[row])] = scores.T @ unseen
    return filled


def complete(rows: Array, missing: Array, size: int) -> tuple[Array, Array, Array]:
    """Return the centred rows without gaps, their mean, and up to ``size`` axes for ``fill``."""
    mean = np.where(missing, 0.0, rows).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    centred = np.where(missing, 0.0, rows - mean)
    for _ in range(_MOST_ROUNDS):
        axes, unexplained = _axes(centred, size)
        if not missing.any():
            break
        filled = fill(np.where(missing, 0.0, centred), missing, axes)
        shift, change = filled.mean(axis=0), np.linalg.norm(filled - centred)
        centred, mean = filled - shift, mean + shift
        if change <= _SETTLED * np.sqrt(unexplained):
            break
    return centred, mean, axes


def _axes(centred: Array, size: int) -> tuple[Array, float]:
    """Return the shrunken principal axes, and the sum of squares that they leave."""
    rank = min(len(centred) - 1, int(centred.any(axis=0).sum()))
    size = max(1, min(size, rank // 2))
    axes = singular_vectors(centred, 1, size).T
    squares = ((centred @ axes.T) ** 2).sum(axis=0)
    unexplained = max(float(np.vdot(centred, centred) - squares.sum()), 0.0)
    noise = unexplained / max(rank - size, 1)
    shares = 1 - np.divide(noise, squares, out=np.ones(len(axes)), where=squares > noise)
    return axes * np.sqrt(np.minimum(shares, 1 - _LEAST_SHRINKAGE))[:, None], unexplained
