"""The N-PLS estimator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score

from skmultiway._data import Multiway, as_result
from skmultiway._data._alignment import axes_of
from skmultiway._data._per_level import find_columns, read_sample_weight, read_targets
from skmultiway._estimator import FactorModel
from skmultiway._linalg.conventions import power_of_two
from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import (
    WARNING_FILTERS_LOCK,
    Array,
    Finding,
    check_integer,
    names_in_figures,
    public,
    warn_of,
)
from skmultiway.exceptions import MultiwayError
from skmultiway.regression._components import find_weights, inner_coefficients
from skmultiway.regression._imputation import complete, fill, lost_shares

_SPARE_AXES = 10  # for filling cells, since samples also vary in ways that predict nothing
_MOST_LOST = 0.25  # the share of a prediction's variance that missing cells may take with them
_COPIES_TO_FIT, _COPIES_TO_PREDICT = 8, 4  # of the array, that are held at the peak


@public("skmultiway.regression")
class NPLSRegression(MultiOutputMixin, RegressorMixin, FactorModel):
    """Multilinear partial least squares (N-PLS): predict responses from multiway samples.

    It is PLS whose weights are products of one vector per mode (Bro, 1996; Bro, Smilde and de Jong,
    2001). ``X`` and ``y`` are centred, and not scaled. A cell that no training sample has is
    ignored. Other missing cells are estimated from the rest of their sample, by the principal
    components of the training samples.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.

    Attributes
    ----------
    coef_ : ndarray of shape (J, K, ...), or (n_targets, J, K, ...) if ``y`` is 2-D
        A prediction is ``intercept_`` plus the sum of these times the cells of a sample.
    intercept_ : float, or ndarray of shape (n_targets,)
        The prediction for a sample of zeros.
    factors_ : list of ndarray of shape (levels, n_components)
        The scores of the training samples, and then the weights of each other mode. Weights have
        unit length, and their largest element is positive. A level without cells is NaN.
    y_loadings_ : ndarray of shape (n_targets, n_components)
        The coefficients of the centred responses on the scores.
    shape_ : tuple of int
        The shape of the training array.
    mode_names_, labels_ : tuple or None
        The name of each mode and the labels of its levels, if ``X`` was a ``DataArray``.

    Examples
    --------
    >>> from skmultiway.datasets import make_calibration
    >>> from skmultiway.regression import NPLSRegression
    >>> X, y = make_calibration()
    >>> model = NPLSRegression(4).fit(X[:30], y[:30])
    >>> model.coef_.shape
    (51, 25)
    >>> model.score(X[30:], y[30:]) > 0.99
    True
    """

    coef_: Array
    intercept_: Any
    factors_: list[Array]
    y_loadings_: Array
    _unit: float
    _known: Array  # the cells that some training sample had; the next three hold only these
    _mean: Array  # in that unit
    _axes: Array
    _weights: Array
    _y_mean: Array
    _y_loadings: Array  # in float64, for scores in that unit
    _target_labels: Array | None = None

    def __init__(
        self, n_components: int = 2, *, sample_shape: tuple[int, ...] | None = None
    ) -> None:
        self.n_components = n_components
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any) -> NPLSRegression:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            The samples; NaN or a mask marks a missing cell. A Dask array is refused.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The responses, in the order of the samples. If both have labels, they must agree.

        Returns
        -------
        self
        """
        data = self._read(X)
        y = read_targets(targets := y, data, type(self).__name__)
        size = check_integer(self.n_components, "n_components")
        # A weight needs only one cell, since the components are found one by one.
        observed = self._observe(data, None, [size] + [1] * (data.ndim - 1))
        known, present = observed.cell_counts[1].ravel() > 0, observed.level_counts[0] > 0
        rows = observed.to_array().reshape(len(y), -1)[np.ix_(present, known)]
        Y = y.reshape(len(y), -1)[present]
        _check_rows(rows, size)

        # Centre both sides, in units that cannot overflow, and fill the missing cells.
        x_unit, y_unit = (power_of_two(float(np.nanmax(np.abs(a))) or 1.0) for a in (rows, Y))
        unit, missing = x_unit * observed.scale, np.isnan(rows)
        centred, mean, axes, findings = complete(rows / x_unit, missing, size + _SPARE_AXES)
        y_mean = (Y / y_unit).mean(axis=0)
        Y = Y / y_unit - y_mean

        # Find the weights, and regress the responses on the scores.
        whole = np.zeros((len(rows), len(known)))
        whole[:, known] = centred
        rounding = float(np.finfo(data.dtype).eps * np.linalg.norm(centred + mean))
        factors = find_weights(whole, Y, data.shape[1:], size, rounding)
        weights = khatri_rao([factor.T for factor in factors])[:, known]
        scores = np.full((len(present), size), np.nan)
        scores[present] = centred @ weights.T
        loadings = inner_coefficients(scores[present], Y).T * y_unit
        coef = np.zeros((len(loadings), len(known)))
        coef[:, known] = loadings @ weights
        intercept = y_mean * y_unit - coef[:, known] @ mean
        with np.errstate(over="ignore"):
            fitted = {
                "coef_": as_result(coef.reshape(y.shape[1:] + data.shape[1:]) / unit, data),
                "factors_": [as_result(f, data) for f in (scores * unit, *factors)],
                "y_loadings_": as_result(loadings / unit, data),
            }
        columns = (axes_of(targets) or [])[1:]
        fitted.update(
            intercept_=intercept if y.ndim > 1 else float(intercept[0]),
            _unit=unit,
            _known=known,
            _mean=mean,
            _axes=axes,
            _weights=weights,
            _y_mean=y_mean * y_unit,
            _y_loadings=loadings,
            _target_labels=columns[0].labels if columns else None,
        )
        lost = np.zeros(len(present))
        lost[present] = lost_shares(missing, axes, coef[:, known])
        findings += _find_guessed_samples(data, lost) + _find_zero_components(weights)
        # The weights are no loadings that add up to X, so there are no terms to judge.
        self._conclude(data, observed, fitted, findings, terms=[])
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        cells = math.prod(data.shape[1:])
        n_axes = min(self.n_components + _SPARE_AXES, data.shape[0])
        return _COPIES_TO_FIT * data.shape[0] * cells + 4.0 * n_axes * cells

    def transform(self, X: Any) -> Array:
        """Return the scores of samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples, which may have missing cells.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            A sample with fewer observed cells than components gets NaN, with a warning.
        """
        return self._transform(X)

    def predict(self, X: Any) -> Array:
        """Return the responses of samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples, which may have missing cells.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            Like the ``y`` of the fit. A sample with fewer observed cells than components gets NaN,
            with a warning.
        """
        Y = self._predict(self._read_new(X))
        return Y if np.ndim(self.intercept_) else Y[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R2 of the predictions, as the mean over the responses.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples. One that cannot be predicted is left out, with a warning.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their responses, as for :meth:`fit`.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each sample.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        data = self._read_new(X)
        Y = read_targets(y, data, type(self).__name__).reshape(data.shape[0], -1)
        weights = read_sample_weight(sample_weight, data)
        if Y.shape[1] != len(self._y_mean):
            raise MultiwayError(
                f"y has {Y.shape[1]} responses per sample, but the fit had {len(self._y_mean)}. "
                "Pass the same ones."
            )
        if columns := (axes_of(y) or [])[1:]:
            Y = Y[:, find_columns(columns[0], [self._target_labels], "the columns of y")]
        predicted = self._predict(data)
        known = ~np.isnan(predicted[:, 0])
        if not weights[known].any():
            raise MultiwayError(
                "No sample of X has enough observed cells to be predicted. Check how X was masked."
            )
        with WARNING_FILTERS_LOCK:
            return float(r2_score(Y[known], predicted[known], sample_weight=weights[known]))

    def _predict(self, data: Multiway) -> Array:
        scores = self._unit_scores(data)
        self._warn_of_unscored(data, scores)
        return scores @ self._y_loadings.T + self._y_mean

    def _scores(self, data: Multiway) -> Array:
        return self._unit_scores(data) * self._unit

    def _unit_scores(self, data: Multiway) -> Array:
        """Return the scores in the unit of the fit."""
        rows = data.to_array(type(self).__name__, _COPIES_TO_PREDICT).reshape(data.shape[0], -1)
        centred = rows[:, self._known].astype(np.float64) / self._unit - self._mean
        missing = np.isnan(centred)
        scores = fill(np.where(missing, 0.0, centred), missing, self._axes) @ self._weights.T
        too_few = (~missing).sum(axis=1) < len(self._weights)
        lost = lost_shares(missing, self._axes, self._y_loadings @ self._weights)
        warn_of(_find_guessed_samples(data, np.where(too_few, 0.0, lost)))
        return np.where(too_few[:, None], np.nan, scores)


def _check_rows(rows: Array, size: int) -> None:
    if size > min(rows.shape) or len(rows) < 2:
        raise MultiwayError(
            f"n_components={size} is too many for X with n_samples={len(rows)} and n_features="
            f"{rows.shape[1]} observed. Use fewer components, or more samples."
        )
    if not (np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)).any():
        raise MultiwayError(
            "X is the same in every sample, so it can predict nothing. Check how X was read."
        )


def _find_guessed_samples(data: Multiway, lost: Array) -> list[Finding]:
    samples = tuple(np.flatnonzero(lost > _MOST_LOST).tolist())
    if not samples or data.is_subset:
        return []
    text = (
        f"Samples {data.labels.name_levels(0, samples)} lack the cells that hold up to "
        f"{min(lost.max(), 1):.0%} of what predicts y, so their results are drawn towards the mean."
    )
    remedy = "Leave them out, or fit a model to the cells that they have."
    return [Finding("missing_cells", text, remedy, mode=0, levels=samples)]


def _find_zero_components(weights: Array) -> list[Finding]:
    zero = tuple(np.flatnonzero(~weights.any(axis=1)).tolist())
    if not zero:
        return []
    text = (
        f"After {zero[0]} components, X explains no more of y, so the others are surplus and zero."
    )
    remedy = "Use fewer, and check that y varies."
    return [Finding("surplus", text, remedy, components=zero, in_figures=names_in_figures(zero))]
