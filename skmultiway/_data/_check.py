"""The one input check: whatever the user passed becomes a ``Multiway``."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array

from skmultiway._data._block import Block
from skmultiway._data._cells import Cells, cells_of
from skmultiway._data._labels import Labels
from skmultiway._data._observed import INFINITE_CELLS, Observed
from skmultiway._data._sources import is_dask_array
from skmultiway._utils import Array, check_lengths, public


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

    def check_in_memory(self, needed_by: str) -> None:
        """Refuse to load a Dask array for work that cannot stream."""
        if is_dask_array(self.values):
            raise ValueError(
                f"{needed_by} needs the whole array in memory, so it does not take a Dask array. "
                "Pass X.compute() if that fits, or a subset of the samples."
            )

    def in_memory(self, observed: Observed, needed_by: str) -> Observed:
        """Return this input's ``observed`` with all its samples in one block."""
        if observed.block is not None:
            return observed
        self.check_in_memory(needed_by)
        block = Block.prepare(self.values, observed.raw_weights, observed.scale, observed.complete)
        return replace(observed, block=block)

    def to_array(self, needed_by: str) -> Array:
        """Return a read-only N-way float array, for work that cannot stream."""
        self.check_in_memory(needed_by)
        array = np.asarray(self.values, dtype=self.dtype).view()
        if np.isinf(array).any():
            raise ValueError(INFINITE_CELLS)
        array.flags.writeable = False
        return array

    def observed(self, cell_weight: Any = None) -> Observed:
        """Return the array ready for passes over it, after one pass that measures it."""
        return Observed.from_array(self.values, self._check_weights(cell_weight))

    def like_source(self, array: Array) -> Any:
        """Return new values of the same N-way shape in the kind of container that came in."""
        if self.cells is not None:
            return cells_of(array, self.labels, self.cells)
        if self.flattened:
            return array.reshape(len(array), -1)
        if _is_dataarray(self.source):
            return self.source.copy(data=array)
        return array

    def _check_weights(self, cell_weight: Any) -> Array | None:
        if cell_weight is None:
            return None
        if is_dask_array(getattr(cell_weight, "data", cell_weight)) or is_dask_array(cell_weight):
            raise ValueError(
                "cell_weight cannot be a Dask array. Pass a NumPy array that broadcasts to X, "
                "such as one weight per sample or one per cell of a sample."
            )
        if _is_dataarray(cell_weight) and _is_dataarray(self.source):
            cell_weight = _align(cell_weight, self.source)
        weights = np.ma.filled(np.ma.asarray(cell_weight, dtype=np.float64), 0.0)
        if not np.isfinite(weights).all() or (weights < 0).any():
            raise ValueError("cell_weight must be finite and non-negative. Use 0 to ignore a cell.")
        if weights.any() and not 1e-50 <= weights.max() <= 1e50:
            raise ValueError(
                f"The largest cell_weight is {weights.max():.3g}, too extreme to compute with. "
                "Only the ratios of the weights matter: divide them by the largest."
            )
        if self.cells is not None and weights.shape == self.cells.shape:
            per_cell, weights = weights, np.zeros(self.shape)
            weights.reshape(-1)[self.cells.positions] = per_cell
        if self.flattened:
            with suppress(ValueError):  # otherwise the weights are for the N-way shape
                flat_shape = (self.shape[0], math.prod(self.shape[1:]))
                weights = np.broadcast_to(weights, flat_shape).reshape(self.shape)
        try:
            return np.broadcast_to(weights, self.shape)
        except ValueError:
            raise ValueError(
                f"cell_weight has shape {weights.shape}, which does not broadcast to X's shape "
                f"{self.shape}. For one weight per sample, use the shape "
                f"{(self.shape[0],) + (1,) * (self.ndim - 1)}."
            ) from None


