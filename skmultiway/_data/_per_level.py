"""Arguments that have a value, or a row, for each level of a mode: groups, weights and ``y``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skmultiway._data._alignment import Axis, axes_like, axes_of, find_order, find_rows
from skmultiway._data._check import Multiway
from skmultiway._data._containers import as_numbers, read_container
from skmultiway._data._labels import Labels, is_counting
from skmultiway._utils import Array, name_component, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning


def read_groups(groups: Any, labels: Labels, shape: Sequence[int], mode: int = 0) -> list[Any]:
    """Return the group of each level; without ``groups``, each level is one."""
    levels = axes_like(labels, shape)[mode]
    if groups is None:
        return list(range(levels.length))
    values: Any = np.ma.asarray(groups, dtype=object)  # as text, a NaN would be the group "nan"
    if values.shape != (levels.length,):
        raise MultiwayError(
            f"groups must have one value for each of the {levels.length} levels; got the shape "
            f"{values.shape}."
        )
    if any(map(_is_missing, values.tolist())):
        raise MultiwayError("groups has missing values. Give each level a group.")
    return list(values[find_rows(groups, levels, "groups")])


def _is_missing(value: Any) -> bool:
    same = value == value  # for pandas' NA, neither True nor False
    return value is None or not (isinstance(same, bool | np.bool_) and same)


def read_sample_weight(sample_weight: Any, data: Multiway) -> Array:
    """Return the weight of each sample, with 1 as the largest."""
    samples = axes_like(data.labels, data.shape)[0]
    if sample_weight is None:
        return np.ones(samples.length)
    weights = _read_numbers(sample_weight, "sample_weight", "Pass one number for each sample.")
    if weights.shape != (samples.length,):
        raise MultiwayError(
            f"X has {samples.length} samples, but sample_weight has shape {weights.shape}. Pass "
            "one number for each sample."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise MultiwayError(
            "sample_weight must be finite, non-negative and not all zero. Use 0 to ignore a sample."
        )
    return weights[find_rows(sample_weight, samples, "sample_weight")] / weights.max()


def read_targets(y: Any, data: Multiway, needed_by: str) -> Array:
    """Return the responses in float64: one per sample, or one row per sample."""
    if y is None:
        raise MultiwayError(f"{needed_by} requires y to be passed, but the target y is None.")
    remedy = "Encode classes as numbers, with a column of 0 and 1 for each: pandas.get_dummies(y)."
    values = _read_numbers(y, "y", remedy)
    if values.ndim > 2:
        raise MultiwayError(
            f"y has shape {values.shape}, but may have only one row for each sample. Unfold it "
            "with np.reshape(y, (len(y), -1))."
        )
    if values.shape[:1] != data.shape[:1] or not values.size:
        raise MultiwayError(
            f"X has {data.shape[0]} samples, but y has shape {values.shape}. Pass one value or "
            "one row for each sample."
        )
    # Predictions come in the order of X, and scikit-learn compares them with y by position. So a
    # y in another order cannot be put right here.
    if not is_counting(find_rows(y, axes_like(data.labels, data.shape)[0], "y")):
        _object_to_order(y)
    unknown = np.flatnonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1))
    if len(unknown):
        raise MultiwayError(
            f"y is NaN or infinity for samples {data.labels.name_levels(0, unknown)}. Fit to "
            "the samples whose responses are known, and predict the others."
        )
    return values


def _object_to_order(y: Any) -> None:
    """Refuse a ``y`` in another order than X, or warn if it has only pandas' default labels."""
    axes = axes_of(y)
    if axes and axes[0].only_counts:
        warn(
            "The samples of X are numbered like the rows of y, but in another order. Since y has "
            "only pandas' default numbering, it is used by position. If the numbers name the "
            "samples, put both in one order; if not, pass a plain array from to_numpy().",
            MultiwayWarning,
        )
        return
    raise MultiwayError(
        "y has the sample labels of X, but in another order. Put y in the order of X, as with "
        "y.loc[labels]. To go by position, pass a plain array from to_numpy()."
    )


def read_scores(scores: Any, feature_names: Array) -> Array:
    """Return a matrix of scores, with labelled columns in the order of the components."""
    size, axes = len(feature_names), axes_of(scores)
    values = np.asarray(read_container(scores)[0])
    if axes is not None and len(axes) == 2 and axes[0].name == "component":
        values, axes = values.T, axes[::-1]
    if values.ndim != 2 or values.shape[1] != size:
        found = (
            f"{values.shape[1]} scores per sample" if values.ndim == 2 else f"shape {values.shape}"
        )
        raise MultiwayError(
            f"X has {found}, but the model has {size} scores. Pass the output of transform."
        )
    if np.isinf(values).any():
        raise MultiwayError("X contains infinity. Pass finite scores.")
    values = values.astype(np.float32 if values.dtype == np.float32 else np.float64, copy=False)
    if axes is None:
        return values
    # The columns of transform, of factor_tables, and of the figures and of fmax.
    namings = [feature_names, np.arange(size), np.array(list(map(name_component, range(size))))]
    return values[:, find_columns(axes[1], namings, "the scores' columns")]


def find_columns(columns: Axis, namings: Sequence[Array | None], name: str) -> Array:
    """Return where a model's columns stand, by the first of its namings that is used at all.

    Columns with names of the user's own are taken by position.
    """
    given = set() if columns.labels is None else set(columns.labels.tolist())
    for names in namings:
        if names is not None and given & set(names.tolist()):
            known = Axis(columns.length, labels=names, only_counts=False)
            if names.dtype.kind in "iu" and given != set(names.tolist()):
                break  # such as 1, 2, 3
            return find_order(columns._replace(name=None), known, name, "the model")
    return np.arange(columns.length)


def _read_numbers(argument: Any, name: str, remedy: str) -> Array:
    is_labelled = axes_of(argument) is not None
    try:
        values = as_numbers(argument.to_numpy() if is_labelled else argument)
    except (MultiwayError, TypeError):
        if issparse(argument):
            remedy = "Write it out with toarray()."
        raise MultiwayError(f"{name} must hold real numbers. {remedy}") from None
    return np.asarray(values, dtype=np.float64)
