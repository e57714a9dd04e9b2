"""Constraints that hold labelled columns, put in the order of the array's levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from skmultiway._data import Labels, align_factor
from skmultiway._data._labels import find_levels, is_counting
from skmultiway._utils import check_mode
from skmultiway.decomposition._constraints.arguments import FixedColumns, LinearBasis, TiedTo
from skmultiway.exceptions import MultiwayError


def align_constraints(constraints: Any, labels: Labels, shape: Sequence[int]) -> Any:
    """Return the ``constraints`` argument with plain arrays, ready for ``check_constraints``."""
    if not isinstance(constraints, Mapping):
        return constraints
    aligned = dict(constraints)
    for key, given in constraints.items():
        mode = check_mode(key, "A key of constraints", len(shape), labels.mode_names)
        if isinstance(given, FixedColumns):
            columns = align_factor(given.columns, labels, shape, mode, "FixedColumns")
            aligned[key] = replace(given, columns=columns)
        elif isinstance(given, LinearBasis):
            basis = align_factor(given.basis, labels, shape, mode, "LinearBasis")
            aligned[key] = replace(given, basis=basis)
        elif isinstance(given, TiedTo):
            other = check_mode(given.mode, "The mode of TiedTo", len(shape), labels.mode_names)
            _check_same_order(labels, mode, other)
    return aligned


def _check_same_order(labels: Labels, mode: int, other: int) -> None:
    ours, theirs = labels.of(mode), labels.of(other)
    if ours is None or theirs is None:
        return
    order = find_levels(ours, theirs)
    if (order >= 0).all() and not is_counting(order):
        raise MultiwayError(
            f"TiedTo joins {labels.name_mode(mode)} and {labels.name_mode(other)}, which have the "
            "same levels in different orders. Sort both modes of X, as with X.sortby."
        )
