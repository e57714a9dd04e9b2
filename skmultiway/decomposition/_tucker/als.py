"""Alternating least squares over the observed cells, under any side conditions."""

import math
from functools import partial

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.mode_products import Factors, expand, orthonormal, reduced_modes
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._optimize.iteration import Run
from skmultiway._utils import Array
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.conditions import TuckerConditions
from skmultiway.decomposition._tucker.equations import (
    Solve,
    StreamedEquations,
    SummarisedEquations,
    fit_sample_cores,
    fit_sample_factor,
    sample_equations,
)
from skmultiway.decomposition._tucker.forms import polar_factors, unit_factors
from skmultiway.decomposition._tucker.problem import CORE, TuckerProblem
from skmultiway.decomposition._tucker.sizes import core_shape

_ROUNDING = 1e-16


class TuckerALS(TuckerProblem):
    """Updates each factor and the core in turn, so that the loss never rises."""

    def __init__(self, data: Observed, conditions: TuckerConditions, tol: float) -> None:
        sizes, floor = conditions.sizes, _ROUNDING * data.sum_of_squares
        self.conditions, self.shape = conditions, core_shape(sizes, data.shape)
        self.solve_factor = [partial(_held, c.update, floor) for c in conditions.per_mode]
        solve = solve_nonnegative if conditions.nonnegative_core else solve_free
        self.solve_core = partial(_held, solve, _ROUNDING)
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
        core = np.zeros(self.shape)
        factors = [f if f is None else self._feasible(f, mode) for mode, f in enumerate(factors)]
        if factors[0] is not None:
            source = fit_sample_factor(self.data, core, factors, None, self.summarises)[1]
            core = self._fit_core(source, core, factors)
        point, loss = self.sweep(self.pack(core, factors))
        return Run(point, loss, [loss])

    def _feasible(self, factor: Array, mode: int) -> Array:
        constraint = self.conditions.per_mode[mode]
        rows = factor.T[constraint.order(factor.T)]
        factor = constraint.project(rows * constraint.signs(rows)[:, None]).T
        return factor if mode in self.conditions.bound_modes else orthonormal(factor)

    def has_ended(self, run: Run) -> bool:
        """Tell whether the gains are small and hardly shrink, as when no minimum exists.

        Surplus components grow without end in the missing cells. Their gains are nothing once they
        are below half of the residual variance of one cell.
        """
        bound = bool(self.conditions.bound_modes)
        share = tuning.CRAWL_TOLS[bound] * self.stop.tol
        if not bound:
            share = min(share, 0.5 / self.data.level_counts[0].sum())
        return run.stalls(*tuning.CRAWL) and run.gain(tuning.CRAWL[0]) <= share * run.loss

    def sweep(self, point: Array) -> tuple[Array, float]:
        conditions, (core, factors) = self.conditions, self.unpack(point)
        core = conditions.feasible_core(core)  # an extrapolation may have crossed the bounds
        for mode, factor in enumerate(factors):
            if factor is not None and conditions.per_mode[mode].nonnegative:
                factors[mode] = np.maximum(factor, 0.0)
        modes = [mode for mode in reduced_modes(factors) if mode]
        source: SummarisedEquations | StreamedEquations = StreamedEquations(self.data)
        equations = None
        if factors[0] is not None:
            factors[0], source = self._fit_samples(core, factors)
        if factors[0] is None and self.is_exact:
            core, equations = fit_sample_cores(
                self.data, core, conditions.mask, factors, self.solve_core, modes[0]
            )
        else:
            core = self._fit_core(source, core, factors)
        loss = 0.0
        for mode in modes:
            if equations is None or mode != modes[0]:
                equations = source.factor_equations(core, factors, mode)
            rows = equations.solve(self.solve_factor[mode], np.asarray(factors[mode]).T)
            factors[mode] = rows.T
            if mode == modes[-1]:
                loss = self.data.sum_of_squares - equations.explained(rows)
        core, factors = unit_factors(core, factors, conditions.bound_modes)
        turnable = [m for m in reduced_modes(factors) if m not in conditions.bound_modes]
        return self.measured(*polar_factors(core, factors, turnable), loss)

    def _fit_samples(
        self, core: Array, factors: Factors
    ) -> tuple[Array, SummarisedEquations | StreamedEquations]:
        solve = self.solve_factor[0]
        if self.conditions.per_mode[0].by_level:
            return fit_sample_factor(self.data, core, factors, solve, self.summarises)
        rows = sample_equations(self.data, core, factors).solve(solve, np.asarray(factors[0]).T)
        return fit_sample_factor(self.data, core, [rows.T, *factors[1:]], None, self.summarises)

    def _fit_core(
        self, source: SummarisedEquations | StreamedEquations, core: Array, factors: Factors
    ) -> Array:
        conditions = self.conditions
        if self.is_exact:
            equations = source.core_equations(factors)
            return equations.solve_core(self.solve_core, core, conditions.mask, factors)
        # With missing cells set to the model's values, the Gram matrix is a Kronecker product.
        descent = source.core_descent(core, factors)
        grams = [f if f is None else f.T @ f for f in factors]
        if conditions.nonnegative_core or not conditions.mask.all():
            return _projected_descent(core, descent, grams, conditions)
        inverses = [g if g is None else np.linalg.pinv(g, hermitian=True) for g in grams]
        return core + expand(descent, inverses)


def _held(solve: Solve, floor: float, gram: Array, rhs: Array, current: Array) -> Array:
    """Hold on to ``current`` by ``floor``, lest a regression on rounding errors blow up."""
    return solve(gram + floor * np.eye(gram.shape[-1]), rhs + floor * current, current)


def _projected_descent(
    core: Array, descent: Array, grams: Factors, conditions: TuckerConditions
) -> Array:
    """Lower a quadratic by accelerated projected gradient steps, keeping the best point."""
    # A Gram matrix is bounded by the diagonal matrix of its absolute row sums.
    bounds = [g if g is None else np.abs(g) for g in grams]
    curvature = np.maximum(expand(np.ones(core.shape), bounds), 1e-200)
    best, lowest = core, 0.0
    point = ahead = core
    for step in range(tuning.GRADIENT_STEPS):
        new = conditions.feasible_core(ahead + (descent - expand(ahead - core, grams)) / curvature)
        change = np.vdot(new - core, expand(new - core, grams) - 2 * descent)
        if change < lowest:
            best, lowest = new, change
        point, ahead = new, new + step / (step + 3) * (new - point)
    return best
