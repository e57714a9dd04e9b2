"""Refits to samples that are drawn with replacement, lined up with the full fit."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skmultiway._data import Cells, Labels, as_cells, check_multiway
from skmultiway._data._cells import cells_of
from skmultiway._linalg.mode_products import reduced_modes
from skmultiway._linalg.schur import other_modes
from skmultiway._utils import Array, collect_findings
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import all_steps
from skmultiway.exceptions import MultiwayError
from skmultiway.inspection._refit import loss_cells, precision


class Resampler:
    """What a worker needs to fit a model afresh to draws from ``X``, after the ``steps``."""

    def __init__(self, training: Training, steps: list[Any], X: Any) -> None:
        self.model = model = training.model
        self.steps, self.X = steps, _by_samples(X, len(training.cells))
        self.factors = model.factors()
        self.modes = reduced_modes(self.factors)
        self.unit = 1.0  # of the scores
        # A constraint that has a value for each sample keeps them in place, and draws are weights.
        self.in_place = model.why_not_split(0, training.data.ndim, model.labels.mode_names)
        if self.in_place and not has_fit_parameter(model.estimator, "cell_weight"):
            raise MultiwayError(
                f"bootstrap cannot draw the samples of this {type(model.estimator).__name__}, "
                f"since it cannot be fitted to some of them: {self.in_place}"
            )

    def refit(self, counts: Array) -> tuple[list[Any], float, bool]:
        """Refit to each sample so many times.

        Return the factors, with NaN for what was not drawn; their congruence with the fit; and
        whether the refit converged.
        """
        rows = np.repeat(np.arange(len(counts)), 1 if self.in_place else counts)
        start = list(self.factors)
        if 0 in self.modes:
            start[0] = start[0][rows]
        with collect_findings():  # the caller gives one warning for all the refits
            factors, converged = self._fit(counts, start)
        factors = self._align(start, factors)
        congruence = self.model.congruence(start, factors, [m for m in self.modes if m])[1]
        if 0 in self.modes:
            factors[0] = _scatter(factors[0], rows, len(counts))
        return factors, congruence, converged

    def _fit(self, counts: Array, start: list[Any]) -> tuple[list[Any], bool]:
        X = self._preprocessed(np.repeat(np.arange(len(counts)), counts))
        refit = clone(self.model.estimator).fit(X)
        return type(self.model)(refit).factors(), refit.converged_

    def _preprocessed(self, rows: Array) -> Any:
        X = _take(self.X, rows)
        for step in self.steps:
            try:
                X = clone(step).fit(X, None).transform(X)
            except (TypeError, ValueError) as error:
                raise MultiwayError(
                    f"The step {type(step).__name__} cannot be fitted to a resample: {error} "
                    "Pass refit_preprocessing=False."
                ) from error
        return X

    def _align(self, reference: list[Any], factors: list[Any]) -> list[Any]:
        if "components" in self.model.offers:
            return self.model.align(reference, factors)
        factors = self.model.congruence(reference, factors, self.modes)[2]
        if 0 in self.modes and not self.model.has_scale_in_scores:
            # The scores are normalized over the draw, which the core makes up for.
            known = ~np.isnan(reference[0] + factors[0]).any(axis=1)
            change = np.linalg.lstsq(factors[0][known], reference[0][known], rcond=None)[0]
            mixes = not self.model.is_nonnegative(0)
            factors[0] = factors[0] @ change if mixes else factors[0] * np.abs(change.diagonal())
        return factors


class WarmResampler(Resampler):
    """Refits start from the fit and keep its weights, in the units of a ``Training``."""

    def __init__(self, training: Training, steps: list[Any], X: Any) -> None:
        super().__init__(training, steps, X)
        self.values, self.weights = loss_cells(training)
        self.used, self.cell_unit = training.used, training.unit
        if self.model.has_scale_in_scores:
            self.unit = training.unit
            self.factors[0] /= self.unit

    def _fit(self, counts: Array, start: list[Any]) -> tuple[list[Any], bool]:
        rows = np.repeat(np.arange(len(counts)), counts)
        values, weights = self._cells(rows), self.weights
        if self.in_place:
            values, rows = _scatter(values, rows, len(counts)), np.arange(len(counts))
            repeats = np.expand_dims(counts, tuple(range(1, values.ndim)))
            weights = repeats * (np.ones(values.shape) if weights is None else weights)
        weights = None if weights is None else weights[rows]
        refit = self.model.refit(values, weights, start, *precision())
        factors, seen = refit.factors(), self.used[rows] & ~np.isnan(values)
        for mode in self.modes:  # zeros in place of missing cells estimate nothing
            factors[mode][~seen.any(axis=tuple(other_modes(seen.ndim, mode)))] = np.nan
        return factors, refit.estimator.converged_

    def _cells(self, rows: Array) -> Array:
        values = self.values[rows]
        if self.steps:
            redone = check_multiway(self._preprocessed(rows)).values
            if redone.size != values.size:
                raise MultiwayError(
                    "The earlier steps of the Pipeline give an array of another shape when they "
                    "are fitted to other samples. Pass refit_preprocessing=False."
                )
            redone = np.reshape(redone, values.shape).astype(np.float64) / self.cell_unit
            np.copyto(values, redone, where=self.used[rows])
        return values


def earlier_steps(model: Any, decomposition: Any) -> list[Any]:
    """Return the steps that come before the decomposition; those that are frozen stay so."""
    if hasattr(model, "best_estimator_") or isinstance(model, FrozenEstimator):
        inner = model.estimator if isinstance(model, FrozenEstimator) else model.best_estimator_
        return earlier_steps(inner, decomposition)
    steps: list[Any] = []
    for _, step in model.steps if isinstance(model, Pipeline) else ():
        if any(part is decomposition for part in all_steps(step)):
            return steps + earlier_steps(step, decomposition)
        steps += [step] if all_steps(step) else []
    return steps


def _by_samples(X: Any, n_samples: int) -> Any:
    """Return ``X``, or its cells if it is a table with several rows for a sample."""
    return as_cells(X) if hasattr(X, "iloc") and len(X) != n_samples else X


def _take(X: Any, rows: Array) -> Any:
    """Return these samples, in the kind of container that holds ``X``."""
    if isinstance(X, Cells):
        levels = X.labels and (None, *X.labels[1:])
        return cells_of(X.to_array()[rows], Labels(X.mode_names, levels))
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


def _scatter(drawn: Array, rows: Array, n_samples: int) -> Array:
    """Put the rows of a draw back in their places, with NaN in the others."""
    placed = np.full((n_samples, *drawn.shape[1:]), np.nan)
    placed[rows] = drawn
    return placed
