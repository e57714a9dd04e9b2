"""The decomposition inside a Pipeline, a fitted search or a FrozenEstimator."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmultiway._estimator import MultiwayEstimator
from skmultiway._utils import Finding
from skmultiway.decomposition._base import BaseDecomposition
from skmultiway.decomposition._interface import ModelInterface, refuse
from skmultiway.decomposition._training import Training
from skmultiway.exceptions import MultiwayError


def interface_of(estimator: Any) -> ModelInterface | None:
    """Return what a bare estimator offers, fitted or not; ``None`` if it is no decomposition."""
    return estimator._interface(estimator) if isinstance(estimator, BaseDecomposition) else None


def find_model(
    model: Any, needed_by: str, offer: str = "factors", remedy: str = ""
) -> ModelInterface:
    """Return the fitted decomposition that ``model`` is or contains, if it has this offer.

    A caller for which the model's own advice would not work gives another ``remedy``.
    """
    found = unwrap(model)
    interface = interface_of(found)
    if interface is None:
        refuse(found, offer, needed_by)
    if offer not in interface.offers:
        refuse(found, offer, needed_by, remedy or interface.why_not(offer))
    return interface


def find_training(
    model: Any, X: Any, needed_by: str, offer: str, cell_weight: Any, memory_limit: Any
) -> Training:
    """Return that decomposition together with ``X``, as it reaches it."""
    found = find_model(model, needed_by, offer)
    return Training(found, preprocess(model, X), needed_by, cell_weight, memory_limit)


def all_steps(model: Any) -> list[Any]:
    """Return the estimators that the data pass through, out of all their wrappers."""
    if model is None or (isinstance(model, str) and model == "passthrough"):
        return []
    if isinstance(model, FrozenEstimator):
        return all_steps(model.estimator)
    if isinstance(model, Pipeline):
        return [step for _, part in model.steps for step in all_steps(part)]
    if hasattr(model, "best_estimator_"):
        return all_steps(model.best_estimator_)
    return [model]


def unwrap(model: Any) -> Any:
    """Return the first decomposition that a fitted ``model`` is or contains, or its last step."""
    found = _steps_to_model(model)[-1]
    if hasattr(found, "fit"):
        check_is_fitted(found)
    if getattr(found, "refit", None) is False:
        raise MultiwayError(
            f"This {type(found).__name__} has refit=False, so it kept no model. Search with "
            "refit=True, or fit a model with its best_params_."
        )
    return found


def preprocess(model: Any, X: Any) -> Any:
    """Return ``X`` as it reaches the decomposition inside a fitted ``model``."""
    for step in _steps_to_model(model)[:-1]:
        X = step.transform(X)
    return X


def earlier_findings(model: Any) -> list[Finding]:
    """Return what the steps before the decomposition found when they were fitted."""
    ours = [step for step in _steps_to_model(model)[:-1] if isinstance(step, MultiwayEstimator)]
    return [finding for step in ours for finding in step._stored_findings() or ()]


def _steps_to_model(model: Any) -> list[Any]:
    steps = all_steps(model) or [model]
    ends = (i for i, step in enumerate(steps) if isinstance(step, BaseDecomposition))
    return steps[: next(ends, len(steps)) + 1]
