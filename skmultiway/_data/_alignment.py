"""Labelled input, put in the order of an array's modes and levels. It happens nowhere else."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from skmultiway._data._index import StoredIndex, plain, store_index
from skmultiway._data._labels import Labels, find_levels, is_counting
from skmultiway._utils import Array, list_briefly, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning

_IMPOSSIBLE = 1e6  # the cost of taking an axis for a mode that it cannot be
_SLIPS = 0.05  # the share of wrong labels that still looks like slips of the pen


class Axis(NamedTuple):
    """What a container says about one of its axes."""

    length: int
    name: str | None = None
    labels: Array | None = None
    only_counts: bool = True  # it has no labels, or those that pandas gives by default
    unit: str | None = None
    stored_index: StoredIndex | None = None


def is_a(X: Any, module: str, *classes: str) -> bool:
    """Like ``isinstance``, without importing the module."""
    found = sys.modules.get(module)
    return found is not None and isinstance(X, tuple(getattr(found, name) for name in classes))


def axes_of(X: Any) -> list[Axis] | None:
    """Return the axes of a ``DataArray``, ``DataFrame`` or ``Series``, and None for all else."""
    if is_a(X, "xarray", "DataArray"):
        return [
            _coordinate_axis(X, dim) if dim in X.coords else Axis(n, str(dim))
            for dim, n in zip(X.dims, X.shape, strict=True)
        ]
    return list(map(index_axis, X.axes)) if is_a(X, "pandas", "DataFrame", "Series") else None


def _coordinate_axis(X: Any, dim: Any) -> Axis:
    coordinate = X[dim].variable
    unit = str(coordinate.attrs.get("units") or "") or None
    if isinstance(coordinate.dtype, np.dtype) and coordinate.dtype.kind in "fiub":
        return Axis(len(coordinate), str(dim), plain(coordinate.values), False, unit)
    # The values of a coordinate lose a time zone, and the names of a MultiIndex.
    index = coordinate.to_index()
    labels = plain(coordinate.values if coordinate.dtype.kind in "US" else index)
    return Axis(len(index), str(dim), labels, False, unit, store_index(index))


def index_axis(index: Any) -> Axis:
    labels, name = plain(index), index.name if isinstance(index.name, str) else None
    only_counts = name is None and is_counting(labels)
    return Axis(len(labels), name, labels, only_counts, None, store_index(index))


def axes_like(labels: Labels, shape: Sequence[int]) -> list[Axis]:
    names = labels.mode_names or [None] * len(shape)
    return [
        Axis(
            n, names[m], labels.of(m), labels.only_counts(m), labels.unit(m), labels.stored_index(m)
        )
        for m, n in enumerate(shape)
    ]


def labels_of(axes: Sequence[Axis]) -> Labels:
    """Return the labels of an array with these axes. The samples' axis needs no name of its own."""
    names = [axes[0].name or "sample", *(axis.name or "" for axis in axes[1:])]
    levels = tuple(axis.labels for axis in axes)
    indexes = _unless_all_none([axis.stored_index for axis in axes])
    if not all(names) or (axes[0].name is None and len(set(names)) < len(names)):
        return Labels(None, _unless_all_none(levels), None, indexes)
    return Labels(tuple(names), levels, _unless_all_none([axis.unit for axis in axes]), indexes)


def _unless_all_none(items: Sequence[Any]) -> tuple[Any, ...] | None:
    return tuple(items) if any(item is not None for item in items) else None


def align(
    values: Any, own: Sequence[Axis], modes: Sequence[Axis], spare: bool = False
) -> tuple[Any, list[int]]:
    """Return ``values`` with its axes and levels in the order of ``modes``, and the modes it has.

    It may have ``spare`` levels. An error ends a sentence about ``values``.
    """
    places = _place(own, modes)
    for axis, mode in enumerate(places):
        values = _take_levels(values, axis, own[axis], modes[mode], spare)
    return values.transpose(np.argsort(places).tolist()), sorted(places)


def _place(own: Sequence[Axis], modes: Sequence[Axis]) -> list[int]:
    """Return the mode that each axis is: by its name, or else its labels, or else its length."""
    names = [mode.name for mode in modes]
    costs = np.array([[_cost(axis, mode, names) for mode in modes] for axis in own])
    costs = costs.reshape(len(own), len(modes))
    in_order = -1e-6 * np.outer(range(len(own)), range(len(modes)))
    early, late = (
        linear_sum_assignment(costs + in_order + sign * 1e-3 * np.arange(len(modes)))
        for sign in (1, -1)
    )
    if len(own) > len(modes) or (costs[early] >= _IMPOSSIBLE).any():
        raise MultiwayError(f"its axes {_describe(own)} are not among {_describe(modes)}")
    if (early[1] != late[1]).any():
        raise MultiwayError(
            f"neither names nor labels tell which of {_describe(modes)} its axes "
            f"{_describe(own)} are"
        )
    return list(early[1].tolist())


