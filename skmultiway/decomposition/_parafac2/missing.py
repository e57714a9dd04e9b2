"""Cells that are missing from their rows: in the data, or left out to be predicted."""

import numpy as np

from skmultiway._data._block import distinct_rows
from skmultiway._linalg.products import masked_grams
from skmultiway._linalg.sketches import singular_vectors
from skmultiway._linalg.solves import solve_free
from skmultiway._optimize.iteration import Problem
from skmultiway._optimize.stopping import StoppingRule
from skmultiway._utils import Array
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.problem import Parafac2Problem


def _regress(rows: Array, seen: Array, patterns: Array) -> Array:
    grams = masked_grams(seen, patterns)
    grams += np.diag(tuning.FILL_RIDGE * (patterns**2).sum(axis=1))
    return solve_free(grams, patterns @ rows.T, np.zeros((len(patterns), len(rows))))


def fill(slabs: Array, holes: Array, spectra: Array | int) -> Array:
    """Fill holes, which hold 0, from each row's regression on spectra, or on that many unknown."""
    rows, seen = slabs.reshape(-1, slabs.shape[2]), 1.0 - holes.reshape(-1, slabs.shape[2])
    if isinstance(spectra, int):
        spectra = singular_vectors(rows, 1, spectra).T
        for _ in range(tuning.FILL_SWEEPS):
            spectra = _regress(rows.T, seen.T, _regress(rows, seen, spectra))
            spectra = np.linalg.svd(spectra, full_matrices=False)[2]
    return np.where(holes, (_regress(rows, seen, spectra).T @ spectra).reshape(slabs.shape), slabs)


def row_press(cells: Array, fitted: Array, spectra: Array) -> Array:
    """Return each slab's squared error in predicting its cells from the rest of their rows.

    The leverages are those of a free regression on the spectra. Equal cross products and bounds
    can only lower them, so the error is not understated. A cell of full leverage is predicted as 0.
    """
    n_slabs = len(cells)
    if not n_slabs:
        return np.zeros(0)
    cells, fitted = (array.reshape(-1, array.shape[2]) for array in (cells, fitted))
    seen = ~np.isnan(cells)
    first, mask_of = distinct_rows(np.packbits(seen, axis=1))
    inverses = np.linalg.pinv(masked_grams(seen[first], spectra), 1e-13, hermitian=True)
    pairs = (spectra[:, None] * spectra).reshape(-1, spectra.shape[1])
    slack = 1 - (inverses.reshape(len(first), -1) @ pairs)[mask_of]
    errors = np.where(slack > 1e-8, (cells - fitted) / np.maximum(slack, 1e-8), cells)
    return np.nansum(errors.reshape(n_slabs, -1) ** 2, axis=1)


class Imputing(Problem):
    """A point is a flattened one of ``problem``, followed by the values in its slabs' holes."""

    def __init__(self, problem: Parafac2Problem, holes: Array, stop: StoppingRule) -> None:
        self.problem, self.holes, self.stop = problem, np.flatnonzero(holes), stop

    def pack(self, point: Array) -> Array:
        return np.concatenate([point.ravel(), self.problem.slabs.flat[self.holes]])

    def unpack(self, point: Array) -> Array:
        """Put the values into the slabs, and return the rest."""
        self.problem.slabs.flat[self.holes] = point[-len(self.holes) :]
        return point[: -len(self.holes)].reshape(self.problem.size, -1)

    def sweep(self, point: Array) -> tuple[Array, float]:
        problem, point = self.problem, self.unpack(point)
        rotated = problem.rotations(point)
        point = problem.step(point, rotated)[0]
        residuals = problem.model(point, rotated)
        problem.slabs.flat[self.holes] = residuals.flat[self.holes]
        residuals -= problem.slabs
        return self.pack(point), float(np.vdot(residuals, residuals))
