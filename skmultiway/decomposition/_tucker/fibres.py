"""Regression of every fibre along one mode on that mode's factor."""

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._utils import Array
from skmultiway.decomposition._regression import regress, regression_press


def regress_fibres(data: Observed, factor: Array, mode: int, nonnegative: bool) -> Array:
    """Return each sample's coefficients, flattened, in the data's own units.

    A sample with fewer cells than coefficients gets NaN. In another, a fibre with too few cells
    gets the smallest coefficients that fit it.
    """
    return data.scan(_coefficients, factor, mode, nonnegative).per_sample[0] * data.scale


def fibre_press(data: Observed, factor: Array, mode: int, nonnegative: bool) -> Array:
    """Return each sample's squared error in predicting each cell from its fibre, in block units."""
    return data.scan(_press, factor, mode, nonnegative).per_sample[0]


def _fibres(block: Block, run: slice, mode: int) -> Array:
    return np.moveaxis(np.where(block.weights(run) > 0, block.values[run], np.nan), mode, -1)


def _coefficients(block: Block, factor: Array, mode: int, nonnegative: bool) -> Scan:
    size = factor.shape[1]
    # Observed zeros with zero loadings change no regression, but let `regress` take every fibre.
    patterns = np.hstack([factor.T, np.zeros((size, size))])
    parts = []
    for run in block.slices():
        fibres = _fibres(block, run, mode)
        padded = np.pad(fibres.reshape(-1, len(factor)), ((0, 0), (0, size)))
        scores = regress(Observed.from_array(padded), patterns, nonnegative)
        scores = np.moveaxis(scores.reshape(*fibres.shape[:-1], size), -1, mode)
        scores = scores.reshape(len(fibres), -1)
        counts = np.isfinite(fibres + factor[:, 0]).reshape(len(fibres), -1).sum(axis=1)
        parts.append(np.where(counts[:, None] >= scores.shape[1], scores, np.nan))
    return Scan((np.concatenate(parts),))


def _press(block: Block, factor: Array, mode: int, nonnegative: bool) -> Scan:
    press = np.zeros(len(block))
    for run in block.slices():
        fibres = Observed.from_array(_fibres(block, run, mode).reshape(-1, len(factor)))
        by_fibre = regression_press(fibres, factor.T, nonnegative) * fibres.scale**2
        press[run] = by_fibre.reshape(len(press[run]), -1).sum(axis=1)
    return Scan((press,))
