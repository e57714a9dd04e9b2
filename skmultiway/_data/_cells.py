"""The observed cells of an array, as a sequence that scikit-learn can split."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skmultiway._data._index import StoredIndex
from skmultiway._data._labels import Labels
from skmultiway._utils import Array, check_memory, check_mode, public
from skmultiway.exceptions import MultiwayError


@public("skmultiway")
class Cells:
    """The observed cells of an array, as a sequence in C order.

    scikit-learn's tools only slice axis 0. Given ``Cells``, they slice cells, and each subset
    stands for the same array with the other cells missing. Make one with :func:`as_cells`.

    Parameters
    ----------
    values : ndarray of shape (n_cells,)
        The value of each cell.
    positions : ndarray of shape (n_cells,)
        The index of each cell in the flattened array.
    array_shape : tuple of int
        The shape of the array.
    mode_names : tuple of str, optional
        The name of each mode.
    labels : tuple of ndarray, optional
        The labels of the levels of each mode.
    units : tuple of str, optional
        The unit of each mode's labels, or ``None`` where it is not known.
    is_subset : bool, default=False
        Whether cells were left out on purpose, as by indexing. A fit then gives no warning about
        what the remaining cells leave undetermined.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import as_cells
    >>> cells = as_cells(np.arange(8).reshape(2, 2, 2))
    >>> cells[[0, 3]].to_array()[0]
    array([[ 0., nan],
           [nan,  3.]])
    """

    ndim = 1
    units: tuple[str | None, ...] | None = None
    _given_positions: Array | None = None  # before a preprocessor dropped or added cells
    _indexes: tuple[StoredIndex | None, ...] | None = None

    def __init__(
        self,
        values: Array,
        positions: Array,
        array_shape: tuple[int, ...],
        *,
        mode_names: tuple[str, ...] | None = None,
        labels: tuple[Array | None, ...] | None = None,
        units: tuple[str | None, ...] | None = None,
        is_subset: bool = False,
    ) -> None:
        if np.ndim(values) != 1 or np.shape(values) != np.shape(positions):
            raise MultiwayError(
                "Cells takes one value for each position. To get the cells of an array, "
                "call as_cells(X)."
            )
        self.values = np.asarray(values)
        self.positions = np.asarray(positions)
        self.array_shape = tuple(array_shape)
        self.mode_names = mode_names
        self.labels = labels
        self.units = units
        self.is_subset = is_subset

    @property
    def shape(self) -> tuple[int]:
        """``(n_cells,)``."""
        return (len(self),)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""
        return self.values.dtype

    @property
    def nbytes(self) -> int:
        """The memory that the values and their positions take."""
        return self.values.nbytes + self.positions.nbytes

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Cells:
        subset = Cells(
            np.atleast_1d(self.values[key]),
            np.atleast_1d(self.positions[key]),
            self.array_shape,
            mode_names=self.mode_names,
            labels=self.labels,
            units=self.units,
            is_subset=True,
        )
        subset._indexes = self._indexes
        return subset

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype)

    def __repr__(self) -> str:
        return f"<Cells: {len(self)} of an array of shape {self.array_shape}>"

    def levels(self, mode: int | str) -> Array:
        """Return each cell's level in ``mode``, which is given by number or by name."""
        mode = check_mode(mode, "mode", len(self.array_shape), self.mode_names)
        stride = int(np.prod(self.array_shape[mode + 1 :]))
        return self.positions.astype(np.intp) // stride % self.array_shape[mode]

    def to_array(self) -> Array:
        """Return the array, with NaN in every cell that is not in this sequence."""
        dtype = np.result_type(self.dtype, np.float32)
        size, request = dtype.itemsize * math.prod(self.array_shape), f"The array of {self!r}"
        check_memory(size, request, "Use fewer levels")
        array = np.full(self.array_shape, np.nan, dtype=dtype)
        array.reshape(-1)[self.positions] = self.values
        return array


def cells_of(array: Array, labels: Labels, among: Cells | None = None, gain: bool = False) -> Cells:
    """Collect the cells of ``array`` that are not NaN: all of them, or those ``among`` others.

    With ``gain``, the result stands for those others but has all the cells.
    """
    flat = array.reshape(-1)
    if among is None or gain:
        positions = np.flatnonzero(~np.isnan(flat))
    else:
        positions = among.positions[~np.isnan(flat[among.positions])]
    compact = positions.astype(np.int32 if flat.size < 2**31 else np.int64)
    cells = Cells(
        flat[positions],
        compact,
        array.shape,
        mode_names=labels.mode_names,
        labels=labels.levels,
        units=labels.units,
        is_subset=among is not None and among.is_subset,
    )
    cells._indexes = labels.indexes
    if among is not None and (among._given_positions is not None or len(cells) != len(among)):
        given = among._given_positions
        cells._given_positions = among.positions if given is None else given
    return cells
