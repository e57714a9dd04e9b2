"""The N-PLS estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import (
    ClassNamePrefixFeaturesOutMixin,
    MultiOutputMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.utils import check_array

from skmultiway._data import Multiway, MultiwayEstimator, as_result
from skmultiway._data._labels import find_levels, is_counting, plain
from skmultiway._linalg.conventions import power_of_two
from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import Array, check_integer, public, warn
from skmultiway.exceptions import MissingDataWarning, MultiwayError, UniquenessWarning
from skmultiway.regression._components import find_weights, inner_coefficients
from skmultiway.regression._imputation import complete, fill

_SPARE_AXES = 10  # for filling cells, since samples also vary in ways that predict nothing


@public("skmultiway.regression")
class NPLSRegression(
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    MultiOutputMixin,
    RegressorMixin,
    MultiwayEstimator,
):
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
        unit length, and their largest element is positive.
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
            The responses, in the order of the samples.

        Returns
        -------
        self
        """
        data = self._read(X)
        rows, y = self._rows(data), self._check_y(y, data)
        size = check_integer(self.n_components, "n_components")
        seen: Any = ~np.isnan(rows)
        known, present = seen.any(axis=0), seen.any(axis=1)
        if not known.any():
            raise MultiwayError("X has no observed cell: all are missing. Check how X was read.")
        rows, Y = rows[np.ix_(present, known)], y.reshape(len(y), -1)[present]
        if size > min(rows.shape) or len(rows) < 2:
            raise MultiwayError(
                f"n_components={size} is too many for X with n_samples={len(rows)} and n_features="
                f"{rows.shape[1]} observed. Use fewer components, or more samples."
            )
        if not (np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)).any():
            raise MultiwayError(
                "X is all zeros, or the same in every sample, so it can predict nothing. Check how "
                "X was read."
            )
        unit, y_unit = (power_of_two(float(np.nanmax(np.abs(a))) or 1.0) for a in (rows, Y))
        centred, mean, axes = complete(rows / unit, np.isnan(rows), size + _SPARE_AXES)
        y_mean = (Y / y_unit).mean(axis=0)
        Y = Y / y_unit - y_mean
        whole = np.zeros((len(rows), len(known)))
        whole[:, known] = centred
        factors = find_weights(whole, Y, data.shape[1:], size)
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
        _warn_of_empty(data, ~present, "so they are left out, and their scores are NaN")
        if (n_found := int(weights.any(axis=1).sum())) < size:
            warn(
                f"After {n_found} components, X explains no more of y, so the other components are "
                "zero. Use fewer, and check that y varies.",
                UniquenessWarning,
            )
        self._store(
            data,
            **fitted,
            intercept_=intercept if y.ndim > 1 else float(intercept[0]),
            _unit=unit,
            _known=known,
            _mean=mean,
            _axes=axes,
            _weights=weights,
            _y_mean=y_mean * y_unit,
            _y_loadings=loadings,
        )
        return self

    def transform(self, X: Any) -> Array:
        """Return the scores of samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples, which may have missing cells.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            A sample without observed cells gets NaN, with a warning.
        """
        data = self._read_new(X)
        return as_result(self._scores(data) * self._unit, data)

    def predict(self, X: Any) -> Array:
        """Return the responses of samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples, which may have missing cells.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            Like the ``y`` of the fit. A sample without observed cells gets NaN, with a warning.
        """
        Y = self._scores(self._read_new(X)) @ self._y_loadings.T + self._y_mean
        return Y if np.ndim(self.intercept_) else Y[:, 0]

    @property
    def _n_features_out(self) -> int:
        return int(self.factors_[0].shape[1])

    def _rows(self, data: Multiway) -> Array:
        return data.to_array(type(self).__name__).astype(np.float64).reshape(data.shape[0], -1)

    def _scores(self, data: Multiway) -> Array:
        centred = self._rows(data)[:, self._known] / self._unit - self._mean
        missing = np.isnan(centred)
        scores = fill(np.where(missing, 0.0, centred), missing, self._axes) @ self._weights.T
        empty: Any = missing.all(axis=1)
        _warn_of_empty(data, empty, "so their results are NaN")
        return np.where(empty[:, None], np.nan, scores)

    def _check_y(self, y: Any, data: Multiway) -> Array:
        if y is None:
            raise MultiwayError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        if np.ma.isMaskedArray(y):
            y = np.ma.filled(y.astype(np.float64), np.nan)
        values = check_array(
            y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="y"
        )
        if len(values) != data.shape[0]:
            raise MultiwayError(
                f"X has {data.shape[0]} samples, but y has shape {values.shape}. Pass one value or "
                "one row for each sample."
            )
        unknown = np.flatnonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1))
        if len(unknown):
            raise MultiwayError(
                f"y is NaN or infinity for samples {data.labels.name_levels(0, unknown)}. Fit to "
                "the samples whose responses are known, and predict the others."
            )
        _check_same_order(y, data)
        return values


def _check_same_order(y: Any, data: Multiway) -> None:
    """Refuse a labelled ``y`` that names the samples of ``X``, but in another order."""
    theirs = y.get_index(y.dims[0]) if hasattr(y, "get_index") else getattr(y, "index", None)
    ours = None if data.labels.only_counts(0) else data.labels.of(0)
    if ours is None or theirs is None or callable(theirs):
        return
    order = find_levels(ours, given := plain(theirs))
    if (order >= 0).all() and not is_counting(order) and not is_counting(given):
        raise MultiwayError(
            "y has the sample labels of X, but in another order. Put y in the order of X, as with "
            "y.loc[labels]."
        )


def _warn_of_empty(data: Multiway, empty: Array, result: str) -> None:
    if empty.any():
        warn(
            f"Samples {data.labels.name_levels(0, np.flatnonzero(empty))} have no observed cell "
            f"that the model can use, {result}.",
            MissingDataWarning,
        )
