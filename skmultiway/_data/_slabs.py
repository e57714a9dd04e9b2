"""Lists of slabs that each have their own rows, as one array that is padded with NaN."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmultiway._data._alignment import Axis, axes_of, labels_of
from skmultiway._data._check import Multiway, check_multiway
from skmultiway._data._containers import read_slabs, slabs_of
from skmultiway._data._index import StoredIndex
from skmultiway._data._sources import is_dask_array
from skmultiway._utils import Array, check_memory
from skmultiway.exceptions import MultiwayError


class Rows(NamedTuple):
    """The rows of each slab of a list."""

    lengths: Array
    labels: list[Array | None]
    indexes: list[StoredIndex | None]  # the labels with their pandas types


def check_slabs(X: Any, sample_shape: Any = None) -> tuple[Multiway, Rows | None]:
    """Check ``X``, and say what rows its slabs have unless they share them."""
    slabs = slabs_of(X)
    own = [axes_of(slab) or list(map(Axis, np.shape(slab))) for slab in slabs]
    if not slabs or any(len(axes) != 2 for axes in own):
        return check_multiway(X, sample_shape), None
    _check_columns(own)
    arrays, (row, column) = read_slabs(slabs, ragged=True)
    turned = [axes[1].name is not None and axes[1].name == row.name for axes in own]
    row_axes = [axes[t] for axes, t in zip(own, turned, strict=True)]
    labels: list[Any] = [axis.labels for axis in row_axes]
    lengths = np.array([len(array) for array in arrays])
    rows = Rows(lengths, labels, [axis.stored_index for axis in row_axes])
    same = all(np.array_equal(each, labels[0]) for each in labels)
    if same and rows.lengths.min() == rows.lengths.max():
        return check_multiway(X, sample_shape), None
    if any(map(is_dask_array, arrays)):
        raise MultiwayError(
            "Slabs with rows of their own must be in memory, and not in a Dask array. Pass "
            "dask.compute(*X) if that fits, or a subset of the samples."
        )
    shape = len(arrays), int(rows.lengths.max()), column.length
    size = 8 * shape[0] * shape[1] * shape[2]
    check_memory(size, "The slabs, padded to one length,", "Cut the longest ones")
    single = all(array.dtype == np.float32 for array in arrays)
    values = np.full(shape, np.nan, np.float32 if single else np.float64)
    for padded, array in zip(values, arrays, strict=True):
        padded[: len(array)] = array
    axes = [(axes_of(X) or [Axis(len(arrays))])[0], row._replace(length=shape[1]), column]
    return replace(check_multiway(values), labels=labels_of(axes)), rows


def _check_columns(own: list[list[Axis]]) -> None:
    """Refuse slabs of one length that differ in their columns, with the likely remedies."""
    lengths, widths = ({axes[mode].length for axes in own} for mode in (0, 1))
    if len(lengths) == 1 < len(widths):
        raise MultiwayError(
            f"The slabs have from {min(widths)} to {max(widths)} columns, but may differ in their "
            "rows only. If a slab lacks a column, add it as NaN (reindex does that for a table). "
            "If the mode that shifts is on the columns, transpose each slab."
        )
