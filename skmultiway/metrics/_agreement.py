"""The check that an array is the one that a model was fitted to."""

import math
from typing import Any

import numpy as np

# How far the length of the residuals may be from the fit's, relative to the length of X.
_AGREEMENT = {4: 2e-6, 8: 2e-7}


def check_fitted_to(
    model: Any, sse: float, unfitted: float, total: float, unit: float, weight_unit: float = 1.0
) -> None:
    """Refuse an array whose residual sum of squares is not the model's ``sse_``.

    ``sse`` is over the fitted levels. ``unfitted`` and ``total`` are the squares of the cells in
    levels with NaN loadings, and of all cells. Cells are in ``unit``, weights in ``weight_unit``.
    """
    if total > 0 and math.isfinite(sse):
        share = max(0.0, 1 - model.explained_variance_)
        if 1e-280 < model.sse_ < math.inf:
            share = model.sse_ / unit / weight_unit / unit / total
        # The fit's own sum includes what it left of the cells of unfitted levels.
        least, most = sse / total, (sse + unfitted) / total
        # Rounding grows with the components, which are larger than X if they cancel.
        cancellation = math.sqrt(max(1.0, float(np.sum(model.explained_variance_ratio_))))
        slack = _AGREEMENT[model._dtype.itemsize] * cancellation
        if math.sqrt(least) - slack <= math.sqrt(share) <= math.sqrt(most) + slack:
            return
    with np.errstate(over="ignore"):
        found = sse * unit * weight_unit * unit
    raise ValueError(
        f"X is not the array that this {type(model).__name__} was fitted to: its residual sum "
        f"of squares is {found:.7g}, but sse_ is {model.sse_:.7g}. Pass the training array, with "
        "the same preprocessing, missing cells and cell_weight. If the model is a step of a "
        "Pipeline, pass the whole Pipeline."
    )
