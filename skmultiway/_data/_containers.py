"""The numbers and the labels in each kind of container that users hold."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from numbers import Number
from os import PathLike
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skmultiway._data._alignment import Axis, align, axes_of, index_axis, is_a, without_na
from skmultiway._data._cells import Cells
from skmultiway._data._labels import Labels, is_counting
from skmultiway._data._sources import is_dask_array
from skmultiway._utils import Array, check_memory, list_briefly
from skmultiway.exceptions import MultiwayError


def read_container(X: Any) -> tuple[Any, list[Axis]]:
    """Return real numbers with NaN where they are missing, and their axes; copy only if need be."""
    if slabs := slabs_of(X):
        values, axes = _stack(slabs)
        return values, [(axes_of(X) or [Axis(len(slabs))])[0], *axes]
    if is_a(X, "pandas", "DataFrame", "Series"):
        values = _table_numbers(X)
    else:
        values = as_numbers(X.data if is_a(X, "xarray", "DataArray") else X)
    return values, axes_of(X) or [Axis(n) for n in values.shape]


def index_of_samples(X: Any, n_samples: int) -> Any:
    """Return the pandas index of a table that has a row for each sample of ``X``."""
    if isinstance(X, Cells):
        labels = Labels(X.mode_names, X.labels, X.units, X._indexes)
        return labels.table_index(0, n_samples, "sample")
    if is_a(X, "xarray", "DataArray"):
        index = X.get_index(X.dims[0])
    elif is_a(X, "pandas", "DataFrame", "Series"):
        index = X.index
    else:
        return Labels().table_index(0, n_samples, "sample")
    return index if index.nlevels > 1 or index.name is not None else index.rename("sample")


def slabs_of(X: Any) -> list[Any]:
    """Return the samples of a sequence of arrays or tables, and nothing for any other input."""
    if isinstance(X, list | tuple):
        return list(X) if _holds_containers(X) else []
    is_vector = (isinstance(X, np.ndarray) and X.ndim == 1) or is_a(X, "pandas", "Series")
    if is_vector and X.dtype == object and not any(map(_is_scalar, X)):
        return list(X)
    return []


def _is_scalar(item: Any) -> bool:
    return isinstance(item, Number | str | np.generic | None) or item is getattr(
        sys.modules.get("pandas"), "NA", None
    )


def _holds_containers(items: Sequence[Any]) -> bool:
    if not items or _is_scalar(items[0]):
        return False
    return any(not isinstance(item, list | tuple) or _holds_containers(item) for item in items)


def read_slabs(slabs: Sequence[Any], ragged: bool = False) -> tuple[list[Any], list[Axis]]:
    """Return each sample's numbers in the order of the best labelled sample, and its axes.

    If they are ``ragged``, each keeps its own levels of its first axis.
    """
    sizes = [math.prod(slab.shape) for slab in slabs if _is_sparse(slab)]
    check_memory(16 * sum(sizes), "X, with its zeros written out,", "Use fewer levels")
    read = [read_container(_dense(slab)) for slab in slabs]
    first = max(range(len(read)), key=lambda number: _merit(read[number][1]))
    axes, aligned = read[first][1], []
    if ragged and axes:
        axes = [Axis(axes[0].length, axes[0].name, unit=axes[0].unit), *axes[1:]]
    for number, (values, own) in enumerate(read):
        modes = axes
        if ragged and own and axes:
            turned = own[-1].name is not None and own[-1].name == axes[0].name
            modes = [axes[0]._replace(length=own[-1 if turned else 0].length), *axes[1:]]
        shape = tuple(axis.length for axis in modes)
        labelled = any(axis.name or axis.labels is not None for axis in own)
        if labelled and len(own) == len(modes) and sorted(values.shape) == sorted(shape):
            try:
                values = align(values, own, modes)[0]
            except ValueError as error:
                raise MultiwayError(
                    f"Sample {number} of X is not labelled like sample {first}: {error}. Put the "
                    "samples on one grid, or pass plain arrays to use them by position."
                ) from None
        if values.shape != shape:
            raise MultiwayError(
                f"The samples in X differ in shape: {shape} and {values.shape}. "
                "Put them on one grid, with NaN where a cell was not measured."
            )
        aligned.append(values)
    return aligned, axes


def _merit(axes: Sequence[Axis]) -> tuple[int, ...]:
    """Prefer labels to none, then others than pandas' 0, 1, 2, ..., then ascending ones."""
    given = [axis.labels for axis in axes if axis.labels is not None]
    numbers = [labels for labels in given if labels.dtype.kind in "fiuM"]
    n_counts = sum(is_counting(np.sort(labels)) for labels in numbers)
    return len(given), -n_counts, sum(bool((x[1:] > x[:-1]).all()) for x in numbers)


def _stack(slabs: Sequence[Any]) -> tuple[Any, list[Axis]]:
    aligned, axes = read_slabs(slabs)
    if any(map(is_dask_array, aligned)):
        return sys.modules["dask.array"].stack(aligned), axes
    size = sum(slab.nbytes for slab in aligned)
    check_memory(size, "The samples of X, joined,", "Pass one memmap or Dask array")
    return np.stack(aligned), axes


