"""Normal equations of a Tucker model over the observed cells, for a factor or for the core."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._data._projection import core_equations
from skmultiway._linalg.cores import core_columns, core_from_columns, core_grams, weight_moments
from skmultiway._linalg.mode_products import Factors, cross, expand, project, reduced_modes, without
from skmultiway._linalg.products import (
    masked_grams,
    mode_product,
    pair_indices,
    pair_products,
    unfold,
)
from skmultiway._linalg.solves import restricted
from skmultiway._utils import Array

Solve: TypeAlias = Callable[[Array, Array, Array], Array]  # (gram, rhs, current) -> solution
_TEMPORARY_CELLS = 2**18


class Equations(NamedTuple):
    """Many least-squares problems of ``R`` unknowns each."""

    grams: Array  # (n, R, R), or (1, R, R) if all share one
    rhs: Array  # (R, n)

    def solve(self, solve: Solve, current: Array) -> Array:
        return solve(self.grams[0] if len(self.grams) == 1 else self.grams, self.rhs, current)

    def solve_core(self, solve: Solve, core: Array, mask: Array, factors: Factors) -> Array:
        """Solve for a core, as laid out by ``core_columns``; it is 0 where ``mask`` is False."""
        equations, current = self, core_columns(core, factors)
        if not mask.all():
            free = core_columns(np.broadcast_to(mask, core.shape), factors)
            distinct = free[:, :1] if (free == free[:, :1]).all() else free
            equations = Equations(restricted(self.grams, distinct.T), self.rhs * free)
            current = current * free
        return core_from_columns(equations.solve(solve, current), core.shape, factors)

    def explained(self, solution: Array) -> float:
        """Return how far below the data's sum of squares the loss is at ``solution``."""
        fitted = (self.grams @ solution.T[..., None])[..., 0].T
        return float(np.vdot(2 * self.rhs - fitted, solution))


