"""The one input check: whatever the user passed becomes a ``Multiway``."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skmultiway._data._alignment import Axis, align, axes_like, axes_of, is_a, labels_of
from skmultiway._data._block import Block
from skmultiway._data._cells import Cells, cells_of
from skmultiway._data._containers import check_rows_are_samples, column_modes, read_container
from skmultiway._data._labels import Labels
from skmultiway._data._observed import INFINITE_CELLS, Observed
from skmultiway._data._sources import blank_levels, in_whole_samples, is_dask_array
from skmultiway._data._weights import Target, check_weights
from skmultiway._utils import Array, check_lengths, check_memory, public
from skmultiway.exceptions import MultiwayError


@dataclass(frozen=True)
class Multiway:
    """A checked input. Its cells are reached through ``to_array`` or ``observed``.

    Both refuse infinity, so that a fit needs no separate pass over the data to look for it.
    """

    values: Any  # N-way, NaN where missing; a Dask array, or maybe the caller's own memory
    source: Any  # what the user passed
    labels: Labels = field(default_factory=Labels)
    flattened: bool = False  # the source was 2-D, and was read with sample_shape

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> type[np.floating[Any]]:
        """The type of the results."""
        return np.float32 if self.values.dtype == np.float32 else np.float64

    @property
    def cells(self) -> Cells | None:
        return self.source if isinstance(self.source, Cells) else None

    @property
    def is_subset(self) -> bool:
        """Whether cells are missing because a splitter holds them out."""
        return self.cells is not None and self.cells.is_subset

    def check_in_memory(self, needed_by: str, copies: float = 1) -> None:
        """Refuse a Dask array for work that cannot stream, or that needs too many ``copies``.

        These are the float64 numbers per cell that the work holds at its peak.
        """
        if is_dask_array(self.values):
            raise MultiwayError(
                f"{needed_by} needs the whole array in memory, so it does not take a Dask array. "
                "Pass X.compute() if that fits, or a subset of the samples."
            )
        size = 8 * copies * self.values.size
        request = f"{needed_by} needs all of X, of shape {self.shape}, at once. That"
        check_memory(size, request, "Pass a subset of the samples")

    def in_memory(self, observed: Observed, needed_by: str) -> Observed:
        """Return this input's ``observed`` with all its samples in one block."""
        if observed.block is not None:
            return observed
        self.check_in_memory(needed_by)
        cells = blank_levels(self.values, observed.left_out)
        block = Block.prepare(cells, observed.raw_weights, observed.scale, observed.complete)
        return replace(observed, block=block)

    def to_array(self, needed_by: str, copies: float = 1) -> Array:
        """Return a read-only N-way float array, for work that cannot stream."""
        self.check_in_memory(needed_by, copies)
        array = np.asarray(self.values, dtype=self.dtype).view()
        if np.isinf(array).any():
            raise MultiwayError(INFINITE_CELLS)
        array.flags.writeable = False
        return array

    def observed(self, cell_weight: Any = None) -> Observed:
        """Return the array ready for passes over it, after one pass that measures it."""
        values = in_whole_samples(self.values, getattr(self.source, "dims", None))
        return Observed.from_array(values, self.check_weights(cell_weight))

    def like_source(self, array: Array) -> Any:
        """Return new values of the same N-way shape in the kind of container that came in."""
        if self.cells is not None:
            return cells_of(array, self.labels, self.cells)
        if self.flattened:
            return array.reshape(len(array), -1)
        if is_a(self.source, "xarray", "DataArray"):
            return self.source.copy(data=array)
        return array

    def ordered_like(self, labels: Labels, shape: tuple[int, ...]) -> Multiway:
        """Return the samples with their modes and levels in that order, if their labels allow."""
        own, modes = axes_like(self.labels, self.shape), axes_like(labels, shape)
        own[0] = modes[0] = own[0]._replace(name="<samples>")
        try:
            values = align(self.values, own, modes)[0]
        except MultiwayError:
            return self
        ordered = labels._replace(
            levels=tuple(mode.labels for mode in modes),
            indexes=tuple(mode.stored_index for mode in modes),
        )
        return replace(self, values=values, labels=ordered)

    def align(self, values: Array, own: list[Axis], name: str) -> Array:
        """Return an argument that has a value for every cell, in the order of this array."""
        modes = axes_like(self.labels, self.shape)
        if len(own) == 2 < self.ndim:  # it has a row for each flattened sample
            flat = axes_of(self.source) if self.flattened else None
            modes = flat or [modes[0], Axis(math.prod(self.shape[1:]))]
        try:
            return np.asarray(align(values, own, modes)[0])
        except MultiwayError as error:
            raise MultiwayError(
                f"{name} must have the modes and coordinates of X, but {error}. Label both alike, "
                "or pass a plain array to use it by position."
            ) from None

    def check_weights(self, cell_weight: Any) -> Array | None:
        """Return the weight of every cell, or None if there are no weights."""
        if cell_weight is None:
            return None
        return check_weights(
            cell_weight, Target(self.shape, self.labels, self.source, self.flattened)
        )


