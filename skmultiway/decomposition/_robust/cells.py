"""Regression of samples on patterns that sets outlying cells aside."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skmultiway._linalg.products import masked_grams
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._robust import tuning

MAD_TO_SD = 1 / float(ndtri(0.75))


class CellFit(NamedTuple):
    """Each array has a row per sample."""

    scores: Array
    outlying: Array  # a flag per cell
    noise: Array  # the standard deviation by which cells were judged
    squares: Array  # of the residuals of the other cells
    n_kept: Array  # the number of those cells
    unsettled: Array  # whether the last step still changed the flags and moved the scores


def blank(array: Array, cells: Array, samples: Array) -> Array:
    """Return a copy of the array with NaN in the flagged cells and samples."""
    flagged = cells.reshape(len(array), -1) | samples[:, None]
    return np.where(flagged.reshape(array.shape), np.nan, array)


def row_quantiles(values: Array, where: Array, share: float = 0.5) -> Array:
    """Return a quantile of each row over the flagged cells, or 0 if there are none."""
    ordered, counts = np.where(where, values, np.inf), where.sum(axis=1)
    ordered.sort(axis=1)
    return np.where(counts > 0, ordered[np.arange(len(values)), (share * counts).astype(int)], 0.0)


def fit_samples(samples: Array, patterns: Array, nonnegative: bool) -> CellFit:
    """Fit each sample from scratch. NaN in it or in the ``patterns`` marks a cell to ignore."""
    samples = samples.reshape(len(samples), -1)
    seen = ~np.isnan(samples + patterns[0])
    given = np.where(seen, samples, 0.0), seen, np.nan_to_num(patterns), nonnegative
    strict = fit_cells(*given, np.zeros_like(seen), tuning.STRICT_STEPS, tuning.STRICT_LIMIT)
    return fit_cells(*given, strict.outlying, tuning.SCORE_STEPS)


def fit_cells(
    values: Array,
    seen: Array,
    patterns: Array,
    nonnegative: bool,
    outlying: Array,
    n_steps: int,
    limit: float = tuning.CELL_LIMIT,
) -> CellFit:
    """Alternate between least squares and flagging, for each sample until its flags stay.

    ``values`` are flattened samples with 0 where they are not ``seen``. ``outlying`` are flags to
    begin with. A cell is outlying past ``limit`` standard deviations.
    """
    n, size = len(values), len(patterns)
    outlying = outlying & seen
    scores, noise, squares = np.zeros((n, size)), np.zeros(n), np.zeros(n)
    solve = solve_nonnegative if nonnegative else solve_free
    left, moves = np.arange(n), np.zeros(n)
    for _ in range(n_steps):
        x, known, before = values[left], seen[left], outlying[left]
        kept = (known & ~before).astype(np.float64)
        grams = masked_grams(kept, patterns)
        new = solve(grams, patterns @ (x * kept).T, np.zeros((size, len(left)))).T
        moves[left], scores[left] = np.linalg.norm(new - scores[left], axis=1), new
        fitted = scores[left] @ patterns
        errors = np.abs(x - fitted)
        noise[left] = _noise(errors, np.abs(fitted), known & (x != 0))
        outlying[left] = after = known & (errors > limit * noise[left, None])
        errors *= known & ~after
        squares[left] = np.einsum("ij,ij->i", errors, errors)
        left = left[(after != before).any(axis=1)]
        if not len(left):
            break
    unsettled = np.zeros(n, dtype=bool)
    unsettled[left] = moves[left] > tuning.UNSETTLED * np.linalg.norm(scores[left], axis=1)
    return CellFit(scores, outlying, noise, squares, (seen & ~outlying).sum(axis=1), unsettled)


def _noise(errors: Array, heights: Array, measured: Array) -> Array:
    """Estimate each sample's noise from all its cells and from its peaks, and take the larger.

    Measured spectra are noisier, and follow the model less, on the peaks than on the baseline.
    Exact zeros are not ``measured``: they were filled in, and show no noise.
    """
    rms = np.sqrt(np.einsum("ij,ij->i", heights, heights) / heights.shape[1])
    peaks = measured & (heights > rms[:, None])
    peaks[peaks.sum(axis=1) < tuning.FEW_CELLS] = False
    typical = np.maximum(row_quantiles(errors, measured), row_quantiles(errors, peaks))
    typical *= 1 + tuning.FEW_CELLS / np.maximum(measured.sum(axis=1), 1)
    return np.maximum(MAD_TO_SD * typical, tuning.ROUNDING * heights.max(axis=1))
