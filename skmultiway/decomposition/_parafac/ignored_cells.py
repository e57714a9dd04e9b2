"""Outlying cells that ``cell_weight`` hides from a fit, but not from ``transform``."""

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._rank_one import residual_squares
from skmultiway._data._sources import without_repeats
from skmultiway._utils import Array

_IGNORED = 1e-4  # a cell's weight, relative to the mean
_OUTLYING = 10  # the mean squared residual of such cells, relative to that of the others
_LEAST_HARM = 1e-3  # their sum of squared residuals, relative to that of the others
_ROUNDING = 1e-7  # of their sum of squares


def ignores_outliers(observed: Observed, rows: list[Array]) -> bool:
    """Tell whether cells of next to no weight lie far from the model of ``(R, levels)`` factors."""
    if observed.raw_weights is None:
        return False
    low = without_repeats(observed.raw_weights) < _IGNORED * observed.mean_weight
    if not low.any():
        return False
    ignored = Observed.from_array(observed.raw, np.broadcast_to(low * 1.0, observed.shape))
    unfitted = [counts < len(rows[0]) for counts in observed.level_counts]  # transform skips them
    factors = [row * ~levels for row, levels in zip(rows, unfitted, strict=True)]
    ratio = observed.scale / ignored.scale
    far = residual_squares(ignored, [factors[0] * ratio, *factors[1:]])
    far -= ignored.squares_in_levels(unfitted) + _ROUNDING * ignored.sum_of_squares
    near = residual_squares(observed, rows) / observed.mean_weight * ratio * ratio
    share = ignored.level_counts[0].sum() / observed.level_counts[0].sum()
    return bool(far > near * max(_OUTLYING * share, _LEAST_HARM))
