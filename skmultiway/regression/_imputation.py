"""Missing cells filled by regularised principal components (Josse and Husson, 2012).

The responses take no part, so they cannot leak into the cells that are to predict them.
"""

from collections.abc import Iterator

import numpy as np

from skmultiway._data._block import distinct_rows
from skmultiway._linalg.products import unit_columns
from skmultiway._linalg.sketches import singular_vectors
from skmultiway._utils import Array, Finding

_MOST_ROUNDS = 200
_SETTLED = 1e-3  # a round's change, as a share of the residuals' length
_GOOD_ENOUGH = 1e-2  # the same after the last round; surplus axes drift on, and do no harm
# The residuals count as at least this share of the sum of squares. In exact data, a surplus axis
# would otherwise fit the errors of the estimates. It also keeps the scores of any sample defined.
_LEAST_NOISE = 1e-6


def fill(centred: Array, missing: Array, axes: Array) -> Array:
    """Return the rows with their ``missing`` cells, which hold 0, predicted from the others.

    ``axes`` are orthogonal rows, each as long as the root of the share of signal along it.
    """
    if not missing.any():
        return centred
    filled = centred.copy()
    for rows, gaps in _rows_by_gaps(missing):
        unseen = axes[:, gaps]
        scores = np.linalg.solve(np.eye(len(axes)) - unseen @ unseen.T, axes @ centred[rows].T)
        filled[np.ix_(rows, gaps)] = scores.T @ unseen
    return filled


def lost_shares(missing: Array, axes: Array, coefficients: Array) -> Array:
    """Return, for each row, the share of a prediction's variance that ``fill`` cannot restore.

    ``coefficients`` have a row per response, and the worst counts. The axes, each at the size
    that the signal has along it, stand in for typical samples.
    """
    lost = np.zeros(len(missing))
    if not missing.any():
        return lost
    # With a share s of signal, an axis has the squared length s, and its signal s / (1 - s).
    shares = (axes**2).sum(axis=1)
    sizes = 1 / np.sqrt(1 - shares)[:, None]
    coefficients = unit_columns(coefficients.T)[0]
    variances = ((sizes * (axes @ coefficients)) ** 2).sum(axis=0)
    for rows, gaps in _rows_by_gaps(missing):
        unseen = axes[:, gaps]
        unseen_gram = unseen @ unseen.T
        restored = np.linalg.solve(np.eye(len(axes)) - unseen_gram, np.diag(shares) - unseen_gram)
        errors = sizes * ((np.eye(len(axes)) - restored.T) @ unseen @ coefficients[gaps])
        lost[rows] = ((errors**2).sum(axis=0) / np.maximum(variances, 1e-300)).max()
    return lost


def _rows_by_gaps(missing: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each group of rows that lack the same cells, and the flags of those cells."""
    incomplete = np.flatnonzero(missing.any(axis=1))
    first, pattern_of = distinct_rows(np.packbits(missing[incomplete], axis=1))
    for pattern, row in enumerate(incomplete[first]):
        yield incomplete[pattern_of == pattern], missing[row]


def complete(rows: Array, missing: Array, size: int) -> tuple[Array, Array, Array, list[Finding]]:
    """Return the centred rows without gaps, their mean, up to ``size`` axes, and any finding."""
    mean = np.where(missing, 0.0, rows).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    centred = np.where(missing, 0.0, rows - mean)
    for _ in range(_MOST_ROUNDS):
        axes, unexplained = _axes(centred, size)
        if not missing.any():
            return centred, mean, axes, []
        filled = fill(np.where(missing, 0.0, centred), missing, axes)
        shift, change = filled.mean(axis=0), np.linalg.norm(filled - centred)
        centred, mean = filled - shift, mean + shift
        if change <= _SETTLED * np.sqrt(unexplained):
            break
    if change <= _GOOD_ENOUGH * np.sqrt(unexplained):
        return centred, mean, axes, []
    text = f"The estimates of the missing cells had not settled after {_MOST_ROUNDS} rounds."
    remedy = "Use fewer components, or leave out the samples or levels that lack the most cells."
    return centred, mean, axes, [Finding("not_converged", text, remedy)]


def _axes(centred: Array, size: int) -> tuple[Array, float]:
    """Return the shrunken principal axes, and the sum of squares that they leave."""
    rank = min(len(centred) - 1, int(centred.any(axis=0).sum()))
    size = max(1, min(size, rank // 2))
    axes = singular_vectors(centred, 1, size).T
    squares = ((centred @ axes.T) ** 2).sum(axis=0)
    total = float(np.vdot(centred, centred))
    unexplained = max(total - float(squares.sum()), _LEAST_NOISE * total)
    noise = unexplained / max(rank - size, 1)
    shares = 1 - np.divide(noise, squares, out=np.ones(len(axes)), where=squares > noise)
    return axes * np.sqrt(shares)[:, None], unexplained