def _runs(length: int, cells_each: int) -> list[slice]:
    step = max(1, _TEMPORARY_CELLS // cells_each)
    return [slice(start, start + step) for start in range(0, length, step)]


@dataclass(frozen=True)
class SummarisedEquations:
    """The data with the samples replaced by their components.

    While the sample factor stays as it is, the other factors and the core need nothing else.
    """

    values: Array  # (P, J, K, ...)
    weights: Array  # (P(P+1)/2, J, K, ...), or of length 1 in the other modes for complete data

    def factor_equations(self, core: Array, factors: Factors, mode: int) -> Equations:
        design = expand(core, without(factors, 0, mode))
        size = design.shape[mode]
        rhs = cross(self.values, design, mode).T
        first, second, table = pair_indices(len(core))
        if self.weights[0].size == 1:
            metric = self.weights.reshape(-1)[table]
            return Equations(cross(design, mode_product(design, metric, 0), mode)[None], rhs)
        rows = unfold(design, mode).reshape(size, len(core), -1)
        weights = unfold(self.weights, mode).reshape(rhs.shape[1], len(first), -1)
        halves = np.where(first == second, 0.5, 1.0)[:, None]
        upper = 0.0
        for run in _runs(len(first), size * size * rows.shape[2]):
            products = (rows[:, first[run]] * halves[run])[:, None] * rows[:, second[run]]
            upper += weights[:, run].reshape(len(weights), -1) @ products.reshape(size**2, -1).T
        grams = np.reshape(upper, (-1, size, size))
        return Equations(grams + grams.swapaxes(1, 2), rhs)

    def core_equations(self, factors: Factors) -> Equations:
        others = without(factors, 0)
        grams = core_grams(weight_moments(self.weights, others), factors)
        return Equations(grams, core_columns(project(self.values, others), factors))

    def core_descent(self, core: Array, factors: Factors) -> Array:
        """Return the residuals projected on the factors."""
        others = without(factors, 0)
        metric = self.weights[pair_indices(len(core))[2]]
        fitted = np.einsum("pq...,q...->p...", metric, expand(core, others))
        return project(self.values - fitted, others)


@dataclass(frozen=True)
class StreamedEquations:
    """The same equations from a pass over the data each, where a summary would be too large."""

    data: Observed

    def _scan(
        self, function: Callable[..., Scan], core: Array, factors: Factors, *more: Any
    ) -> Scan:
        first, *others = factors
        if first is None:
            return self.data.scan(function, None, [None, *others], *more, rows=[core])
        return self.data.scan(function, core, [None, *others], *more, rows=[first])

    def factor_equations(self, core: Array, factors: Factors, mode: int) -> Equations:
        return Equations(*self._scan(_factor_equations, core, factors, mode).totals)

    def core_equations(self, factors: Factors) -> Equations:
        return Equations(*core_equations(self.data, factors))

    def core_descent(self, core: Array, factors: Factors) -> Array:
        per_sample, totals = self._scan(_core_descent, core, factors)
        return (per_sample + totals)[0]


def _sample_cores(rows: Array, core: Array | None) -> Array:
    return rows if core is None else mode_product(core, rows, 0)


def _factor_equations(
    block: Block, rows: Array, core: Array | None, others: Factors, mode: int
) -> Scan:
    size, length = np.asarray(others[mode]).T.shape
    cells = block.values[0].size
    grams: Any = 0.0
    rhs: Any = 0.0
    for run in _runs(len(block), max(cells, cells // length * size * size)):
        design = expand(_sample_cores(rows[run], core), without(others, mode))
        rhs = rhs + cross(block.values[run], design, mode).T
        if block.masks is None:
            grams = grams + cross(design, design, mode)[None]
            continue
        weights = block.weights(run)
        pairs = pair_products(unfold(design, mode))
        if len(weights) == 1:
            pairs = pairs.reshape(len(pairs), len(design), -1).sum(axis=1)
        grams = grams + (unfold(weights, mode) @ pairs.T)[:, pair_indices(size)[2]]
    return Scan(totals=(grams, rhs))


def _core_descent(block: Block, rows: Array, core: Array | None, others: Factors) -> Scan:
    parts = []
    for run in block.slices():
        fitted = expand(_sample_cores(rows[run], core), others)
        parts.append(project(block.values[run] - block.weights(run) * fitted, others))
    joined = np.concatenate(parts)
    return Scan((joined,)) if core is None else Scan((), (mode_product(joined, rows.T, 0),))


def fit_sample_factor(
    data: Observed, core: Array, factors: Factors, solve: Solve | None, summarise: bool
) -> tuple[Array, SummarisedEquations | StreamedEquations]:
    """Solve for each sample's loadings, unless ``solve`` is None, and summarise in that pass."""
    patterns = expand(core, without(factors, 0)).reshape(len(core), -1)
    scan = data.scan(_fit_sample_factor, patterns, solve, summarise, rows=[np.asarray(factors[0])])
    equations = SummarisedEquations(*scan.totals) if summarise else StreamedEquations(data)
    return scan.per_sample[0], equations


def _fit_sample_factor(
    block: Block, first: Array, patterns: Array, solve: Solve | None, summarise: bool
) -> Scan:
    if solve is not None:
        rhs, solved = patterns @ block.matrix.T, np.empty_like(first)
        for run in _runs(len(block), len(patterns) ** 2):
            equations = Equations(_sample_grams(block, run, patterns), rhs[:, run])
            solved[run] = equations.solve(solve, first[run].T).T
        first = solved
    if not summarise:
        return Scan((first,))
    weights = mode_product(block.distinct_weights, block.sum_by_mask(pair_products(first.T)), 0)
    return Scan((first,), (mode_product(block.values, first.T, 0), weights))


def sample_equations(data: Observed, core: Array, factors: Factors) -> Equations:
    """Gather the equations of all samples, for a constraint that relates them to each other."""
    patterns = expand(core, without(factors, 0)).reshape(len(core), -1)
    grams, rhs = data.scan(_sample_equations, patterns).per_sample
    return Equations(grams[:1] if data.complete else grams, rhs.T)


def _sample_equations(block: Block, patterns: Array) -> Scan:
    grams = _sample_grams(block, slice(None), patterns)
    return Scan((np.broadcast_to(grams, (len(block), *grams.shape[1:])), block.matrix @ patterns.T))


def _sample_grams(block: Block, samples: slice, patterns: Array) -> Array:
    if block.masks is None:
        return (patterns @ patterns.T)[None]
    masks = block.masks.reshape(len(block.masks), -1)
    if len(masks) == 1:
        return masked_grams(masks, patterns)
    which = block.sample_masks[samples]
    if len(masks) == len(block):
        masks, which = masks[samples], which - which[0]
    elif len(masks) > len(which):
        masks, which = masks[which], np.arange(len(which))
    return masked_grams(masks, patterns)[which]


def fit_sample_cores(
    data: Observed, core: Array, mask: Array, factors: Factors, solve: Solve, mode: int
) -> tuple[Array, Equations]:
    """Solve for each sample's slab of the core, and give the equations of ``mode`` in that pass."""
    masks = np.broadcast_to(mask, (len(core), *mask.shape[1:]))
    scan = data.scan(_fit_sample_cores, factors, solve, mode, rows=[core, masks])
    return scan.per_sample[0], Equations(*scan.totals)


def _fit_sample_cores(
    block: Block, core: Array, mask: Array, factors: Factors, solve: Solve, mode: int
) -> Scan:
    solved = np.empty_like(core)
    unknowns = math.prod(core.shape[mode] for mode in reduced_modes(factors))
    for run in _runs(len(block), max(block.values[0].size, core[0].size * unknowns)):
        moments = weight_moments(block.weights(run), factors)
        if moments.size > math.prod(moments.shape[m] for m in reduced_modes(factors)):
            moments = np.broadcast_to(moments, (len(core[run]), *moments.shape[1:]))
        rhs = core_columns(project(block.values[run], factors), factors)
        equations = Equations(core_grams(moments, factors), rhs)
        solved[run] = equations.solve_core(solve, core[run], mask[run], factors)
    return Scan((solved,), _factor_equations(block, solved, None, factors, mode).totals)
