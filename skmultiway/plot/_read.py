"""The models, results and choices that displays are given."""

from collections.abc import Iterable
from typing import Any

from skmultiway._data import Labels
from skmultiway._utils import FLATTENED_SAMPLES, check_modes, is_integer
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.exceptions import MultiwayError


def check_result(result: Any, display: type, kinds: tuple[type, ...], source: str) -> None:
    if not isinstance(result, kinds):
        raise MultiwayError(
            f"{display.__name__}.from_result takes the result of {source}; got "
            f"{type(result).__name__}."
        )


def names_of(result: Any) -> dict[str, Any]:
    """Return a result's labels, as the keyword arguments of a display."""
    return Labels(result.mode_names, result.labels, result.units).as_keywords()


def check_pair(modes: Any, model: ModelInterface, display: type) -> tuple[int, int]:
    """Return the two modes of a sample that go up and across a panel."""
    n_modes = len(model.estimator.shape_)
    if n_modes < 3:
        raise MultiwayError(
            f"{display.__name__} draws two modes of a sample, but this model is two-way. Use "
            f"LoadingsDisplay, or fit again. {FLATTENED_SAMPLES}"
        )
    pair = check_modes(modes, "modes", n_modes, model.labels.mode_names)
    if len(pair) != 2 or 0 in pair:
        raise MultiwayError(f"modes must be two modes other than 0, such as (1, 2); got {modes!r}.")
    return pair[0], pair[1]


def check_indices(value: Any, name: str, n: int) -> list[int]:
    """Return distinct numbers below ``n``, given one, several, or ``None`` for all."""
    if value is None:
        return list(range(n))
    chosen = list(value) if isinstance(value, Iterable) else [value]
    valid = all(is_integer(index) and 0 <= index < n for index in chosen)
    if not chosen or not valid or len(set(chosen)) < len(chosen):
        raise MultiwayError(f"{name} must be distinct numbers from 0 to {n - 1}; got {value!r}.")
    return [int(index) for index in chosen]


def check_components(value: Any, n_components: int, most: int) -> list[int]:
    """Return the components to draw, if one figure can hold them."""
    chosen = check_indices(value, "components", n_components)
    if len(chosen) > most:
        raise MultiwayError(
            f"{len(chosen)} components are too many for this figure. Choose at most {most}, such "
            "as components=range(5)."
        )
    return chosen
