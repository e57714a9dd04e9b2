"""The ``groups`` argument: which levels of a mode belong together."""

from typing import Any

import numpy as np

from skmultiway._utils import Array, list_briefly
from skmultiway.exceptions import MultiwayError


def read_groups(groups: Any, n_levels: int, labels: Array | None) -> list[Any]:
    """Return each level's group: by label if both have the levels' labels, or else by position."""
    if groups is None:
        return list(range(n_levels))
    values: Any = np.ma.asarray(groups, dtype=object)  # as text, a NaN would be the group "nan"
    if values.shape != (n_levels,):
        raise MultiwayError(
            f"groups must have one value for each of the {n_levels} levels; got the shape "
            f"{values.shape}."
        )
    if any(map(_is_missing, values.tolist())):
        raise MultiwayError("groups has missing values. Give each level a group.")
    ours, theirs = [] if labels is None else labels.tolist(), _labels_of(groups)
    if ours == theirs or set(ours).isdisjoint(theirs):
        return list(values)
    group_of = dict(zip(theirs, values, strict=True))
    if unmatched := [label for label in ours if label not in group_of or len(group_of) < n_levels]:
        raise MultiwayError(
            f"The labels of groups do not match those of X one to one: {list_briefly(unmatched)}. "
            "Give each level one group, or pass groups.values to go by position."
        )
    return [group_of[label] for label in ours]


def _is_missing(value: Any) -> bool:
    same = value == value  # for pandas' NA, neither True nor False
    return value is None or not (isinstance(same, bool | np.bool_) and same)


def _labels_of(groups: Any) -> list[Any]:
    """Return the labels of a Series or a DataArray; pandas' own numbering counts as none."""
    indexes = groups.indexes.values() if hasattr(groups, "dims") else getattr(groups, "axes", ())
    index = next(iter(indexes), None)
    numbered = getattr(index, "start", None) == 0
    return [] if index is None or numbered else np.asarray(index).tolist()
