"""The rules that settle what a fit leaves open: the sign of a column, and the working unit."""

import math

import numpy as np

from skmultiway._utils import Array

_TIE = 1e-6  # elements this close, relative to the largest, differ only by the error of a fit


def column_signs(matrix: Array) -> Array:
    """Return the signs that make each column's largest element positive; of a tie, the first."""
    sizes = np.fmax(np.abs(matrix), 0.0)  # NaN counts as 0
    largest = (sizes >= (1 - _TIE) * sizes.max(axis=0)).argmax(axis=0)
    return np.where(matrix[largest, np.arange(matrix.shape[1])] < 0, -1.0, 1.0)


def power_of_two(size: float) -> float:
    """Return the power of two at or just below ``size``; to divide by it rounds nothing."""
    return math.ldexp(1.0, math.frexp(size)[1] - 1)
