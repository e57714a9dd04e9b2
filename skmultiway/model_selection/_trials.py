"""The fits behind a comparison of ranks: each candidate on all the data, and on each split."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skmultiway._data import check_multiway
from skmultiway._linalg.products import triple_cosines
from skmultiway._utils import collect_warnings
from skmultiway.decomposition import PARAFAC, DTLDInitializer
from skmultiway.decomposition._wrappers import preprocess
from skmultiway.inspection import influence
from skmultiway.metrics import core_consistency
from skmultiway.model_selection._sizes import count_parameters
from skmultiway.model_selection._splitters import Split
from skmultiway.model_selection._steps import last_step

_SAME_LOSS = 1e-6  # relative
_EXACT = 1e-13  # a share of the sum of squares that is rounding


@dataclass
class Trial:
    """What one fit gave. A figure that could not be had is absent."""

    model: Any = None
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[Warning] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    error: str | None = None


def run_trial(estimator: Any, n_components: Any, X: Any, split: Split | None) -> Trial:
    """Fit one candidate and describe it, or with ``split``, fit it to a part and score it."""
    model, trial = clone(estimator), Trial()
    last_step(model, "compare_ranks").set_params(n_components=n_components)
    with collect_warnings() as trial.warnings:
        try:
            model.fit(X if split is None else _safe_indexing(X, split[0]))
            if split is not None:
                trial.figures = _score(model, _safe_indexing(X, split[1]))
        except ValueError as error:
            trial.error = str(error)
    if split is None and trial.error is None:
        trial.model = model
        _describe(trial, last_step(model, "compare_ranks"), preprocess(model, X))
    return trial


def _score(model: Any, test: Any) -> dict[str, float]:
    test = preprocess(model, test)
    return {"score": last_step(model, "compare_ranks").score(test), **_measure(test)}


def _measure(X: Any) -> dict[str, float]:
    """Return the length of ``X``, which unlike its square cannot overflow, and its cells."""
    observed = check_multiway(X).observed()
    length = np.sqrt(observed.sum_of_squares) * observed.scale
    return {"length": float(length), "n_cells": int(observed.level_counts[0].sum())}


def _describe(trial: Trial, step: Any, X: Any) -> None:
    fitted_shape = tuple(int((~step._unfitted_levels(m)).sum()) for m in range(len(step.shape_)))
    # Constraints may hold a value for every level, fitted or not.
    shape = step.shape_ if isinstance(getattr(step, "constraints", None), dict) else fitted_shape
    trial.figures.update(
        _measure(X),
        n_parameters=count_parameters(step, shape, step.mode_names_),
        explained_variance=step.explained_variance_,
    )
    if not isinstance(step, DTLDInitializer):
        _attempt(trial, "loo_score", lambda: _leave_one_out(step, X, trial.figures))
    if isinstance(step, PARAFAC | DTLDInitializer):
        _attempt(trial, "core_consistency", lambda: {"core_consistency": core_consistency(step, X)})
        if step.n_components > 1:
            pairs = np.triu_indices(step.n_components, 1)
            trial.figures["worst_triple_cosine"] = triple_cosines(step.factors_)[pairs].min()
    if isinstance(step, PARAFAC):
        losses, length = step.start_losses_, trial.figures["length"]
        agreed = losses <= losses.min() * (1 + _SAME_LOSS) + _EXACT * length * length
        trial.figures.update(starts_agreed=int(agreed.sum()), n_starts=len(losses))


def _leave_one_out(step: Any, X: Any, figures: dict[str, float]) -> dict[str, float]:
    """Return the score of ``press_scorer`` and its standard error, each cell being a split."""
    result = influence(step, X)
    shares = (np.asarray(result.deleted_residuals, dtype=np.float64) / figures["length"]) ** 2
    error = np.nanstd(shares) * np.sqrt(result.n_cells)
    return {"loo_score": result.predicted_variance, "loo_error": float(error)}


def _attempt(trial: Trial, column: str, diagnostic: Callable[[], dict[str, float]]) -> None:
    """Store a diagnostic, or why there is none: it may not hold under a constraint, say."""
    with collect_warnings() as caught:
        try:
            trial.figures.update(diagnostic())
        except ValueError as error:
            trial.remarks.append(f"No {column}: {error}")
    trial.remarks.extend(f"{column}: {warning}" for warning in caught)
