"""The ``cell_weight`` argument, laid out like the array."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from skmultiway._data._alignment import Axis, align, axes_like, axes_of, is_a, warn_if_unsorted
from skmultiway._data._cells import Cells
from skmultiway._data._containers import column_modes, read_container, slabs_of
from skmultiway._data._labels import Labels
from skmultiway._data._sources import is_dask_array
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError

_CUT = "A search cuts any argument whose first axis is as long as X, as if it ran over the samples"


class Target(NamedTuple):
    """The array that the weights are for, as its ``Multiway`` describes it."""

    shape: tuple[int, ...]
    labels: Labels
    source: Any
    flattened: bool

    @property
    def cells(self) -> Cells | None:
        return self.source if isinstance(self.source, Cells) else None


def check_weights(cell_weight: Any, data: Target) -> Array:
    """Return the weight of every cell, as a view that repeats those given."""
    weights, own = _read(cell_weight)
    cells = data.cells
    if any(axis.name or not axis.only_counts for axis in own) and not _is_per_cell(own, data):
        weights = _aligned(cell_weight, weights, own, data)
    elif cells is not None and _is_per_cell(own, data):
        given = cells.positions if len(weights) == len(cells) else cells._given_positions
        per_cell, weights = weights, np.full(data.shape, weights.mean())  # for cells filled in
        weights.reshape(-1)[given] = per_cell
    if data.flattened and weights.ndim < len(data.shape):
        with suppress(ValueError):  # otherwise the weights are for the N-way shape
            flat_shape = (data.shape[0], math.prod(data.shape[1:]))
            weights = np.broadcast_to(weights, flat_shape).reshape(data.shape)
    try:
        return np.broadcast_to(weights, data.shape)
    except ValueError:
        raise MultiwayError(
            f"cell_weight has shape {weights.shape}, which does not broadcast to X's shape "
            f"{data.shape}. {_advice(weights.shape, data.shape)}"
        ) from None


def _read(cell_weight: Any) -> tuple[Array, list[Axis]]:
    try:
        is_scalar = np.isscalar(cell_weight)
        values, own = read_container(np.asarray(cell_weight) if is_scalar else cell_weight)
    except (TypeError, ValueError) as error:
        raise MultiwayError(
            f"cell_weight must be an array of numbers, as X must. {error}"
        ) from None
    if is_dask_array(values):
        raise MultiwayError(
            "cell_weight cannot be a Dask array. Pass a NumPy array that broadcasts to X, "
            "such as one weight per sample or one per cell of a sample."
        )
    weights = np.asarray(values, dtype=np.float64)
    if any(map(np.ma.isMaskedArray, [cell_weight, *slabs_of(cell_weight)])):
        weights = np.where(np.isnan(weights), 0.0, weights)
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise MultiwayError("cell_weight must be finite and non-negative. Use 0 to ignore a cell.")
    if weights.any() and not 1e-50 <= weights.max() <= 1e50:
        raise MultiwayError(
            f"The largest cell_weight is {weights.max():.3g}, too extreme to compute with. "
            "Only the ratios of the weights matter: divide them by the largest."
        )
    return weights, own


def _is_per_cell(own: list[Axis], data: Target) -> bool:
    """Tell whether there is a weight for each of ``Cells``, or of those that a step was given."""
    if data.cells is None or len(own) != 1 or own[0].name in (data.labels.mode_names or ()):
        return False
    given = data.cells._given_positions
    return own[0].length in (len(data.cells), None if given is None else len(given))


def _aligned(cell_weight: Any, weights: Array, own: list[Axis], data: Target) -> Array:
    modes, shape = axes_like(data.labels, data.shape), list(data.shape)
    if columns := column_modes(cell_weight, None):
        own = [own[0], *columns]
        weights = weights.reshape([axis.length for axis in own])
    elif data.flattened and own[-1].length == math.prod(shape[1:]):
        is_table = is_a(data.source, "pandas", "DataFrame")
        modes = (axes_of(data.source) if is_table else None) or [modes[0], Axis(own[-1].length)]
        shape = [axis.length for axis in modes]
    try:
        weights, places = align(weights, own, modes, spare=True)
    except ValueError as error:
        cut = f" {_CUT}; expand_dims(sample=...) prevents it." if own[0].length == shape[0] else ""
        raise MultiwayError(
            f"cell_weight must have modes and coordinates of X, but {error}. Label both alike, or "
            f"pass a plain array with {len(shape)} axes to use it by position.{cut}"
        ) from None
    if 0 not in places and not data.labels.levels:
        for axis in own:
            warn_if_unsorted(axis, modes[places[0]], "cell_weight")
    return weights.reshape([n if mode in places else 1 for mode, n in enumerate(shape)])


def _advice(given: tuple[int, ...], shape: tuple[int, ...]) -> str:
    advice = f"For one weight per sample, use the shape {(shape[0],) + (1,) * (len(shape) - 1)}."
    absent = len(shape) - len(given)
    if absent > 0 and given[0] == shape[0] < shape[absent]:
        whole = (1,) * absent + (shape[absent], *given[1:])
        advice += f" {_CUT}; give other weights all their axes, as in the shape {whole}."
    return advice
