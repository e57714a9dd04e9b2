"""The fits behind a comparison of ranks: each candidate on all the data, and on each split."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skmultiway._utils import Finding, collect_findings
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import preprocess
from skmultiway.exceptions import MultiwayError
from skmultiway.inspection import influence
from skmultiway.model_selection._evidence import replicate
from skmultiway.model_selection._splitters import Split
from skmultiway.model_selection._steps import last_model


@dataclass
class Trial:
    """What one fit gave. A figure that could not be had is absent."""

    model: Any = None
    figures: dict[str, float] = field(default_factory=dict)
    diagnostics: list[str] = field(default_factory=list)  # the columns that were tried
    findings: list[Finding] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    error: str | None = None


def run_trial(
    estimator: Any, n_components: Any, X: Any, split: Split | None, fit_test: bool = False
) -> Trial:
    """Fit one candidate and describe it, or with ``split``, fit it to a part and score it."""
    fit, trial = clone(estimator), Trial()
    last_model(fit).estimator.set_params(n_components=n_components)
    train, test = (X, X) if split is None else (_safe_indexing(X, part) for part in split)
    try:
        with collect_findings() as trial.findings:
            model = last_model(fit.fit(train))
        with collect_findings():  # the steps have said it all in the fit
            prepared = preprocess(fit, test)
            observed = model.read_samples(prepared).observed()
            # Unlike the sum of squares, the length cannot overflow.
            trial.figures["length"] = np.sqrt(observed.sum_of_squares) * observed.scale
            if split is None:
                trial.model, trial.figures["n_cells"] = fit, observed.level_counts[0].sum()
                _describe(trial, model, prepared)
            else:
                trial.figures["score"] = model.estimator.score(prepared)
                trial.figures["replication"] = replicate(fit, test)[1] if fit_test else np.nan
    except ValueError as error:
        trial.error = str(error)
    return trial


def _describe(trial: Trial, model: ModelInterface, X: Any) -> None:
    step = model.estimator
    trial.figures.update(
        n_parameters=model.n_parameters, explained_variance=step.explained_variance_
    )
    columns = model.rank_columns(X)
    if "leverages" in model.offers:
        columns = {"loo_score": lambda: _leave_one_out(step, X, trial.figures), **columns}
    if "components" in model.offers:
        columns["overlap"] = model.overlap
    trial.diagnostics = list(columns)
    for name, column in columns.items():
        with collect_findings() as caught:
            try:
                trial.figures[name] = column()
            except MultiwayError as error:  # it may not hold under a constraint, say
                trial.remarks.append(f"No {name}: {error}")
        trial.remarks.extend(f"{name}: {finding}" for finding in caught)


def _leave_one_out(step: Any, X: Any, figures: dict[str, float]) -> float:
    """Return the score of ``press_scorer``, and store its error, each cell being a split."""
    result = influence(step, X)
    shares = (np.asarray(result.deleted_residuals, dtype=np.float64) / figures["length"]) ** 2
    figures["loo_error"] = float(np.nanstd(shares) * np.sqrt(result.n_cells))
    return float(result.predicted_variance)
