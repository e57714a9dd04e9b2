"""The robust fit: PARAFAC on the regular samples and cells, in turn with flagging the others."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.products import khatri_rao, unit_columns
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.fit import ParafacFit, Settings
from skmultiway.decomposition._parafac.penalty import fit_with_missing_weight
from skmultiway.decomposition._robust import tuning
from skmultiway.decomposition._robust.cells import CellFit, fit_cells, fit_samples
from skmultiway.decomposition._robust.distances import (
    ResidualScale,
    loading_error,
    plain_residuals,
    residual_distance,
    residual_scale,
)
from skmultiway.decomposition._robust.start import damping, subspace_residuals, without_spikes


@dataclass
class RobustFit:
    last: ParafacFit  # of the regular samples; the rows of all modes but 0 have unit length
    missing_weight: float
    loose: Array | bool  # the components that the missing cells leave poorly determined
    cells: CellFit  # of all samples
    loading_error: Array
    scale: ResidualScale
    distance: Array
    cutoff: float

    @property
    def outliers(self) -> Array:
        return self.distance > self.cutoff


def fit_robust(
    X: Array,
    settings: Settings,
    share: float,
    missing_weight: float | None,
    held_out: bool,
    rng: np.random.Generator,
) -> RobustFit:
    """Fit an array with NaN for its missing cells, trusting this ``share`` of the samples."""
    size, nonnegative = settings.n_components, settings.conditions.per_mode[0].nonnegative
    seen = ~np.isnan(X).reshape(len(X), -1)
    values = np.where(seen, X.reshape(seen.shape), 0.0)
    usable = (seen.sum(axis=1) >= size) & values.any(axis=1)
    n_usable = int(usable.sum())
    n_support = min(n_usable, max(math.ceil(share * n_usable), size + 1))
    if not n_usable:
        raise ValueError(
            f"No sample has as many observed cells as the {size} components. Use fewer components."
        )

    def judge(
        cells: CellFit, patterns: Array, error: Array, fitted: Array
    ) -> tuple[ResidualScale, Array, float]:
        scale = residual_scale(cells, patterns, error, fitted, share)
        distance = residual_distance(cells, patterns, error, scale)
        # The margin keeps the last sample of the support within the cut-off, whatever the rounding.
        last = np.sort(np.nan_to_num(distance[usable]))[n_support - 1] * (1 + 1e-3)
        return scale, distance, max(scale.cutoff, float(last))

    def solve(
        cells: Array, kept: Array, scales: Array, how: Settings, weight: float | None
    ) -> tuple[ParafacFit, float, Array | bool]:
        """Fit the ``kept`` cells of the samples times their ``scales``, where those are not 0."""
        rows = scales > 0
        array = np.where(kept[rows], cells[rows] * scales[rows, None], np.nan)
        data = Observed.from_array(array.reshape(-1, *X.shape[1:]))
        if not isinstance(how.init, str):
            first = (how.init[0] * scales)[:, rows] / data.scale
            how = replace(how, init=[first, *how.init[1:]], n_starts=1)
        fit, weight, loose = fit_with_missing_weight(data, how, weight, held_out, rng)
        units, lengths = zip(*(unit_columns(row.T) for row in fit.factors[1:]), strict=True)
        scores = fit.factors[0] * (np.prod(lengths, axis=0) * data.scale)[:, None]
        losses, starts = (x * data.scale**2 for x in (fit.losses, fit.start_losses))
        factors = [scores, *(unit.T for unit in units)]
        return replace(fit, factors=factors, losses=losses, start_losses=starts), weight, loose

    filtered, scales = without_spikes(values, seen), np.zeros(len(X))
    scales[usable] = damping(subspace_residuals(filtered[usable], size, n_support, rng))
    rough = replace(settings, tol=max(settings.tol, tuning.START_TOL))
    fit, weight, _ = solve(filtered, seen, scales, rough, missing_weight)

    brief = replace(settings, max_iter=min(settings.max_iter, tuning.ROUND_SWEEPS), solver="als")
    outlying = seen & (filtered != values)
    for turn in range(tuning.MOST_ROUNDS):
        patterns, error = khatri_rao(fit.factors[1:]), loading_error(fit.factors)
        before, was_outlying, scales = scales, outlying, np.zeros(len(X))
        known = seen & seen[before > 0].any(axis=0)
        limit = tuning.STRICT_LIMIT if turn < tuning.STRICT_ROUNDS else tuning.CELL_LIMIT
        cells = fit_cells(values, known, patterns, nonnegative, outlying, 1 if turn else 3, limit)
        if turn < tuning.DAMPED_ROUNDS:
            scales[usable] = damping(plain_residuals(cells, patterns, error)[usable])
        else:
            _, distance, cutoff = judge(cells, patterns, error, before > 0.5)
            scales[usable & ~(distance > cutoff)] = 1.0
        outlying, start = cells.outlying, [cells.scores.T, *fit.factors[1:]]
        changed = np.mean((outlying != was_outlying)[scales > 0])
        if turn > tuning.DAMPED_ROUNDS and (scales == before).all() and changed <= tuning.SETTLED:
            break
        fit = solve(values, seen & ~outlying, scales, replace(brief, init=start), weight or 0.0)[0]
    last = replace(settings, init=start)
    fit, weight, loose = solve(values, seen & ~outlying, scales, last, weight or missing_weight)

    # A level that the regular samples do not determine says nothing about any sample.
    counts = Observed.from_array(
        np.where(seen, 0.0, np.nan)[scales > 0].reshape(-1, *X.shape[1:])
    ).level_counts
    needed = [size if settings.conditions.by_level(mode) else 1 for mode in range(X.ndim)]
    rows = [
        np.where(n < k, np.nan, row) for n, k, row in zip(counts, needed, fit.factors, strict=True)
    ]
    patterns, error = khatri_rao(rows[1:]), loading_error(fit.factors)
    cells = fit_samples(X, patterns, nonnegative)
    verdict = judge(cells, np.nan_to_num(patterns), error, scales > 0)
    return RobustFit(fit, weight, loose, cells, error, *verdict)