def column_modes(X: Any, sample_shape: tuple[int, ...] | None) -> list[Axis] | None:
    """Return the modes that a table's ``MultiIndex`` columns stand for, if they do."""
    if not is_a(X, "pandas", "DataFrame") or X.columns.nlevels == 1:
        return None
    levels = [X.columns.get_level_values(i) for i in range(X.columns.nlevels)]
    if tuple(level.nunique(dropna=False) for level in levels) != sample_shape:
        levels = [level for level in levels if level.nunique(dropna=False) > 1]
    if len(levels) < 2 or any(level.is_unique for level in levels):
        return None  # variables under headings
    modes = [index_axis(level.unique()) for level in levels]
    shape = tuple(mode.length for mode in modes)
    codes = [level.factorize(use_na_sentinel=False)[0] for level in levels]
    complete = math.prod(shape) == X.shape[1]
    if not complete or (np.ravel_multi_index(codes, shape) != np.arange(X.shape[1])).any():
        raise MultiwayError(
            f"The MultiIndex columns of X stand for modes of {shape} levels, but do not hold each "
            "combination once and in order. Use X.reindex(columns=pd.MultiIndex.from_product("
            "X.columns.levels)), or X.to_numpy() to use the columns by position."
        )
    if sample_shape not in (None, shape):
        raise MultiwayError(
            f"sample_shape={sample_shape} contradicts the MultiIndex columns of X, which give "
            f"samples of shape {shape}. Leave sample_shape out."
        )
    return modes


def check_rows_are_samples(X: Any) -> None:
    """Refuse a table whose ``MultiIndex`` rows cross two modes: a splitter would deal them out."""
    if not is_a(X, "pandas", "DataFrame") or X.index.nlevels == 1:
        return
    if not any(X.index.get_level_values(i).is_unique for i in range(X.index.nlevels)):
        names = [name or f"level_{i}" for i, name in enumerate(X.index.names)]
        raise MultiwayError(
            f"The rows of X have a MultiIndex {names}, so they span several modes. Make the array "
            f"with skmultiway.io.from_long(X.reset_index(), {names}, X.columns) or, if each row "
            "is one sample, pass X.reset_index(drop=True)."
        )


def _table_numbers(X: Any) -> Array:
    kinds = [dtype.kind for dtype in (X.dtypes if X.ndim == 2 else [X.dtype])]
    try:
        if not set(kinds) & set("Mm"):
            return as_numbers(X.to_numpy())
    except ValueError:
        if X.ndim == 1 or "O" not in kinds:
            raise
    names = X.columns if X.ndim == 2 else [X.name]
    odd = [name for name, kind in zip(names, kinds, strict=True) if kind not in "fiub"]
    raise MultiwayError(
        f"X has text or dates in its columns {list_briefly(map(repr, odd))}. Move labels to the "
        "index with set_index, or read a long table with skmultiway.io.from_long."
    )


def as_numbers(X: Any) -> Any:
    """Return an array of real numbers, with NaN for every mark of a missing cell."""
    # scikit-learn's check_array would change the warning filters of the whole process.
    if is_dask_array(X):
        if X.dtype.kind not in "fiub" or any(math.isnan(n) for n in X.shape):
            raise MultiwayError(
                f"A Dask array must hold real numbers and know its shape; got {X.dtype} of shape "
                f"{X.shape}. Use X.astype(float) or X.compute_chunk_sizes()."
            )
        dtype = np.float32 if X.dtype == np.float32 else np.float64
        # Any chunk may turn out to have a mask, whatever the array declares.
        return X.map_blocks(_filled, dtype, meta=np.empty((0,) * X.ndim, dtype))
    if _is_sparse(X):
        method = "toarray" if issparse(X) else "todense"
        raise MultiwayError(
            f"X is sparse, but a dense array is required. Write it out with {method}(), and set "
            "the cells that were not measured to NaN."
        )
    if isinstance(X, str | PathLike | Mapping):
        raise MultiwayError(
            f"X must be an array, not a {type(X).__name__}. Read a file with numpy.load or "
            "skmultiway.io, and from a .npz file or a Dataset take one array, as in data['X']. "
            "For a dict of samples, pass list(X.values())."
        )
    if np.ma.isMaskedArray(X):
        values = as_numbers(X.data)
        dtype = np.float32 if values.dtype == np.float32 else np.float64
        return np.where(np.ma.getmaskarray(X), dtype(np.nan), values.astype(dtype, copy=False))
    if type(X) in (np.ndarray, np.memmap) and X.dtype.kind in "fiub":
        return X
    if getattr(getattr(X, "dtype", None), "kind", None) in ("M", "m"):
        raise MultiwayError(f"X holds dates or durations ({X.dtype}). Convert them to numbers.")
    if isinstance(X, list | tuple):
        try:
            X = np.asarray(X)
        except ValueError:
            raise MultiwayError(
                "The lists in X differ in length. Put the samples on one grid, with NaN where a "
                "cell was not measured."
            ) from None
    array = without_na(np.asarray(X))
    if array.dtype == object and array.size and np.ndim(array.flat[0]):
        raise MultiwayError(
            f"X of shape {array.shape} holds arrays, as a cell array of MATLAB does. Pass its "
            "samples as a list: list(X.ravel())."
        )
    if array.dtype.kind == "c":
        raise MultiwayError("Complex data not supported. Pass X.real or abs(X).")
    try:
        return array.astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False)
    except ValueError as error:
        raise MultiwayError(
            f"X must hold numbers ({error}). Convert its text, with NaN for a missing cell."
        ) from None


def _filled(chunk: Any, dtype: Any) -> Array:
    return np.ma.filled(_dense(chunk).astype(dtype, copy=False), np.nan)


def _is_sparse(array: Any) -> bool:
    return issparse(array) or is_a(array, "sparse", "SparseArray")


def _dense(array: Any) -> Any:
    """Write out one sparse sample or chunk, of SciPy or of the package ``sparse``."""
    if not _is_sparse(array):
        return array
    return array.toarray() if issparse(array) else array.todense()
