"""A first guess at the bad cells and samples, from the unfolded array alone."""

import numpy as np

from skmultiway._linalg.sketches import sketch
from skmultiway._utils import Array
from skmultiway.decomposition._robust import tuning
from skmultiway.decomposition._robust.cells import MAD_TO_SD, row_quantiles


def without_spikes(values: Array, seen: Array) -> Array:
    """Return the samples with a typical value in each cell that is missing or far too large.

    At equal size, a cell is compared with the same cell of the other samples. It must also stand
    out in its own sample, or the peak of a rare component would be taken for a spike.
    """
    heights = np.abs(values)
    sizes = row_quantiles(heights, heights > 0, tuning.BULK)[:, None]
    scaled = (values / np.where(sizes > 0, sizes, 1.0)).T.copy()
    known = (seen & (sizes > 0)).T
    typical = row_quantiles(scaled, known)[:, None]
    deviations = np.abs(scaled - typical)
    spread = MAD_TO_SD * row_quantiles(deviations, known)[:, None]
    spikes = (deviations > np.maximum(tuning.CELL_LIMIT * spread, 2.0)).T
    return np.where(seen & ~spikes, values, sizes * typical.T)


def damping(residuals: Array) -> Array:
    """Return the factors that bring each residual above the median down to it, by last axis.

    Least squares on samples scaled by these lowers the sum of the residuals' logarithms. A foreign
    sample then has little say, yet one with a rare component can still draw the model its way.
    """
    typical = np.median(residuals, axis=-1, keepdims=True)
    return np.divide(typical, residuals, out=np.ones_like(residuals), where=residuals > typical)


def subspace_residuals(rows: Array, size: int, n_support: int, rng: np.random.Generator) -> Array:
    """Return each row's distance to the subspace of this dimension that suits most rows.

    Subspaces through a few random rows are improved by reweighting, and the best is taken.
    """
    totals = np.einsum("ij,ij->i", rows, rows)
    unit = rows / np.sqrt(np.where(totals > 0, totals, 1.0))[:, None]
    width = size + tuning.SPARE_DIRECTIONS
    points = rows @ sketch(lambda basis: unit.T @ (unit @ basis), rows.shape[1], width, 2)
    scales = 1.0 * (rng.random((tuning.SUBSETS, len(rows))).argsort(axis=1) < size)
    scales[0] = damping(np.sqrt(totals))
    for _ in range(1 + tuning.SUBSET_STEPS):
        bases = np.linalg.eigh((points.T * scales[:, None] ** 2) @ points)[1][..., -size:]
        squares = np.maximum(totals - ((points @ bases) ** 2).sum(axis=2), 1e-12 * totals)
        scales = damping(np.sqrt(squares))
    return np.sqrt(squares[np.argmin(trimmed_loss(squares, n_support))])


def trimmed_loss(residuals: Array, n_support: int) -> Array:
    """Return the mean logarithm of the support's residuals, by last axis.

    The best half counts as the median, so that a fit gains nothing by favouring a few samples.
    """
    floor = np.maximum(np.median(residuals, axis=-1, keepdims=True), np.finfo(float).tiny)
    weights = np.where(np.arange(residuals.shape[-1]) < n_support, 1.0, tuning.BEYOND_SUPPORT)
    return np.log(np.maximum(np.sort(residuals), floor)) @ weights / weights.sum()
