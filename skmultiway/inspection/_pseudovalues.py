"""Sums over the cells' pseudo-values, for each kind of jackknife (Arboleda, 1991, chapter V).

A cell's pseudo-value is the fit plus ``n_cells`` times its *step*: the move that the cell is held
to account for. The estimate is the fit plus the sum of the steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmultiway._linalg.schur import BlockMatrix, Inverse
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.derivatives.cells import CellDerivatives, runs
from skmultiway.decomposition._parafac.derivatives.sums import (
    hessian,
    level_equations,
    normal_equations,
)
from skmultiway.inspection._chart import Chart
from skmultiway.inspection._linear import inflation, linearize
from skmultiway.inspection._refit import refit_without_cells


@dataclass(frozen=True)
class Moments:
    shift: Array  # from the fit to the estimate
    spread: Array  # the covariance matrix, or only its diagonal
    n_parameters: int


def ordinary(chart: Chart, full: bool, n_jobs: int | None, verbose: bool) -> Moments:
    """Return the moments of J, from a refit without each cell."""
    training, n = chart.training, chart.training.n_cells
    centre, points = refit_without_cells(training, np.flatnonzero(training.used), n_jobs, verbose)
    centre, points = chart.normalized(centre), chart.normalized(points)
    points -= centre
    mean = points.mean(axis=0)
    points -= mean
    squares = points.T @ points if full else np.einsum("cp,cp->p", points, points)
    shift = centre - chart.point - (n - 1) * mean
    return Moments(shift, squares * ((n - 1) / n), chart.n_parameters)


def approximate(chart: Chart, method: str, full: bool) -> Moments:
    """Return the moments of any other kind, from the fit alone."""
    training, factors = chart.training, chart.factors
    inverse, leverages = linearize(chart)
    h, rank = leverages.values, leverages.n_parameters
    pulls = training.weighted(training.residuals)
    if method in ("MLP", "MLQ"):
        del inverse
        return Moments(*_modified(chart, h, method == "MLP", full), rank)
    if method in ("LP", "LQ"):
        pulls = pulls * inflation(h) if method == "LP" else pulls
        middle, total = normal_equations(factors, pulls, pulls**2)
        return Moments(*_scatter(inverse, middle, total, training.n_cells, full), rank)

    total = level_equations(factors, pulls * (1 - h), None)[1]
    shift = (inverse @ total[:, None])[:, 0]
    if method == "RLQM":
        del inverse
        return Moments(shift, _modified(chart, h, True, full)[1], rank)
    if method == "RLQ":
        middle = normal_equations(factors, pulls, training.weighted((1 - h) ** 2))[0]
        spread = inverse.sandwich(middle) if full else inverse.sandwich_diagonal(middle)
    else:
        spread = inverse @ np.eye(len(shift)) if full else inverse.diagonal()
    return Moments(shift, training.variance(rank) * spread, rank)


def _scatter(
    inverse: Inverse, middle: BlockMatrix, total: Array, n: int, full: bool
) -> tuple[Array, Array]:
    """Return the shift and the spread of the steps ``inverse @ y``, given sum(y y') and sum(y)."""
    shift = (inverse @ total[:, None])[:, 0]
    if full:
        return shift, (inverse.sandwich(middle) - np.outer(shift, shift / n)) * (n / (n - 1))
    return shift, (inverse.sandwich_diagonal(middle) - shift**2 / n) * (n / (n - 1))


def _modified(chart: Chart, leverages: Array, inflate: bool, full: bool) -> tuple[Array, Array]:
    """Return the shift and the spread of MLP or, without ``inflate``, of MLQ.

    A cell's matrix is the Hessian H plus its own residual times its second derivatives K, which
    touch only its local parameters. So, with G those rows and columns of the inverse of H,
    ``(H + e K)^-1 v = H^-1 (I + e K G)^-1 v``: one small system per cell.
    """
    training, factors, layout = chart.training, chart.factors, chart.layout
    inverse = chart.invert(hessian(factors, training.residuals, training.weights))
    blocks = inverse.blocks()
    middle, total = BlockMatrix.zeros(layout), np.zeros(layout.size)
    identity = np.eye(len(factors) * factors[0].shape[1])
    for run in runs(np.flatnonzero(training.used & (leverages < 1)), identity.size):
        cells = CellDerivatives(factors, run)
        weights = 1.0 if training.weights is None else training.weights.flat[run]
        pulls = weights * training.residuals.flat[run]
        first, local = cells.first(), cells.gather(blocks)
        systems = identity + pulls[:, None, None] * (cells.second() @ local)
        solved = np.linalg.solve(systems, first[:, :, None])
        if inflate:
            pulls = pulls * inflation(weights * (first[:, None] @ local @ solved)[:, 0, 0])
        steps = solved[:, :, 0] * pulls[:, None]
        cells.add_outer_products(middle, steps)
        total += cells.spread(steps).sum(axis=0)
    del blocks
    return _scatter(inverse, middle, total, training.n_cells, full)
