"""Whether the residuals of a fit are plainly correlated."""

import numpy as np

from skmultiway._linalg.products import unfold
from skmultiway._utils import Array, collect_findings, warn
from skmultiway.decomposition._training import Training
from skmultiway.exceptions import MultiwayWarning
from skmultiway.inspection._refit import precision

# The sum of a level's squared correlations with the others that is worth a warning. Neighbours with
# a correlation of 0.22 give this much, and 95% intervals then cover about 90%.
_PLAIN = 0.1
_STANDARD_ERRORS = 5
_MOST_LEVELS = 64  # that are compared at a time, which keeps the work linear in the cells
_EXACT = 1e-10  # a share of the sum of squares that the tolerance of a fit, not noise, leaves


def warn_if_correlated(training: Training, n_parameters: int) -> None:
    if training.sse < _EXACT * training.sum_of_squares:
        return
    # The fit itself correlates the residuals, by at most this much at the mean leverage.
    least = _PLAIN + 2 * n_parameters / (training.n_cells - n_parameters)
    correlated = _are_correlated(training, training.cells - training.residuals, least)
    if correlated and training.missing_weight:  # the penalty leaves a pattern of its own
        correlated = _are_correlated(training, _fit_observed_cells(training), least)
    if correlated:
        warn(
            "The residuals are correlated, but jackknife assumes independent errors, so its "
            "standard errors are likely to be too small. Use inspection.bootstrap, which allows "
            "for correlated errors within a sample. A missing component or a bad sample also "
            "leaves such residuals.",
            MultiwayWarning,
        )


def _fit_observed_cells(training: Training) -> Array:
    values, start = np.where(training.used, training.cells, np.nan), training.factors()
    with collect_findings():
        refit = training.model.refit(values, training.weights, start, *precision())
    return np.nan_to_num(refit.fitted_array())


def _are_correlated(training: Training, fitted: Array, least: float) -> bool:
    roots = 1.0 if training.weights is None else np.sqrt(training.weights)
    fitted, cells = fitted * roots, training.cells * roots
    # A ridge shrinks the whole fit, which says nothing about the errors.
    errors = cells - fitted * (np.vdot(cells, fitted) / (np.vdot(fitted, fitted) or 1.0))
    return any(_rows_correlate(unfold(errors, mode), least) for mode in range(errors.ndim))


def _rows_correlate(rows: Array, least: float) -> bool:
    """Tell whether a row's squared correlations with the others add up to more than ``least``.

    The sum is estimated from products of four different cells, which have a mean of 0 if the
    errors are independent, however unequal. The rows need be in no order.
    """
    n_runs = -(-len(rows) // min(_MOST_LEVELS, rows.shape[1]))
    runs = np.array_split(rows, n_runs)
    between, within = np.sum([_rectangles(run) for run in runs], axis=0)
    if between <= least * within:
        return False
    variance = 4 * sum(_rectangles(run**2)[0] for run in runs)
    return bool(between**2 > _STANDARD_ERRORS**2 * variance > 0)


def _rectangles(rows: Array) -> tuple[float, float]:
    """Sum ``e[j, c] e[j, d] e[k, c] e[k, d]`` over ``c != d``: for ``j != k``, and ``j == k``."""
    gram, squares = rows @ rows.T, rows**2
    within = gram.diagonal() @ gram.diagonal() - np.vdot(squares, squares)
    return float(np.vdot(gram, gram) - (squares.sum(axis=0) ** 2).sum() - within), float(within)
