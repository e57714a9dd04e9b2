"""The number of free parameters of a candidate, from as much as is known about it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from skmultiway import decomposition
from skmultiway._utils import check_lengths, is_integer
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import interface_of

_SIZE = "n_components"
_NOMINAL_LENGTH = 100  # of every mode, when the shape is not known


def candidate_sizes(candidates: list[dict[str, Any]], estimator: Any, shape: Any) -> list[int]:
    """Return the number of free parameters for each dict of a search's ``params``."""
    steps = [_sized_steps(params, estimator) for params in candidates]
    if shape is None:  # constraints and modes refer to the true array, so only the size is kept
        shape = _nominal_shape([step for candidate in steps for step in candidate])
        steps = [[(step, {_SIZE: own[_SIZE]}) for step, own in candidate] for candidate in steps]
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
    n_modes, length = 3, _NOMINAL_LENGTH
    for step, own in steps:
        sizes, model = _sizes(own[_SIZE]), interface_of(step)
        n_unreduced = 3 - model.n_sizes(3) if model else 0
        n_modes, length = max(n_modes, len(sizes) + n_unreduced), max(length, 2 * max(sizes))
    return (int(length),) * n_modes


def _count(step: Any, own: dict[str, Any], shape: tuple[int, ...], names: Any) -> int:
    """Count for this step or, if it is unknown, for the first model that suits its settings."""
    public = (getattr(decomposition, name) for name in decomposition.__all__)
    kinds = [type(step)] if interface_of(step) else public
    models = filter(None, (interface_of(kind()) for kind in kinds if hasattr(kind, "fit")))

    def known(model: ModelInterface) -> dict[str, Any]:
        return {name: own[name] for name in model.estimator.get_params(deep=False) if name in own}

    def suits(model: ModelInterface) -> tuple[bool, bool, int]:
        if is_integer(own[_SIZE]):
            return True, True, len(known(model))
        return model.has_size_per_mode, model.n_sizes(len(shape)) == len(own[_SIZE]), 0

    model = max(models, key=suits)
    model.estimator.set_params(**known(model))
    return model.count_parameters(shape, names)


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