def _cost(axis: Axis, mode: Axis, names: Sequence[str | None]) -> float:
    if axis.name is not None and axis.name in names:
        return -4.0 if axis.name == mode.name else _IMPOSSIBLE
    if axis.labels is not None and mode.labels is not None:
        found = find_levels(mode.labels, axis.labels) >= 0
        if found.all():
            weak = axis.only_counts and mode.only_counts
            return (-1.0 if weak else -2.0) - 0.5 * (axis.length == mode.length)
        if not (axis.only_counts or mode.only_counts):
            return 2.0 - found.mean()  # it will be refused, with the label that it lacks
    return _IMPOSSIBLE if axis.length != mode.length or (axis.name and mode.name) else 0.0


def _take_levels(values: Any, axis: int, own: Axis, mode: Axis, spare: bool) -> Any:
    where = f"of {mode.name!r} " if mode.name else ""
    if own.labels is not None and mode.labels is not None:
        order = find_levels(mode.labels, own.labels)
        if (spare and (order >= 0).all()) or _is_permutation(order, own.length):
            same = own.length == mode.length and is_counting(order)
            return values if same else values[(slice(None),) * axis + (order,)]
        if (order < 0).any() and not _is_default_beside(own, mode):
            raise MultiwayError(
                f"it lacks the level {mode.labels[order.argmin()]} {where}or repeats it"
            )
    if own.length != mode.length:
        raise MultiwayError(f"it has {own.length} levels {where}in place of {mode.length}")
    return values


def _is_permutation(order: Array, length: int) -> bool:
    return is_counting(np.sort(order)) and len(order) == length


def find_rows(argument: Any, mode: Axis, name: str) -> Array:
    """Return the row of an argument, such as ``y`` or ``groups``, that belongs to each level.

    It has one row per level. scikit-learn cuts such arguments by position, so they may carry the
    row numbers of some table, which say nothing about the levels.
    """
    own = (axes_of(argument) or [Axis(mode.length)])[0]
    return find_order(own, mode, name)


def find_order(own: Axis, mode: Axis, name: str, owner: str = "X") -> Array:
    """Return where each level of ``mode`` stands on an axis that is as long."""
    in_place = np.arange(mode.length)
    if own.labels is None or mode.labels is None:
        return in_place
    order = find_levels(mode.labels, own.labels)
    if _is_permutation(order, own.length):
        return order
    if _are_row_numbers(own, mode, any_shared=bool((order >= 0).any())):
        return in_place
    unmatched = list_briefly(mode.labels[order < 0] if (order < 0).any() else mode.labels)
    text = f"The labels of {name} do not match those of {owner} one to one: {unmatched}."
    remedy = "Label both alike and in one order or, to go by position, pass a plain array from "
    remedy += "to_numpy()."
    # Row numbers that were cut from a longer table share some numbers with X by chance.
    if _is_numbering(own) and mode.labels.dtype.kind in "iu" and not _differ_by_slips(own, mode):
        warn(
            f"{text} They may be row numbers, so it is used by position. {remedy}", MultiwayWarning
        )
        return in_place
    raise MultiwayError(f"{text} {remedy}")


def _are_row_numbers(own: Axis, mode: Axis, any_shared: bool) -> bool:
    """Tell whether labels that do not match are surely a mere numbering, on either side."""
    if _is_default_beside(own, mode):
        return True
    if not any_shared:
        return _sort_of(own.labels) != _sort_of(mode.labels) or _is_numbering(own)
    return _counts_rows_of(own, mode) or _counts_rows_of(mode, own)


def _is_default_beside(own: Axis, mode: Axis) -> bool:
    """Tell whether one side has only default labels, which the other does not try to match."""
    if own.only_counts or not mode.only_counts:
        return own.only_counts
    rows: Any = own.labels
    is_shuffled = rows.dtype.kind in "iu" and (rows[1:] < rows[:-1]).any()
    return not (is_shuffled and _differ_by_slips(own, mode))


def _is_numbering(axis: Axis) -> bool:
    return axis.name is None and _sort_of(axis.labels) == "whole"


def _differ_by_slips(own: Any, mode: Any) -> bool:
    """Tell whether two sets of numbers are the same but for a few, and are not merely offset."""
    n_lacking = len(np.setdiff1d(mode.labels, own.labels))
    if n_lacking > max(1, _SLIPS * mode.length):
        return False
    if own.length != mode.length:
        return True
    offsets = np.sort(mode.labels).astype(np.int64) - np.sort(own.labels).astype(np.int64)
    return not (offsets == 1).all()


