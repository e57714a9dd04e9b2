"""Alternating least squares over the observed cells, free or non-negative."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.mode_products import Factors, expand, reduced_modes
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._utils import Array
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
from skmultiway.decomposition._tucker.iteration import NEARLY_EXACT, Model, Run, Stop, iterate
from skmultiway.decomposition._tucker.projection import Projector

_LARGEST_EXACT_CORE = 400  # unknowns in one system of equations
_FEW_CELLS = 2**18
_MOST_GRAM_CELLS = 2**23
_GRADIENT_STEPS = 40
_ROUNDING = 1e-16


@dataclass(frozen=True)
class Alternation:
    """Solves exactly for each factor and for the core in turn, so the loss never rises."""

    data: Observed
    nonnegative: bool

    @property
    def solve_factor(self) -> Solve:
        return partial(_solve, self.nonnegative, _ROUNDING * self.data.sum_of_squares)

    @property
    def solve_core(self) -> Solve:
        return partial(_solve, self.nonnegative, _ROUNDING)

    def start(self, factors: Factors) -> Model:
        """Return a model with these factors, and the core that suits them."""
        shape = [
            n if f is None else f.shape[1] for n, f in zip(self.data.shape, factors, strict=True)
        ]
        core, factors = np.zeros(shape), list(factors)
        if factors[0] is None:
            return Model(core, factors)
        source = fit_sample_factor(self.data, core, factors, None, self._summarise(core))[1]
        return Model(self._fit_core(source, core, factors), factors)

    def run(self, model: Model, stop: Stop) -> Run:
        mixed = [mode for mode in reduced_modes(model.factors) if mode]
        if model.factors[0] is not None or not self._is_exact(model.core, model.factors):
            mixed.append(-1)
        return iterate(self.sweep, model, stop, mixed)

    def sweep(self, model: Model) -> Model:
        core, factors = model.core, list(model.factors)
        if self.nonnegative:
            core, factors = (
                np.maximum(core, 0),
                [f if f is None else np.maximum(f, 0) for f in factors],
            )
        modes = [mode for mode in reduced_modes(factors) if mode]
        source: Summary | Rereader = Rereader(self.data)
        equations = None
        if factors[0] is not None:
            summarise = self._summarise(core)
            factors[0], source = fit_sample_factor(
                self.data, core, factors, self.solve_factor, summarise
            )
        if factors[0] is None and self._is_exact(core, factors):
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
        if loss < NEARLY_EXACT * self.data.sum_of_squares:
            loss = Projector.of(self.data).residual_squares(core, factors)
        return Model(*(unit_factors if self.nonnegative else polar_factors)(core, factors), loss)

    def _summarise(self, core: Array) -> bool:
        """Tell whether a summary is smaller than the data."""
        n_rows = len(core) if self.data.complete else len(core) * (len(core) + 1) // 2
        cells = n_rows * self.data.size // self.data.shape[0]
        return cells <= max(_FEW_CELLS, self.data.size // 3)

    def _is_exact(self, core: Array, factors: Factors) -> bool:
        """Tell whether the core's normal equations are small enough to solve."""
        unknowns = math.prod(core.shape[mode] for mode in reduced_modes(factors))
        held = core.size if factors[0] is not None else core[0].size
        return unknowns <= _LARGEST_EXACT_CORE and held * unknowns <= _MOST_GRAM_CELLS

    def _fit_core(self, source: Summary | Rereader, core: Array, factors: Factors) -> Array:
        if self._is_exact(core, factors):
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
    for step in range(_GRADIENT_STEPS):
        new = np.maximum(ahead + (descent - expand(ahead - core, grams)) / curvature, 0.0)
        change = np.vdot(new - core, expand(new - core, grams) - 2 * descent)
        if change < lowest:
            best, lowest = new, change
        point, ahead = new, new + step / (step + 3) * (new - point)
    return best
