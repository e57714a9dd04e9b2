"""The models, results and choices that displays are given."""

from collections.abc import Iterable
from typing import Any

from skmultiway._data import Labels
from skmultiway._utils import check_modes, is_integer
from skmultiway.decomposition import PARAFAC, DTLDInitializer
from skmultiway.decomposition._tucker.estimators import TUCKER
from skmultiway.decomposition._wrappers import unwrap

_DECOMPOSITIONS = (PARAFAC, DTLDInitializer, *TUCKER)


def find_model(model: Any, display: type, kinds: tuple[type, ...] = _DECOMPOSITIONS) -> Any:
    """Return the fitted decomposition that ``model`` is, or the first that it contains."""
    found = unwrap(model)
    if not isinstance(found, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(
            f"{display.__name__}.from_estimator takes a fitted {names}, or a Pipeline or search "
            f"that contains one; got {type(found).__name__}."
        )
    return found


def check_result(result: Any, display: type, kinds: tuple[type, ...], source: str) -> None:
    if not isinstance(result, kinds):
        raise ValueError(
            f"{display.__name__}.from_result takes the result of {source}; got "
            f"{type(result).__name__}."
        )


def check_pair(modes: Any, n_modes: int, labels: Labels, display: type) -> tuple[int, int]:
    """Return the two modes of a sample that go up and across a panel."""
    if n_modes < 3:
        raise ValueError(
            f"{display.__name__} draws two modes of a sample, but this model is two-way. If the "
            "samples were flattened, fit with sample_shape; otherwise use LoadingsDisplay."
        )
    pair = check_modes(modes, "modes", n_modes, labels.mode_names)
    if len(pair) != 2 or 0 in pair:
        raise ValueError(f"modes must be two modes other than 0, such as (1, 2); got {modes!r}.")
    return pair[0], pair[1]


def check_indices(value: Any, name: str, n: int) -> list[int]:
    """Return distinct numbers below ``n``, given one, several, or ``None`` for all."""
    if value is None:
        return list(range(n))
    chosen = list(value) if isinstance(value, Iterable) else [value]
    valid = all(is_integer(index) and 0 <= index < n for index in chosen)
    if not chosen or not valid or len(set(chosen)) < len(chosen):
        raise ValueError(f"{name} must be distinct numbers from 0 to {n - 1}; got {value!r}.")
    return [int(index) for index in chosen]


def check_components(value: Any, n_components: int, most: int) -> list[int]:
    """Return the components to draw, if one figure can hold them."""
    chosen = check_indices(value, "components", n_components)
    if len(chosen) > most:
        raise ValueError(
            f"{len(chosen)} components are too many for this figure. Choose at most {most}, such "
            "as components=range(5)."
        )
    return chosen