def _counts_rows_of(rows: Any, numbers: Any) -> bool:
    """Tell whether ``rows`` can be the places of rising ``numbers``, after both were cut alike.

    Places count from 0 without gaps, so the numbers are ahead of them, and by no less further on.
    """
    if not (_is_numbering(rows) and _sort_of(numbers.labels) == "whole"):
        return False
    lead = numbers.labels.astype(np.int64) - rows.labels.astype(np.int64)
    lead = lead[np.argsort(rows.labels)]
    return bool(lead[0] >= 0 and (np.diff(lead) >= 0).all() and (lead > 0).sum() > 1)


def _sort_of(labels: Any) -> str:
    """Labels of different sorts cannot be misspellings of each other."""
    sorts = {"i": "whole", "u": "whole", "f": "real", "M": "time", "m": "time"}
    return sorts.get(labels.dtype.kind, "text")


def _describe(axes: Sequence[Axis]) -> str:
    return f"({', '.join(f'{a.name}: {a.length}' if a.name else str(a.length) for a in axes)})"


def warn_if_unsorted(own: Axis, mode: Axis, name: str) -> None:
    """Say that an argument is used by position, if its labels hint that this is wrong."""
    labels = own.labels
    if mode.labels is not None or labels is None or labels.dtype.kind not in "fiuM":
        return
    if (labels[1:] < labels[:-1]).any():
        warn(
            f"The labels of {name} do not ascend, and X has none to match them with, so it is "
            "used by position. Pass X as a DataArray or, if the order is right, a plain array "
            f"as {name}.",
            MultiwayWarning,
        )


def align_factor(factor: Any, labels: Labels, shape: Sequence[int], mode: int, name: str) -> Any:
    """Return a labelled vector or matrix as an array with a row per level of ``mode``, in order.

    Anything without labels is returned as it is.
    """
    return _align_factor(factor, axes_like(labels, shape), mode, name)[0]


def align_factors(
    factors: Any, labels: Labels, shape: Sequence[int], name: str, shared_columns: bool = False
) -> Any:
    """Do so for a list with one factor per mode. ``shared_columns`` are lined up by label too."""
    if not isinstance(factors, list | tuple) or len(factors) != len(shape):
        return factors
    modes, first, aligned = axes_like(labels, shape), None, []
    for mode, factor in enumerate(factors):
        factor, columns = _align_factor(factor, modes, mode, f"{name}[{mode}]")
        if shared_columns and columns is not None:
            first = columns if first is None else first
            order = find_levels(first, columns)
            if _is_permutation(order, len(columns)):
                factor = factor[:, order]
        aligned.append(factor)
    return aligned


def _align_factor(
    factor: Any, modes: Sequence[Axis], mode: int, name: str
) -> tuple[Any, Array | None]:
    """Return the factor and the labels of its columns."""
    own, target = axes_of(factor), modes[mode]
    if own is None or len(own) not in (1, 2):
        return factor, None
    values, names = floats_of(factor), [axis.name for axis in modes]
    costs = [_cost(axis, target, names) for axis in own]
    if min(costs) >= _IMPOSSIBLE:  # any name will do for the levels, but that of another mode
        costs = [_cost(axis._replace(name=None), target, names) for axis in own]
    rows = int(np.argmin(costs))
    try:
        if own[rows].name in names and own[rows].name not in (None, target.name):
            _check_labels_vouch(own[rows], target)
        values = _take_levels(values.T if rows else values, 0, own[rows], target, spare=False)
    except MultiwayError as error:
        raise MultiwayError(
            f"{name} must have the levels of mode {mode} of X, but {error}. Select or interpolate "
            "it onto them, or pass a plain array to use it by position."
        ) from None
    if mode:
        warn_if_unsorted(own[rows], target, name)
    return values, own[1 - rows].labels if len(own) == 2 else None


def _check_labels_vouch(own: Axis, mode: Axis) -> None:
    if own.only_counts or mode.only_counts:
        raise MultiwayError(f"it runs over {own.name!r}")


def floats_of(X: Any) -> Array:
    """Return a labelled argument's values, with NaN for any mark of a missing one."""
    return np.asarray(without_na(X.to_numpy()), dtype=np.float64)


def without_na(array: Array) -> Array:
    pandas = sys.modules.get("pandas")
    if array.dtype != object or pandas is None:
        return array
    return np.where(pandas.isna(array), np.nan, array)
