"""Alternating least squares over the observed cells, free or non-negative."""

import math
from functools import partial

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.mode_products import Factors, expand, orthonormal, reduced_modes
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._optimize.iteration import Run
from skmultiway._utils import Array
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.equations import (
    Rereader,
    Solve,
    Summary,
    core_columns,
    core_from_columns,
    fit_sample_cores,
    fit_sample_factor,
)
from skmultiway.decomposition._tucker.forms import polar_factors, unit_factors
from skmultiway.decomposition._tucker.problem import CORE, Sizes, TuckerProblem
from skmultiway.decomposition._tucker.sizes import core_shape

_ROUNDING = 1e-16


class Alternation(TuckerProblem):
    """Solves exactly for each factor and for the core in turn, so the loss never rises."""

    def __init__(self, data: Observed, sizes: Sizes, tol: float, nonnegative: bool) -> None:
        self.nonnegative, self.shape = nonnegative, core_shape(sizes, data.shape)
        self.solve_factor: Solve = partial(_solve, nonnegative, _ROUNDING * data.sum_of_squares)
        self.solve_core: Solve = partial(_solve, nonnegative, _ROUNDING)
        unknowns = math.prod(size for size in sizes if size)
        held = math.prod(self.shape if sizes[0] else self.shape[1:]) * unknowns
        # Whether the core's normal equations are small enough to solve
        self.is_exact = unknowns <= tuning.LARGEST_EXACT_CORE and held <= tuning.MOST_GRAM_CELLS
        # Whether a summary of the samples is smaller than the data
        n_rows = self.shape[0] if data.complete else self.shape[0] * (self.shape[0] + 1) // 2
        self.summarises = n_rows * data.size // data.shape[0] <= max(
            tuning.FEW, tuning.SUMMARY_SHARE * data.size
        )
        mixed = [mode for mode in reduced_modes(sizes) if mode]
        super().__init__(data, sizes, tol, mixed + [CORE] * bool(sizes[0] or not self.is_exact))

    def start(self, factors: Factors) -> Run:
        feasible = partial(np.maximum, 0.0) if self.nonnegative else orthonormal
        core, factors = np.zeros(self.shape), [f if f is None else feasible(f) for f in factors]
        if factors[0] is not None:
            source = fit_sample_factor(self.data, core, factors, None, self.summarises)[1]
            core = self._fit_core(source, core, factors)
        point, loss = self.sweep(self.pack(core, factors))
        return Run(point, loss, [loss])

    def has_ended(self, run: Run) -> bool:
        """Tell whether the gains are small and hardly shrink, as when no minimum exists.

        Surplus components grow without end in the missing cells. Their gains are nothing once they
        are below half of the residual variance of one cell.
        """
        share = tuning.CRAWL_TOLS[self.nonnegative] * self.stop.tol
        if not self.nonnegative:
            share = min(share, 0.5 / self.data.level_counts[0].sum())
        return run.stalls(*tuning.CRAWL) and run.gain(tuning.CRAWL[0]) <= share * run.loss

    def sweep(self, point: Array) -> tuple[Array, float]:
        core, factors = self.unpack(np.maximum(point, 0.0) if self.nonnegative else point)
        modes = [mode for mode in reduced_modes(factors) if mode]
        source: Summary | Rereader = Rereader(self.data)
        equations = None
        if factors[0] is not None:
            factors[0], source = fit_sample_factor(
                self.data, core, factors, self.solve_factor, self.summarises
            )
        if factors[0] is None and self.is_exact:
            core, equations = fit_sample_cores(self.data, core, factors, self.solve_core, modes[0])
        else:
            core = self._fit_core(source, core, factors)
        loss = 0.0
        for mode in modes:
            if equations is None or mode != modes[0]:
                equations = source.factor_equations(core, factors, mode)
            rows = equations.solve(self.solve_factor, np.asarray(factors[mode]).T)
            factors[mode] = rows.T
            if mode == modes[-1]:
                loss = self.data.sum_of_squares - equations.explained(rows)
        normalize = unit_factors if self.nonnegative else polar_factors
        return self.measured(*normalize(core, factors), loss)

    def _fit_core(self, source: Summary | Rereader, core: Array, factors: Factors) -> Array:
        if self.is_exact:
            columns = source.core_equations(factors).solve(
                self.solve_core, core_columns(core, factors)
            )
            return core_from_columns(columns, core.shape, factors)
        # With missing cells set to the model's values, the Gram matrix is a Kronecker product.
        descent = source.core_descent(core, factors)
        grams = [f if f is None else f.T @ f for f in factors]
        if self.nonnegative:
            return _nonnegative_descent(core, descent, grams)
        inverses = [g if g is None else np.linalg.pinv(g, hermitian=True) for g in grams]
        return core + expand(descent, inverses)


def _solve(nonnegative: bool, floor: float, gram: Array, rhs: Array, current: Array) -> Array:
    """Hold on to ``current`` by ``floor``, lest a regression on rounding errors blow up."""
    gram, rhs = gram + floor * np.eye(gram.shape[-1]), rhs + floor * current
    return (solve_nonnegative if nonnegative else solve_free)(gram, rhs, current)


def _nonnegative_descent(core: Array, descent: Array, grams: Factors) -> Array:
    """Lower a quadratic by accelerated projected gradient steps, keeping the best point."""
    # Non-negative Gram matrices are bounded by the diagonal matrix of their row sums.
    curvature = np.maximum(expand(np.ones(core.shape), grams), 1e-200)
    best, lowest = core, 0.0
    point = ahead = core
    for step in range(tuning.GRADIENT_STEPS):
        new = np.maximum(ahead + (descent - expand(ahead - core, grams)) / curvature, 0.0)
        change = np.vdot(new - core, expand(new - core, grams) - 2 * descent)
        if change < lowest:
            best, lowest = new, change
        point, ahead = new, new + step / (step + 3) * (new - point)
    return best
