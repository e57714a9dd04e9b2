"""The models, results and choices that displays are given."""

from collections.abc import Iterable
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmultiway._data import Labels
from skmultiway._utils import check_modes, is_integer
from skmultiway.decomposition import PARAFAC, DTLDInitializer, Tucker1, Tucker2, Tucker3

TUCKER = (Tucker1, Tucker2, Tucker3)
_DECOMPOSITIONS = (PARAFAC, DTLDInitializer, *TUCKER)


def find_model(model: Any, display: type, kinds: tuple[type, ...] = _DECOMPOSITIONS) -> Any:
    """Return the fitted decomposition that ``model`` is, or the first that it contains."""
    found = _steps_to_model(model)[-1]
    if not isinstance(found, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(
            f"{display.__name__}.from_estimator takes a fitted {names}, or a Pipeline or search "
            f"that contains one; got {type(found).__name__}."
        )
    check_is_fitted(found)
    return found


def preprocess(model: Any, X: Any) -> Any:
    """Return ``X`` as it reaches the decomposition inside ``model``."""
    for step in _steps_to_model(model)[:-1]:
        X = step.transform(X)
    return X


def _steps_to_model(model: Any) -> list[Any]:
    steps = _steps(model) or [model]
    ends = (i for i, step in enumerate(steps) if isinstance(step, _DECOMPOSITIONS))
    return steps[: next(ends, len(steps)) + 1]


def _steps(model: Any) -> list[Any]:
    """Return the estimators that the data pass through, out of all their wrappers."""
    if model is None or (isinstance(model, str) and model == "passthrough"):
        return []
    if isinstance(model, FrozenEstimator):
        return _steps(model.estimator)
    if isinstance(model, Pipeline):
        return [step for _, part in model.steps for step in _steps(part)]
    if hasattr(model, "refit") and hasattr(model, "fit"):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError(
                f"This {type(model).__name__} has refit=False, so it kept no model to plot. "
                "Search with refit=True, or fit a model with its best_params_."
            )
        return _steps(model.best_estimator_)
    return [model]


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
