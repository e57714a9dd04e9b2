"""The factors of a PARAFAC model, from any of the forms that users hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skmultiway._data import Labels, align_factors
from skmultiway._data._alignment import Axis, axes_of, labels_of
from skmultiway._utils import Array
from skmultiway.decomposition._wrappers import find_model
from skmultiway.exceptions import MultiwayError

_FORMS = "a list of factors or a (weights, factors) pair"


def read_factors(model: Any, name: str) -> tuple[list[Array], Labels]:
    """Return one ``(levels, components)`` float64 factor per mode; NaN marks an unknown level."""
    if isinstance(model, BaseEstimator | str) or not isinstance(model, Iterable):
        found = find_model(model, f"The argument {name}, if not {_FORMS},", "components")
        return found.factors(), found.labels
    if isinstance(model, np.ndarray) and model.dtype != object:
        raise MultiwayError(f"{name} is one array, not {_FORMS}. For one factor, pass [factor].")
    parts, weights = list(model), None
    if len(parts) == 2 and _is_factor_list(parts[1]):
        weights, parts = parts[0], list(parts[1])
    rows = [(axes_of(part) or [Axis(0)])[0] for part in parts]
    labels = labels_of(rows) if rows else Labels()
    parts = align_factors(parts, labels, [axis.length for axis in rows], name, shared_columns=True)
    factors = [np.ma.filled(np.ma.asarray(part, dtype=np.float64), np.nan) for part in parts]
    shapes = [factor.shape for factor in factors]
    if any(len(shape) != 2 or 0 in shape for shape in shapes) or len({s[1] for s in shapes}) != 1:
        raise MultiwayError(
            f"{name} must have one factor of shape (levels, components) per mode, all with the "
            f"same number of components; got the shapes {shapes}."
        )
    if weights is not None:
        weights = np.asarray(weights, dtype=np.float64)
        if weights.shape != shapes[0][1:]:
            raise MultiwayError(
                f"The weights of {name} must be None or one number per component, of shape "
                f"{shapes[0][1:]}; got the shape {weights.shape}."
            )
        factors[0] = factors[0] * weights
    if any(np.isinf(factor).any() for factor in factors):
        raise MultiwayError(f"{name} contains infinity. Pass finite factors.")
    return factors, labels


def _is_factor_list(part: Any) -> bool:
    return isinstance(part, list | tuple) and any(np.ndim(item) == 2 for item in part)
