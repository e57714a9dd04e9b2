"""The decomposition at the end of a pipeline, and the data as they reach it."""

from typing import Any

from sklearn.pipeline import Pipeline

from skmultiway._data import MultiwayEstimator
from skmultiway.model_selection._sizes import is_decomposition


def all_steps(estimator: Any) -> list[Any]:
    """Return the estimators in a pipeline, however nested, or the one that is not a pipeline."""
    if not isinstance(estimator, Pipeline):
        return [] if estimator is None or isinstance(estimator, str) else [estimator]
    return [inner for _, step in estimator.steps for inner in all_steps(step)]


def last_step(estimator: Any, needed_by: str) -> Any:
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    if not is_decomposition(estimator):
        raise ValueError(
            f"{needed_by} takes a PARAFAC, DTLDInitializer or Tucker estimator, or a Pipeline that "
            f"ends in one; got {estimator!r}. Leave out any later steps, as in pipeline[:-1]."
        )
    return estimator


def preprocess(model: Any, X: Any) -> Any:
    """Return ``X`` as the last step of a fitted pipeline gets it."""
    while isinstance(model, Pipeline):
        for step in all_steps(model[:-1]):
            X = step.transform(X)
        model = model[-1]
    return X


def takes_cells(estimator: Any) -> bool:
    return all(isinstance(step, MultiwayEstimator) for step in all_steps(estimator))


def sample_shape_of(estimator: Any) -> Any:
    """Return the first ``sample_shape`` that a step was given, or None."""
    shapes = (getattr(step, "sample_shape", None) for step in all_steps(estimator))
    return next((shape for shape in shapes if shape is not None), None)
