"""Sums over the cells' pseudo-values, for each kind of jackknife (Arboleda, 1991, chapter V).

A cell's pseudo-value is the fit plus ``n_cells`` times its *step*: the move that the cell is held
to account for. The estimate is the fit plus the sum of the steps.
"""

import numpy as np

from skmultiway._linalg.schur import BlockMatrix, Inverse
from skmultiway._utils import Array
from skmultiway.decomposition._derivatives import Derivatives
from skmultiway.inspection._leverages import check_leverages, inflation
from skmultiway.inspection._refit import refit_without_cells

# The shift from the fit to the estimate, and the covariance matrix or only its diagonal.
Moments = tuple[Array, Array]


def ordinary(model: Derivatives, full: bool, n_jobs: int | None, verbose: bool) -> Moments:
    """Return the moments of J, from a refit without each cell."""
    training, n = model.training, model.training.n_cells
    centre, points = refit_without_cells(training, np.flatnonzero(training.used), n_jobs, verbose)
    centre, points = model.normalized(centre), model.normalized(points)
    points -= centre
    mean = points.mean(axis=0)
    points -= mean
    squares = points.T @ points if full else np.einsum("cp,cp->p", points, points)
    shift = centre - model.point - (n - 1) * mean
    return shift, squares * ((n - 1) / n)


def approximate(model: Derivatives, method: str, full: bool) -> tuple[Moments, int]:
    """Return the moments of any other kind, from the fit alone, and the sum of the leverages."""
    training, (inverse, h) = model.training, model.linearize()
    rank = check_leverages(training, h, model.n_parameters)
    errors = training.weighted(training.residuals)
    if method in ("LP", "LQ"):
        errors = errors * inflation(h) if method == "LP" else errors
        middle, total = model.normal_matrix(errors**2), model.gradient(errors)
        return _scatter(inverse, middle, total, training.n_cells, full), rank
    shift = (inverse @ model.gradient(errors * (1 - h))[:, None])[:, 0]
    if "M" in method:
        del inverse
        own_shift, spread = _modified(model, h, method != "MLQ", full)
        return (shift if method == "RLQM" else own_shift, spread), rank
    if method == "RLQ":
        spread = inverse.sandwich(model.normal_matrix(training.weighted((1 - h) ** 2)), full)
    else:
        spread = inverse @ np.eye(len(shift)) if full else inverse.blocks().diagonal()
    return (shift, training.variance(rank) * spread), rank


def _scatter(inverse: Inverse, middle: BlockMatrix, total: Array, n: int, full: bool) -> Moments:
    """Return the shift and the spread of the steps ``inverse @ y``, given sum(y y') and sum(y)."""
    shift = (inverse @ total[:, None])[:, 0]
    centre = np.outer(shift, shift) if full else shift**2
    return shift, (inverse.sandwich(middle, full) - centre / n) * (n / (n - 1))


def _modified(model: Derivatives, leverages: Array, inflate: bool, full: bool) -> Moments:
    """Return the shift and the spread of MLP or, without ``inflate``, of MLQ.

    A cell's matrix is the Hessian H plus its own residual times its second derivatives K, which
    touch only its local parameters. So, with G those rows and columns of the inverse of H,
    ``(H + e K)^-1 v = H^-1 (I + e K G)^-1 v``: one small system per cell.
    """
    training, inverse = model.training, model.inverse_hessian()
    blocks = inverse.blocks()
    middle, total = model.normal_matrix(np.zeros(leverages.shape)), np.zeros(model.layout.size)
    for cells in model.cells(np.flatnonzero(training.used & (leverages < 1))):
        weights = 1.0 if training.weights is None else training.weights.flat[cells.positions]
        errors = weights * training.residuals.flat[cells.positions]
        first, local = cells.first(), cells.gather(blocks)
        systems = np.eye(first.shape[1]) + errors[:, None, None] * (cells.second() @ local)
        solved = np.linalg.solve(systems, first[:, :, None])
        if inflate:
            errors = errors * inflation(weights * (first[:, None] @ local @ solved)[:, 0, 0])
        steps = solved[:, :, 0] * errors[:, None]
        cells.add_outer_products(middle, steps)
        total += cells.spread(steps).sum(axis=0)
    del blocks
    return _scatter(inverse, middle, total, training.n_cells, full)
