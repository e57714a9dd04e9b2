"""The fits behind a comparison of ranks: each candidate on all the data, and on each split."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skmultiway._data import check_multiway
from skmultiway._utils import collect_warnings
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import find_model, preprocess
from skmultiway.inspection import influence
from skmultiway.model_selection._evidence import overlap, replicate
from skmultiway.model_selection._splitters import Split
from skmultiway.model_selection._steps import last_step


@dataclass
class Trial:
    """What one fit gave. A figure that could not be had is absent."""

    model: Any = None
    figures: dict[str, float] = field(default_factory=dict)
    diagnostics: list[str] = field(default_factory=list)  # the columns that were tried
    warnings: list[Warning] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    error: str | None = None


def run_trial(
    estimator: Any, n_components: Any, X: Any, split: Split | None, fit_test: bool = False
) -> Trial:
    """Fit one candidate and describe it, or with ``split``, fit it to a part and score it."""
    model, trial = clone(estimator), Trial()
    last_step(model, "compare_ranks").set_params(n_components=n_components)
    with collect_warnings() as trial.warnings:
        try:
            model.fit(X if split is None else _safe_indexing(X, split[0]))
            if split is not None:
                test = _safe_indexing(X, split[1])
                trial.figures = _score(model, test)
                if fit_test:
                    trial.figures["replication"] = replicate(model, test)[1]
        except ValueError as error:
            trial.error = str(error)
    if split is None and trial.error is None:
        trial.model = model
        _describe(trial, find_model(model, "compare_ranks"), preprocess(model, X))
    return trial


def _score(model: Any, test: Any) -> dict[str, float]:
    test = preprocess(model, test)
    return {"score": last_step(model, "compare_ranks").score(test), **_measure(test)}


def _measure(X: Any) -> dict[str, float]:
    """Return the length of ``X``, which unlike its square cannot overflow, and its cells."""
    observed = check_multiway(X).observed()
    length = np.sqrt(observed.sum_of_squares) * observed.scale
    return {"length": float(length), "n_cells": int(observed.level_counts[0].sum())}


def _describe(trial: Trial, model: ModelInterface, X: Any) -> None:
    step = model.estimator
    trial.figures.update(
        _measure(X), n_parameters=model.n_parameters, explained_variance=step.explained_variance_
    )
    if "leverages" in model.offers:
        _attempt(trial, "loo_score", lambda: _leave_one_out(step, X, trial.figures))
    for name, column in model.rank_columns(X).items():
        _attempt(trial, name, column)
    if "components" in model.offers:
        _attempt(trial, "overlap", lambda: overlap(model))


def _leave_one_out(step: Any, X: Any, figures: dict[str, float]) -> float:
    """Return the score of ``press_scorer``, and store its error, each cell being a split."""
    result = influence(step, X)
    shares = (np.asarray(result.deleted_residuals, dtype=np.float64) / figures["length"]) ** 2
    figures["loo_error"] = float(np.nanstd(shares) * np.sqrt(result.n_cells))
    return float(result.predicted_variance)


def _attempt(trial: Trial, column: str, diagnostic: Callable[[], float]) -> None:
    """Store a diagnostic, or why there is none: it may not hold under a constraint, say."""
    trial.diagnostics.append(column)
    with collect_warnings() as caught:
        try:
            trial.figures[column] = diagnostic()
        except ValueError as error:
            trial.remarks.append(f"No {column}: {error}")
    trial.remarks.extend(f"{column}: {warning}" for warning in caught)
