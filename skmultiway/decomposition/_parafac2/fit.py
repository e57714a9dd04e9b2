"""The whole PARAFAC2 fit, of an array ``(n_samples, J, K)`` with NaN.

A row without any cell is no part of its slab, and every slab has a row for each component.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._block import distinct_rows
from skmultiway._data._projection import sketch_mode
from skmultiway._linalg.conventions import column_signs
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import WORTH_ANOTHER_ROUND, finish, start_losses
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._constraints.kinds import Free
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.missing import Imputing, fill
from skmultiway.decomposition._parafac2.nonnegative import bound_profiles
from skmultiway.decomposition._parafac2.problem import Parafac2Problem, rotations, triangles
from skmultiway.decomposition._parafac2.scores import (
    Scorer,
    discord,
    merit,
    same_signs,
    sample_signs,
)
from skmultiway.decomposition._parafac2.starts import Starts, from_spectra


@dataclass(frozen=True)
class Settings:
    n_components: int
    conditions: ParafacConditions
    init: Array | None  # (R, K) spectra
    n_starts: int | None  # None for as many as it takes
    max_iter: int
    tol: float
    parallel: dict[str, Any]


@dataclass
class Parafac2Fit:
    factors: list[Array]  # A.T, H.T and C.T
    profiles: Array  # (n_samples, J, R), with NaN in the rows that a slab lacks
    losses: Array  # with free profiles
    start_losses: Array
    n_iter: int
    converged: bool


def fit_parafac2(X: Array, settings: Settings, rng: np.random.Generator) -> Parafac2Fit:
    """Return the best fit of all starts, to an array whose sum of squares is 1."""
    size, max_iter, bounds = settings.n_components, settings.max_iter, settings.conditions
    conditions = replace(bounds, per_mode=(bounds.per_mode[0], Free(), bounds.per_mode[2]))
    slabs, present, holes = split_holes(X)
    slabs = slabs if holes is None else fill(slabs, holes, size)
    full = Parafac2Problem(slabs, float(np.vdot(slabs, slabs)), conditions, size, settings.tol)
    small, rows, directions = _compress(full)
    runs = Starts(small, rows, directions, rng, max_iter, settings.parallel).run(
        settings.init, settings.n_starts
    )
    run = Run(_resolve_signs(small, np.einsum("ijk,ijk->i", slabs, slabs), runs[0], max_iter))
    if holes is None:
        finish(full, run, max_iter)
        point = run.point
    else:
        imputing = Imputing(full, holes, replace(full.stop, sum_of_squares=1.0))
        run = Run(imputing.pack(run.point))
        finish(imputing, run, max_iter)
        point = imputing.unpack(run.point)
    factors = _oriented(full.split(point))
    profiles, n_iter, converged = (
        own_profiles(slabs, present, factors),
        len(run.losses),
        run.converged,
    )
    if bounds.per_mode[1].nonnegative:
        found = bound_profiles(slabs, holes, factors, profiles, bounds, max_iter, learn=True)
        factors, profiles = found.factors, found.profiles
        n_iter, converged = n_iter + found.n_iter, converged and not found.unsettled.any()
    losses = np.maximum(start_losses(runs), run.loss)
    losses[runs[0].starts] = run.loss
    profiles[~present] = np.nan
    return Parafac2Fit(factors, profiles, np.array(run.losses), losses, n_iter, converged)


def split_holes(X: Array) -> tuple[Array, Array, Array | None]:
    """Return the slabs with 0 for NaN, the rows that they have, and the holes in those, if any."""
    missing = np.isnan(X)
    present = np.asarray(~missing.all(axis=2))
    holes = missing & present[:, :, None]
    return np.ascontiguousarray(np.where(missing, 0.0, X)), present, holes if holes.any() else None


def _compress(full: Parafac2Problem) -> tuple[Parafac2Problem, Array, Array]:
    """Return the problem on the main directions of mode 2, the rows in those, and the directions.

    Only a slab's cross products matter to the loss, so its triangular factor stands in for it.
    """
    size, squares = full.size, full.stop.sum_of_squares
    directions = sketch_mode(Observed.of(full.slabs), 2, size + tuning.SPARE_DIRECTIONS).T
    rows = full.slabs @ directions.T
    slabs = triangles(rows, size)
    if len(directions) == full.slabs.shape[2]:  # a square basis would pass for none in the kernels
        slabs, basis = slabs @ directions, None
    else:
        basis = np.ascontiguousarray(directions)
    tol = max(full.stop.tol, tuning.COMPRESSED_TOL)
    small = Parafac2Problem(slabs, squares, full.conditions, size, tol, True, basis)
    return small, rows.reshape(-1, len(directions)), directions


def _resolve_signs(problem: Parafac2Problem, squares: Array, run: Run, max_iter: int) -> Array:
    """Refit with positive scores, and then with the signs that new slabs would get, if it pays."""

    def factors_of(run: Run) -> list[Array]:
        return _oriented(problem.split(run.point))

    def better(point: Array, old: Run) -> Run:
        finish(problem, new := Run(point), max_iter)
        added = (discord(factors_of(new)[0]) - discord(factors_of(old)[0])).sum()
        return new if merit(new.loss, old.loss, added) > 0 else old

    finish(problem, run, max_iter)
    if problem.conditions.per_mode[0].nonnegative or problem.size == 1:
        return run.point
    if factors_of(run)[0].min() < 0:
        run = better(from_spectra(problem, factors_of(run)[2]), run)
    for _ in range(tuning.SIGN_ROUNDS):
        old, shape, spectra = factors_of(before := run)
        reduced = spectra if problem.basis is None else spectra @ problem.basis.T
        scores = Scorer(shape, reduced, False).search(problem.slabs, squares, 0)
        if not same_signs(scores, old).all():
            run = better(problem.join([scores, shape, spectra]), run)
        if abs(run.loss - before.loss) <= WORTH_ANOTHER_ROUND * abs(before.loss):
            break
    return run.point


def _oriented(factors: list[Array]) -> list[Array]:
    """Return the same model with each spectrum's peak, and most of the scores, positive."""
    scores, shape, spectra = factors
    peaks, signs = column_signs(spectra.T)[:, None], np.ones((len(scores), 1))
    for _ in range(3):
        samples = sample_signs(scores * signs)
        signs = sample_signs((scores * samples).T)[:, None]
    scores = scores * signs
    return [scores * sample_signs(scores), shape * signs * peaks, spectra * peaks]


def own_profiles(slabs: Array, present: Array, factors: list[Array]) -> Array:
    """Return ``P[i] @ H``, within each slab's own rows even where the data leave it open."""
    scores, shape, spectra = factors
    products, profiles = slabs @ spectra.T, np.zeros((*present.shape, len(shape)))
    first, group = distinct_rows(present)
    for number, rows in enumerate(present[first]):
        some = np.ix_(group == number, rows)
        profiles[some] = rotations(products[some], scores[:, group == number], shape) @ shape.T
    return profiles
