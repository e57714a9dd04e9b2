"""Starts for PARAFAC2. Spectra are enough, since the profiles follow from them by regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._linalg.products import unit_columns
from skmultiway._optimize.iteration import Run
from skmultiway._optimize.starts import agree, exchange_components, merge, run_starts
from skmultiway._utils import Array
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.problem import Parafac2Problem


@dataclass
class Starts:
    """Draws starts from the rows of all slabs, which are coordinates in some ``directions``."""

    problem: Parafac2Problem
    rows: Array
    directions: Array
    rng: np.random.Generator
    max_iter: int
    parallel: dict[str, Any]

    def run(self, init: Array | None, n_starts: int | None) -> list[Run]:
        """Return the distinct runs that the starts lead to, the best first."""
        few, many = tuning.AUTO_STARTS if n_starts is None else (n_starts, n_starts)
        first = pure_rows(self.rows, self.problem.size) @ self.directions if init is None else init
        runs = self._runs([first, *(self._draw() for _ in range(1, few))], 0)
        if init is not None:  # good spectra show at once whether the signs are mixed
            points = [run.point for run in self._runs([init, init], 0)]
            plain, mixed = (self.problem.sweep(point)[1] for point in points)
            runs[0].point = points[bool(mixed < (1 - tuning.DECISIVE_GAIN) * plain)]
        runs = run_starts(self.problem, runs, self.max_iter, **self.parallel)
        if many > few and (len(runs) > 1 or not self._is_near_bilinear(runs[0])):
            more = self._runs([self._draw() for _ in range(few, many)], few)
            more = run_starts(self.problem, more, self.max_iter, **self.parallel)
            runs = merge(self.problem, runs + more)
        if many > 1 and not (agree(runs) and self._is_near_bilinear(runs[0])):
            runs[0] = exchange_components(
                self.problem, runs[0], self._variants, tuning.GENERATIONS, self.max_iter
            )
        return runs

    def _is_near_bilinear(self, run: Run) -> bool:
        """Tell whether a loss is near that of profiles that are quite free, which is a bound."""
        squares = np.linalg.eigvalsh(self.rows.T @ self.rows)[-self.problem.size :]
        least = self.problem.stop.sum_of_squares - squares.sum()
        return bool(run.loss <= tuning.NEAR_BILINEAR * least + 1e-14)

    def _variants(self, run: Run) -> list[Array]:
        """Return fresh points from a run's spectra, and with single weak ones drawn anew."""
        scores, _, spectra = self.problem.split(run.point)
        weakest = np.argsort(np.linalg.norm(scores, axis=1), kind="stable")
        kept = [np.delete(spectra, r, axis=0) for r in weakest[: tuning.EXCHANGED].repeat(2)]
        return [new.point for new in self._runs([spectra, spectra, *map(self._draw, kept)], 1)]

    def _draw(self, kept: Array | None = None) -> Array:
        kept = self.directions[:0] if kept is None else kept
        basis = np.linalg.qr(self.directions @ kept.T)[0].T if len(kept) else None
        drawn = pure_rows(self.rows, self.problem.size - len(kept), self.rng, basis)
        return np.vstack([kept, drawn @ self.directions])

    def _runs(self, spectra: list[Array], first: int) -> list[Run]:
        """Every second one has scores of either sign, if they may."""
        signed = self.problem.conditions.per_mode[0].signed
        return [
            Run(from_spectra(self.problem, one, signed and i % 2 == 1), starts=[first + i])
            for i, one in enumerate(spectra)
        ]


def pure_rows(
    rows: Array, size: int, rng: np.random.Generator | None = None, basis: Array | None = None
) -> Array:
    """Return rows that each lie far from the span of those before: the farthest, or at random.

    Where one compound elutes alone, a row is its spectrum, and successive projections find such
    rows however small the compound is beside the others. The span begins with that of ``basis``.
    """
    chosen, basis = [], rows[:0] if basis is None else basis
    squares = np.einsum("jk,jk->j", rows, rows) - ((rows @ basis.T) ** 2).sum(axis=1)
    for _ in range(size):
        totals = np.maximum(squares, 0.0).cumsum()
        row = squares.argmax() if rng is None else totals.searchsorted(rng.random() * totals[-1])
        chosen.append(rows[row])
        new = unit_columns((rows[row] - basis @ rows[row] @ basis)[:, None])[0]
        basis, squares = np.vstack([basis, new.T]), squares - (rows @ new)[:, 0] ** 2
    return np.array(chosen)


def from_spectra(problem: Parafac2Problem, spectra: Array, signed: bool = False) -> Array:
    """Return the point whose profiles are nearest to those that regression on ``spectra`` gives.

    Its scores are positive, unless ``signed`` asks for the signs that make the slabs agree.
    """
    spectra = spectra * np.where((spectra * np.abs(spectra)).sum(axis=1) < 0, -1, 1)[:, None]
    spectra = unit_columns(problem.conditions.per_mode[2].project(spectra).T)[0].T
    reduced = spectra if problem.basis is None else spectra @ problem.basis.T
    profiles = problem.slabs @ np.linalg.pinv(reduced, 1e-6)
    products = profiles.swapaxes(1, 2) @ profiles
    scores = np.sqrt(np.einsum("irr->ir", products))

    def correlations(scores: Array) -> Array:
        weights = (scores**2).T @ scores**2
        return np.einsum("ir,is,irs->rs", scores, scores, products) / np.maximum(weights, 1e-300)

    if signed:
        reference = products[np.log(scores + 1e-150).sum(axis=1).argmax()]
        for _ in range(3):
            agreement = products * reference * (1 - np.eye(len(spectra)))
            scores = np.copysign(scores, np.linalg.eigh(agreement)[1][:, :, -1])
            reference = correlations(scores)
    values, vectors = np.linalg.eigh(correlations(scores))
    shape = vectors * np.sqrt(np.maximum(values, tuning.LEAST_EIGENVALUE))
    return problem.join([scores.T, shape, spectra])
