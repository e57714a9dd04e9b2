"""Cells so far out that a component fits them alone, which the tangent plane cannot tell."""

from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from skmultiway._utils import Array, Finding, collect_findings, warn_of
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import find_training
from skmultiway.exceptions import MultiwayError

_HIGH = 0.9  # a leverage that may be the cell's own doing
_ORDINARY = 0.5  # a leverage up to which the other cells predict a cell well
_OUTLYING = 5  # a studentized residual


class Refitted(NamedTuple):
    """Cells of high leverage, judged by a fit without the spikes; in a ``Training``'s units."""

    positions: Array  # in the flattened array
    deleted: Array  # the errors of predicting them
    studentized: Array
    moves: Array  # Cook's distances, times the number of parameters


def refit_without_spikes(training: Training, leverage: Array, is_weighted: bool) -> Refitted | None:
    """Judge the cells of high leverage by a new fit, if one of them then proves to be a spike.

    A spike that takes a component has no residual. It and the cells of its fibres have a leverage
    near 1, though they have an ordinary one in a fit without it.
    """
    suspects = (leverage > _HIGH) & training.used
    if not suspects.any():
        return None
    sizes = np.abs(training.cells)
    for mode in range(sizes.ndim):
        suspects &= 2 * sizes > sizes.max(axis=mode, keepdims=True)
    sd = np.sqrt(training.variance(round(float(leverage.sum(where=training.used)))))
    if not (suspects.any() and sd):
        return None
    try:
        with collect_findings():
            predicted, own = _predict(training, suspects, is_weighted)
    except MultiwayError:  # the other cells are too few for this model
        return None
    at = np.flatnonzero((leverage > _ORDINARY) & training.used & ~np.isnan(predicted))
    left_out, largest = suspects.flat[at], sizes.max(where=~suspects, initial=0.0)
    # A surplus component can put any value in a cell that was left out.
    predicted = predicted.flat[at].clip(-largest, largest)
    is_known, own = own.flat[at] < _ORDINARY, own.flat[at].clip(0, _ORDINARY)
    deleted = (training.cells.flat[at] - predicted) / np.where(left_out, 1.0, 1 - own)
    scaled = deleted / sd * (1.0 if training.weights is None else training.weights.flat[at] ** 0.5)
    studentized = scaled * np.sqrt(1 - own)
    # A spike is more than twice its prediction or, if that is unsure, twice any other cell.
    far = np.where(is_known, abs(deleted) > abs(predicted), sizes.flat[at] > 2 * largest)
    spikes = left_out & far & (abs(studentized) > _OUTLYING)
    if not spikes.any():
        return None
    text = (
        f"The cells {training.name_cells(at[spikes])} lie so far out that the model spends a "
        "component on them. They are judged by a fit without them, but all other results are "
        "those of the spoilt model."
    )
    cells = np.transpose(np.unravel_index(at[spikes], sizes.shape)).tolist()
    warn_of(
        [Finding("spike", text, "Set them to NaN, and fit again.", cells=tuple(map(tuple, cells)))]
    )
    return Refitted(at, deleted, studentized, scaled**2 * np.where(spikes, leverage.flat[at], own))


def _predict(training: Training, cells: Array, is_weighted: bool) -> tuple[Array, Array]:
    """Return the array that a fit without some cells gives, and the leverages at that fit.

    The fit starts afresh, since a warm start would keep the component of a spike.
    """
    data = training.data
    weights = training.weights if is_weighted else None
    extra = {} if weights is None else {"cell_weight": weights}
    values = np.where(training.used & ~cells, training.cells * training.unit, np.nan)
    model = clone(training.estimator).fit(data.like_source(values), **extra)
    predicted = type(training.model)(model).fitted_array()
    # With their own predictions as values, the cells count again and leave the fit as it is.
    filled = data.like_source(np.where(cells, predicted, values))
    refit = find_training(model, filled, "influence", "leverages", weights, training.memory_limit)
    return predicted / training.unit, refit.model.leverages(refit)[0]