def check_multiway(X: Any, sample_shape: Any = None) -> Multiway:
    """Check an array, masked array, ``DataArray``, table, Dask array or ``Cells``."""
    labels = Labels()
    values = X
    if isinstance(X, Cells):
        values, labels = X.to_array(), Labels(X.mode_names, X.labels)
    elif _is_dataarray(X):
        values, labels = X.data, Labels.of_dataarray(X)
    values = _as_numbers(values)
    _check_shape(values.shape)
    if sample_shape is None:
        return Multiway(values, X, labels)

    sample_shape = check_lengths(
        sample_shape,
        1,
        "sample_shape must be a tuple of positive integers, such as (n_emission, n_excitation)",
    )
    if values.shape[1:] == sample_shape:
        return Multiway(values, X, labels)
    if values.shape[1:] != (math.prod(sample_shape),):
        raise ValueError(
            f"X has shape {values.shape}, but sample_shape={sample_shape} needs samples of shape "
            f"{sample_shape} or, flattened, ({math.prod(sample_shape)},). Correct sample_shape, or "
            "leave it out for an X that has three or more modes."
        )
    if is_dask_array(values):
        values = values.rechunk({1: -1})
    return Multiway(values.reshape(len(values), *sample_shape), X, flattened=True)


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
    return cells_of(data.to_array("as_cells"), data.labels)


def as_result(array: Array, data: Multiway) -> Array:
    """Cast a float64 result to the input's type; refuse to overflow."""
    with np.errstate(over="ignore"):
        result = np.ascontiguousarray(array, dtype=data.dtype)
    if np.isinf(result).any():
        raise ValueError(f"The result is too large for {result.dtype}. Divide X by a constant.")
    return result


def _is_dataarray(X: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(X, xarray.DataArray)


def _align(weights: Any, X: Any) -> Array:
    """Lay labelled weights out along the modes of ``X``, by name."""
    xarray = sys.modules["xarray"]
    try:
        xarray.align(weights, X, join="exact", copy=False)
        return np.asarray(weights.broadcast_like(X).transpose(*X.dims))
    except ValueError as error:
        raise ValueError(f"cell_weight must have modes and coordinates of X: {error}") from None


def _as_numbers(X: Any) -> Any:
    """Return an array of real numbers, without copying one that is."""
    if is_dask_array(X):
        if X.dtype.kind not in "fiub" or any(math.isnan(n) for n in X.shape):
            raise ValueError(
                f"A Dask array must hold real numbers and know its shape; got {X.dtype} of shape "
                f"{X.shape}. Use X.astype(float) or X.compute_chunk_sizes()."
            )
        return X
    if isinstance(X, str | PathLike | Mapping) and not issparse(X):
        raise ValueError(
            f"X must be an array, not a {type(X).__name__}. Read a file with numpy.load or "
            "skmultiway.io, and from a .npz file take one array, as in numpy.load(path)['X']."
        )
    if isinstance(X, list | tuple) and all(isinstance(sample, np.ndarray) for sample in X):
        shapes = list(dict.fromkeys(sample.shape for sample in X))
        if len(shapes) > 1:
            raise ValueError(
                f"The samples in X differ in shape: {shapes[0]} and {shapes[1]}. "
                "Put them on one grid, with NaN where a cell was not measured."
            )
        if any(np.ma.isMaskedArray(sample) for sample in X):
            X = np.ma.stack(X)
    if np.ma.isMaskedArray(X):
        values = _as_numbers(X.data)
        dtype = np.float32 if values.dtype == np.float32 else np.float64
        return np.where(np.ma.getmaskarray(X), dtype(np.nan), values.astype(dtype, copy=False))
    if type(X) in (np.ndarray, np.memmap) and X.dtype.kind in "fiub":
        return X
    if getattr(getattr(X, "dtype", None), "kind", None) in ("M", "m"):
        raise ValueError(f"X holds dates or durations ({X.dtype}). Convert them to numbers.")
    return check_array(
        X,
        dtype=[np.float64, np.float32],
        ensure_all_finite=False,
        ensure_2d=False,
        allow_nd=True,
        ensure_min_samples=0,
        ensure_min_features=0,
        input_name="X",
    )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:
        raise ValueError(
            f"X must have samples on axis 0 and at least one more mode; got shape {shape}. "
            "Reshape your data to (n_samples, J, K, ...)."
        )
    if 0 in shape:
        mode = shape.index(0)
        raise ValueError(
            f"Mode {mode} of X is empty: 0 {'feature' if mode else 'sample'}(s) (shape={shape}) "
            "while a minimum of 1 is required."
        )
