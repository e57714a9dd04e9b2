"""Which slabs PARAFAC2 can fit, the memory that they take, and the layout of its results."""

import math
from typing import Any

import numpy as np

from skmultiway._data import Multiway, Observed
from skmultiway._data._slabs import Rows
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError


def check_three_way(data: Multiway) -> None:
    if data.ndim > 3:
        raise MultiwayError(
            f"PARAFAC2 takes samples that are matrices, but X has shape {data.shape}. Join the "
            "modes that do not shift, as with np.asarray(X).reshape(*X.shape[:2], -1)."
        )


def as_slabs(array: Array) -> Array:
    """Read a matrix as slabs of one column."""
    return array.reshape(*array.shape[:2], math.prod(array.shape[2:]))


def without_short_slabs(observed: Observed, size: int) -> Observed:
    """Leave out the slabs that lack an observed row for each component."""
    n_rows = np.full(observed.shape[0], observed.shape[1])
    if not observed.complete:
        n_rows = (~np.isnan(as_slabs(observed.raw))).any(axis=2).sum(axis=1)
    short = n_rows < size
    if n_rows[short].any() and not short.all():
        no_levels = [np.zeros(length, dtype=bool) for length in observed.shape[1:]]
        observed = observed.without_levels([short, *no_levels])
    if short.all() or not observed.sum_of_squares > 0:
        raise MultiwayError(
            f"n_components={size} is too many for X of shape {observed.shape} (n_features="
            f"{math.prod(observed.shape[1:])}): a slab needs an observed row for each component. "
            "Use fewer components."
        )
    return observed


def peak_numbers(shape: tuple[int, ...], size: int, complete: bool) -> float:
    """Estimate the most float64 numbers that a fit holds at once."""
    n_samples, n_rows = shape[:2]
    cells = (4.0 if complete else 9.0) * math.prod(shape)
    profiles = 8.0 * n_samples * n_rows * size
    # The search for signs tries each slab once per component. A row with holes has a Gram matrix.
    signs = 8.0 * n_samples * (size + 1) * size**2
    grams = 0.0 if complete else 3.0 * n_samples * n_rows * size**2
    return cells + profiles + signs + grams


def copies_to_fit(shape: tuple[int, ...], size: int) -> float:
    """Return the same per cell, for new slabs."""
    return peak_numbers(shape, size, complete=False) / math.prod(shape)


def spread(values: Array, levels: Array) -> Array:
    """Return ``values`` at the flagged levels, and NaN at the others."""
    placed = np.full((len(levels), *values.shape[1:]), np.nan)
    placed[levels] = values
    return placed


def cut(padded: Array, rows: Rows | None) -> Any:
    """Return slabs of different lengths as a list."""
    if rows is None or rows.lengths.min() == rows.lengths.max():
        return padded
    return [slab[:length] for slab, length in zip(padded, rows.lengths, strict=True)]
