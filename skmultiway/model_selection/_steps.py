"""The decomposition at the end of a pipeline, and what its steps can take."""

from typing import Any

from sklearn.pipeline import Pipeline

from skmultiway._data import MultiwayEstimator
from skmultiway.decomposition._wrappers import all_steps
from skmultiway.model_selection._sizes import is_decomposition


def last_step(estimator: Any, needed_by: str) -> Any:
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    if isinstance(estimator, type):
        name = estimator.__name__
        raise ValueError(
            f"{needed_by} takes an estimator, not a class: write {name}(), not {name}."
        )
    if not is_decomposition(estimator):
        raise ValueError(
            f"{needed_by} takes a PARAFAC, DTLDInitializer or Tucker estimator, or a Pipeline that "
            f"ends in one; got {estimator!r:.200}. Leave out any later steps, as in pipeline[:-1]."
        )
    return estimator


def takes_cells(estimator: Any) -> bool:
    return all(isinstance(step, MultiwayEstimator) for step in all_steps(estimator))


def sample_shape_of(estimator: Any) -> Any:
    """Return the first ``sample_shape`` that a step was given, or None."""
    shapes = (getattr(step, "sample_shape", None) for step in all_steps(estimator))
    return next((shape for shape in shapes if shape is not None), None)
