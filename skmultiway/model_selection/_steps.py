"""The decomposition at the end of a pipeline, and what its steps can take."""

from typing import Any

from sklearn.pipeline import Pipeline

from skmultiway._data import is_dask_array
from skmultiway._estimator import MultiwayEstimator
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import all_steps, interface_of
from skmultiway.exceptions import MultiwayError


def last_model(estimator: Any, needed_by: str = "compare_ranks") -> ModelInterface:
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    if isinstance(estimator, type):
        name = estimator.__name__
        raise MultiwayError(
            f"{needed_by} takes an estimator, not a class: write {name}(), not {name}."
        )
    model = interface_of(estimator)
    if model is None:
        raise MultiwayError(
            f"{needed_by} takes a PARAFAC or other decomposition, or a Pipeline that ends in one; "
            f"got {estimator!r:.200}. Leave out any later steps, as in pipeline[:-1]."
        )
    return model


def takes_cells(estimator: Any) -> bool:
    return all(isinstance(step, MultiwayEstimator) for step in all_steps(estimator))


def sample_shape_of(estimator: Any) -> Any:
    """Return the first ``sample_shape`` that a step was given, or None."""
    shapes = (getattr(step, "sample_shape", None) for step in all_steps(estimator))
    return next((shape for shape in shapes if shape is not None), None)


def is_chunked(X: Any) -> bool:
    return is_dask_array(X.data if hasattr(X, "dims") else X)
