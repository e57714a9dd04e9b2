"""Warm refits to samples that are drawn with replacement, lined up with the full fit."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skmultiway._data import Cells, Labels, check_multiway
from skmultiway._data._cells import cells_of
from skmultiway._linalg.schur import other_modes
from skmultiway._utils import Array, collect_warnings
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import all_steps
from skmultiway.inspection._refit import PRECISION, loss_cells


class Resampler:
    """What a worker needs, in the units of a ``Training``.

    The ``steps`` are fitted anew to each draw from ``X``, and then give its cells.
    """

    def __init__(self, training: Training, steps: list[Any], X: Any) -> None:
        self.model = model = training.model
        self.values, self.weights = loss_cells(training)
        self.used, self.unit = training.used, training.unit
        self.steps, self.X = steps, X if steps else None
        self.is_identified = "refit" in model.offers
        self.factors = model.factors()
        if self.is_identified:
            self.factors[0] /= self.unit
        self.modes = [m for m, factor in enumerate(self.factors) if factor is not None]
        # A constraint that has a value for each sample keeps them in place, and draws are weights.
        self.in_place = model.why_not_split(0, self.values.ndim, model.labels.mode_names)
        if self.in_place and not has_fit_parameter(model.estimator, "cell_weight"):
            raise ValueError(
                f"bootstrap cannot draw the samples of this {type(model.estimator).__name__}, "
                f"since it cannot be fitted to some of them: {self.in_place}"
            )

    def by_sample(self, mode: int) -> bool:
        """Tell whether the first axis of a mode's factor is the samples."""
        return mode == 0 or self.factors[mode].ndim == 3

    def refit(self, counts: Array) -> tuple[dict[int, Array], float, bool]:
        """Refit to each sample so many times.

        Return the factors by mode, with NaN for what was not drawn; their congruence with the fit;
        and whether the refit converged.
        """
        rows = np.repeat(np.arange(len(counts)), counts)
        with collect_warnings():  # the caller gives one warning for all the refits
            values, weights = self._cells(rows), self.weights
            if self.in_place:
                values, rows = _scatter(values, rows, len(counts)), np.arange(len(counts))
                repeats = np.expand_dims(counts, tuple(range(1, values.ndim)))
                weights = repeats * (np.ones(values.shape) if weights is None else weights)
            start = [
                f[rows] if m in self.modes and self.by_sample(m) else f
                for m, f in enumerate(self.factors)
            ]
            weights = None if weights is None else weights[rows]
            refit = self.model.refit(values, weights, start, *PRECISION)
        factors, seen = refit.factors(), self.used[rows] & ~np.isnan(values)
        for mode in self.modes:  # zeros in place of missing cells estimate nothing
            if factors[mode].ndim == 2:
                factors[mode][~seen.any(axis=tuple(other_modes(seen.ndim, mode)))] = np.nan
        factors = self._align(start, factors)
        congruence = self.model.congruence(start, factors, [m for m in self.modes if m])[1]
        found = {
            m: _scatter(factors[m], rows, len(counts)) if self.by_sample(m) else factors[m]
            for m in self.modes
        }
        return found, congruence, refit.estimator.converged_

    def _cells(self, rows: Array) -> Array:
        values = self.values[rows]
        if self.steps:
            X = _take(self.X, rows)
            for step in self.steps:
                try:
                    X = clone(step).fit(X, None).transform(X)
                except (TypeError, ValueError) as error:
                    raise ValueError(
                        f"The step {type(step).__name__} cannot be fitted to a resample: {error} "
                        "Pass refit_preprocessing=False."
                    ) from error
            redone = check_multiway(X).values
            if redone.size != values.size:
                raise ValueError(
                    "The earlier steps of the Pipeline give an array of another shape when they "
                    "are fitted to other samples. Pass refit_preprocessing=False."
                )
            redone = np.reshape(redone, values.shape).astype(np.float64) / self.unit
            np.copyto(values, redone, where=self.used[rows])
        return values

    def _align(self, reference: list[Any], factors: list[Any]) -> list[Any]:
        if self.is_identified:
            return self.model.align(reference, factors)
        factors = self.model.congruence(reference, factors, self.modes)[2]
        if 0 in self.modes:  # the scores are normalized over the draw, which the core makes up for
            known = ~np.isnan(reference[0] + factors[0]).any(axis=1)
            change = np.linalg.lstsq(factors[0][known], reference[0][known], rcond=None)[0]
            mixes = not self.model.is_nonnegative(0)
            factors[0] = factors[0] @ change if mixes else factors[0] * np.abs(change.diagonal())
        return factors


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
