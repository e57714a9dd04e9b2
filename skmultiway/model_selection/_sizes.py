"""The number of free parameters of a candidate, from as much as is known about it."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from skmultiway._utils import check_lengths, is_integer
from skmultiway.decomposition import PARAFAC, Tucker2, Tucker3

_SIZE = "n_components"
_NOMINAL_LENGTH = 100  # of every mode, when the shape is not known


def is_decomposition(estimator: Any) -> bool:
    return isinstance(estimator, BaseEstimator) and hasattr(estimator, "_count_parameters")


def count_parameters(model: Any, shape: tuple[int, ...], names: Sequence[str] | None) -> int:
    """Count for a decomposition, fitted or not, whose settings may call modes by ``names``."""
    named = copy.copy(model)
    named.mode_names_ = names
    return int(named._count_parameters(shape))


def candidate_sizes(candidates: list[dict[str, Any]], estimator: Any, shape: Any) -> list[int]:
    """Return the number of free parameters for each dict of a search's ``params``."""
    steps = [_sized_steps(params, estimator) for params in candidates]
    if shape is None:
        nominal = _nominal_shape([step for candidate in steps for step in candidate])
        return [sum(_count_nominal(*step, nominal) for step in candidate) for candidate in steps]
    names = [str(name) for name in shape] if isinstance(shape, Mapping) else None
    lengths = check_lengths(
        list(shape.values()) if names else shape,
        2,
        "shape must be that of the array, such as (20, 51, 25)",
    )
    return [sum(_count(*step, lengths, names) for step in candidate) for candidate in steps]


def sizes_of(params: dict[str, Any]) -> tuple[int, ...]:
    """Return the numbers in every ``n_components`` of one dict of a search's ``params``."""
    return tuple(n for _, own in _sized_steps(params, None) for n in _sizes(own[_SIZE]))


def _sized_steps(params: dict[str, Any], estimator: Any) -> list[tuple[Any, dict[str, Any]]]:
    """Return each step that has a size: the step itself or None, and its known settings."""
    settings: dict[str, Any] = {}
    if estimator is not None:
        params = {"": clone(estimator).set_params(**clone(params, safe=False))}
    # A parent comes before its children, so that a child named in `params` has the last word.
    for key in sorted(params, key=len):
        settings[key] = params[key]
        if isinstance(params[key], BaseEstimator):
            nested = params[key].get_params(deep=True)
            settings.update({f"{key}__{k}".removeprefix("__"): v for k, v in nested.items()})
    by_step: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        step, _, name = key.rpartition("__")
        by_step.setdefault(step, {})[name] = value
    return [
        (settings.get(step), own)
        for step, own in by_step.items()
        # PARAFAC overrides the size of a DTLDInitializer that it starts from.
        if _sizes(own.get(_SIZE)) and step.rpartition("__")[2] != "init"
    ]


def _sizes(n_components: Any) -> tuple[int, ...]:
    """Return the integers of a size; none for a value such as PCA's ``"mle"``."""
    sizes = tuple(n_components) if np.iterable(n_components) else (n_components,)
    return sizes if all(map(is_integer, sizes)) else ()


def _nominal_shape(steps: list[tuple[Any, dict[str, Any]]]) -> tuple[int, ...]:
    sizes = [_sizes(own[_SIZE]) for _, own in steps]
    orders = [
        len(size) + isinstance(step, Tucker2) for (step, _), size in zip(steps, sizes, strict=True)
    ]
    largest = max(map(max, sizes), default=0)
    return (max(_NOMINAL_LENGTH, 2 * int(largest)),) * max([3, *orders])


def _count_nominal(step: Any, own: dict[str, Any], shape: tuple[int, ...]) -> int:
    # Constraints and modes refer to the true array.
    return _count(step, {_SIZE: own[_SIZE]}, shape, None)


def _count(step: Any, own: dict[str, Any], shape: tuple[int, ...], names: Any) -> int:
    size = own[_SIZE]
    if is_decomposition(step):
        model = type(step)()
    elif "free_mode" in own or len(_sizes(size)) == len(shape) - 1 > 1:
        model = Tucker2()
    else:
        model = PARAFAC() if is_integer(size) else Tucker3()
    known = model.get_params(deep=False).keys() & own.keys()
    return count_parameters(model.set_params(**{k: own[k] for k in known}), shape, names)


def spell_out(candidates: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Write a size of 2 as ``(2, 2, 2)`` where others for the same step are such tuples."""
    lengths = {
        key: len(_sizes(value))
        for params in candidates
        for key, value in params.items()
        if key.rpartition("__")[2] == _SIZE and len(_sizes(value)) > 1
    }

    def is_bare(key: str, params: dict[str, Any]) -> bool:
        return key in lengths and is_integer(params[key]) and key.rpartition("__")[0] not in params

    return [
        {key: (v,) * lengths[key] if is_bare(key, params) else v for key, v in params.items()}
        for params in candidates
    ]