def check_multiway(X: Any, sample_shape: Any = None) -> Multiway:
    """Check an array, ``DataArray``, table, sequence of samples, Dask array or ``Cells``."""
    values: Any
    if isinstance(X, Cells):
        values, labels = X.to_array(), Labels(X.mode_names, X.labels, X.units, X._indexes)
        _check_shape(values.shape)
    else:
        values, axes = read_container(X)
        _check_shape(values.shape)
        labels = labels_of(axes)
    if sample_shape is not None:
        sample_shape = check_lengths(
            sample_shape,
            1,
            "sample_shape must be a tuple of positive integers, such as (n_emission, n_excitation)",
        )
    if values.shape[1:] == sample_shape:
        return Multiway(values, X, labels)
    modes = column_modes(X, sample_shape)
    if modes is None and sample_shape is None:
        check_rows_are_samples(X)
        return Multiway(values, X, labels)
    modes = modes or [Axis(length) for length in sample_shape]
    sample_shape = tuple(mode.length for mode in modes)
    if values.shape[1:] != (math.prod(sample_shape),):
        raise MultiwayError(
            f"X has shape {values.shape}, but sample_shape={sample_shape} needs samples of shape "
            f"{sample_shape} or, flattened, ({math.prod(sample_shape)},). Correct sample_shape, or "
            "leave it out for an X that has three or more modes."
        )
    if is_dask_array(values):
        values = values.rechunk({1: -1})
    labels = labels_of([axes_like(labels, values.shape)[0], *modes])
    return Multiway(values.reshape(len(values), *sample_shape), X, labels, flattened=True)


@public("skmultiway")
def as_cells(X: Any, *, sample_shape: tuple[int, ...] | None = None) -> Cells:
    """Return the observed cells of ``X``, so that scikit-learn's tools split cells, not samples.

    Parameters
    ----------
    X : array-like of shape (n_samples, J, K, ...)
        The array; NaN or a mask marks a missing cell. A ``DataArray`` keeps its labels.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.

    Returns
    -------
    Cells
        The cells that are not missing, in C order.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import as_cells
    >>> X = np.ones((4, 3, 2))
    >>> X[0, 0, 0] = np.nan
    >>> as_cells(X)
    <Cells: 23 of an array of shape (4, 3, 2)>
    """
    data = check_multiway(X, sample_shape)
    return cells_of(data.to_array("as_cells", copies=3), data.labels)


def as_result(array: Array, data: Multiway) -> Array:
    """Cast a float64 result to the input's type; refuse to overflow."""
    with np.errstate(over="ignore"):
        result = np.ascontiguousarray(array, dtype=data.dtype)
    if np.isinf(result).any():
        raise MultiwayError(f"The result is too large for {result.dtype}. Divide X by a constant.")
    return result


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:
        raise MultiwayError(
            f"X must have samples on axis 0 and at least one more mode; got shape {shape}. "
            "Reshape your data to (n_samples, J, K, ...)."
        )
    if 0 in shape:
        mode = shape.index(0)
        raise MultiwayError(
            f"Mode {mode} of X is empty: 0 {'feature' if mode else 'sample'}(s) (shape={shape}) "
            "while a minimum of 1 is required."
        )
