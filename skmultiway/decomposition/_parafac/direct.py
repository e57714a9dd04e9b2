"""The direct trilinear decomposition (Leurgans, Ross and Abel, 1993) of any observed array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmultiway._data import Block, Observed
from skmultiway._data._compression import compress
from skmultiway._data._variants import filled, of_block
from skmultiway._linalg.sketches import probe
from skmultiway._optimize.iteration import Run
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._constraints.kinds import Free
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.pencils import Pencil, split_merged
from skmultiway.decomposition._parafac.problem import ParafacProblem

_BATCH = 16  # eigenproblems that are solved together


@dataclass(frozen=True)
class DirectMethod:
    """Which eigenproblem to solve, and which two modes span the slabs."""

    method: str
    pair: tuple[int, int]
    symmetric: bool = False
    hasty: bool = False  # for a start: no cycle, and missing cells from fits of rank 1, 2, 4, ...
    refill: bool = False  # fill missing cells once more, from the fit with all the components

    def conditions(self, n_modes: int) -> ParafacConditions:
        return ParafacConditions((Free(),) * n_modes, self.pair if self.symmetric else ())


@dataclass
class DirectFit:
    factors: list[Array]  # (R, levels) each, after one cycle of alternating least squares
    rank: int  # how many components the eigenproblem could supply
    eigenvalues: Array  # (n_candidates, rank), complex
    losses: Array  # (n_candidates, 3): after step 10, after step 10', after the cycle
    best: int

    @property
    def real(self) -> Array:
        """Which candidates have real eigenvalues."""
        return np.count_nonzero(self.eigenvalues.imag, axis=1) == 0


def choose_pair(shape: tuple[int, ...], slab_mode: int | None = None) -> tuple[int, int]:
    """Return the two longest modes other than ``slab_mode``; of equal ones, the later."""
    modes = sorted((m for m in range(len(shape)) if m != slab_mode), key=lambda m: (shape[m], m))
    return min(modes[-2:]), max(modes[-2:])


def why_not_direct(shape: tuple[int, ...], n_components: int, pair: tuple[int, int]) -> str | None:
    """Say which condition of the method the shape breaks, if any."""
    short = min(pair, key=lambda mode: shape[mode])
    if n_components <= shape[short]:
        return None
    return (
        f"The direct decomposition needs two modes with at least n_components={n_components} "
        f"levels each, since their loadings must be linearly independent. It would use modes "
        f"{pair[0]} and {pair[1]} of shape {shape}, but mode {short} has only {shape[short]}."
    )


def direct_fit(data: Observed, n_components: int, how: DirectMethod, detail: bool) -> DirectFit:
    """Decompose an array in memory. Without ``detail``, only the last column of losses is set.

    Missing cells are filled from the fit with one component fewer, and only for the eigenproblem.
    """
    assert data.block is not None
    fill = None
    if not data.complete and not (data.block.weighted and data.block.weights().all()):
        for rank in range(1, n_components + how.refill):
            if not how.hasty or rank.bit_count() == 1:
                problem = _problem(data, rank, how)
                fit = _decompose(problem, filled(data, fill), how, detail=False)
                run = Run(problem.join(fit.factors))
                problem.advance([run], tuning.FILL_SWEEPS, tuning.FILL_SWEEPS)
                fill = problem.split(run.point)
    return _decompose(_problem(data, n_components, how), filled(data, fill), how, detail)


def _problem(data: Observed, rank: int, how: DirectMethod) -> ParafacProblem:
    conditions = how.conditions(data.ndim)
    return ParafacProblem(Equations(data), conditions, rank, tuning.FILL_TOL, rough=how.hasty)


def _decompose(problem: ParafacProblem, array: Array, how: DirectMethod, detail: bool) -> DirectFit:
    n_components = problem.size
    bases: list[Array | None] = [None] * array.ndim
    size = n_components + 4
    if how.method == "auto" and not how.symmetric and array.size > max(2**13, 4 * size**array.ndim):
        compressed = compress(of_block(Block(array)), size)
        assert compressed is not None
        array, bases = compressed.core.values, compressed.bases
    order = [*how.pair, *(mode for mode in range(array.ndim) if mode not in how.pair)]
    merged = [array.shape[mode] for mode in order[2:]]
    slabs = array.transpose(order).reshape(*(array.shape[mode] for mode in how.pair), -1)
    pencil, matrices = _eigenproblems(np.ascontiguousarray(slabs), n_components, how)

    def as_runs(first: Array, second: Array, third: Array) -> list[Run]:
        parts = [first, second, *split_merged(third, merged)] if merged else [first * third, second]
        stacks = [parts[order.index(mode)] for mode in range(len(order))]
        stacks = [f if b is None else f @ b for f, b in zip(stacks, bases, strict=True)]
        starts = (_padded(list(factors), n_components) for factors in zip(*stacks, strict=True))
        runs = [Run(problem.join(problem.conditions.feasible(factors))) for factors in starts]
        for run in runs if detail or how.symmetric else ():  # a tied step can overshoot
            run.loss = problem.loss(run.point)
        return runs

    losses = np.full((len(matrices), 3), np.nan)
    eigenvalues = np.empty((len(matrices), matrices.shape[1]), dtype=complex)
    best: tuple[tuple[bool, float, int], Array] | None = None
    for start in range(0, len(matrices), _BATCH):
        batch = slice(start, start + _BATCH)
        parts = pencil.decompose(matrices[batch], how.symmetric)
        eigenvalues[batch], factors, by_diagonal, explained = parts
        if how.hasty:  # of those that rounding cannot tell apart, the first
            chosen = int(np.argmax(explained >= (1 - 1e-9) * explained.max()))
            (run,) = as_runs(*(factor[chosen : chosen + 1] for factor in factors))
            return DirectFit(problem.split(run.point), pencil.rank, eigenvalues, losses, chosen)
        runs = as_runs(*factors)
        if detail:
            losses[batch, 0] = [run.loss for run in as_runs(factors[0], factors[1], by_diagonal)]
            losses[batch, 1] = [run.loss for run in runs]
        problem.advance(runs, 1, 1)
        for i, run in enumerate(runs, start):
            losses[i, 2] = run.loss
            failed = how.method == "slabs" and bool(eigenvalues[i].imag.any())
            key = (failed, run.loss, i)
            if best is None or key < (best[0][0], best[0][1] - problem.stop.resolution(key[1]), 0):
                best = key, run.point
    assert best is not None
    return DirectFit(problem.split(best[1]), pencil.rank, eigenvalues, losses, best[0][2])


def _eigenproblems(slabs: Array, n_components: int, how: DirectMethod) -> tuple[Pencil, Array]:
    rank = min(n_components, *slabs.shape[:2])
    pencil = None
    if how.method in ("slabs", "power") or slabs.shape[2] == 1:
        pencil = Pencil.of_sum(slabs, rank, how.symmetric)
    pencil = pencil or Pencil.of_unfoldings(slabs, rank, how.symmetric)
    if slabs.shape[2] == 1:  # any basis would do: keep the singular vectors
        return pencil, np.eye(len(pencil.rows))[None]
    return pencil.candidates(how.method)


def _padded(factors: list[Array], n_components: int) -> list[Array]:
    """Add components of size 0, in general position, up to ``n_components``."""
    rank = len(factors[0])
    if rank == n_components:
        return factors
    extra = [probe(n_components, factor.shape[1])[rank:] for factor in factors]
    extra[0] = np.zeros_like(extra[0])
    return [np.vstack(pair) for pair in zip(factors, extra, strict=True)]
