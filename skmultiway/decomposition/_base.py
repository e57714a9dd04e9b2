"""What all decompositions share: scores of new samples, reconstruction and prediction error."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmultiway._data import Multiway, Observed
from skmultiway._data._observed import pass_numbers
from skmultiway._data._per_level import read_sample_weight, read_scores
from skmultiway._estimator import FactorModel
from skmultiway._guards.cells import check_something_to_explain
from skmultiway._utils import Array, check_memory, warn
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._regression import GRAM_NUMBERS, regress, regression_press
from skmultiway.decomposition._tables import factor_tables
from skmultiway.exceptions import MultiwayError, MultiwayWarning


class BaseDecomposition(FactorModel, ABC):
    """A model in which each slab of each mode is a mixture of a few patterns.

    What it offers to the layers above stands in the class that ``_interface`` names.
    """

    sse_: float
    explained_variance_: float
    explained_variance_ratio_: Array
    n_iter_: int
    converged_: bool
    loss_curve_: Array
    start_losses_: Array
    _cell_weighted: bool = False
    _ignored_outliers: bool = False  # whether cell_weight hid cells that are far from the model
    _interface: type[ModelInterface] = ModelInterface

    @abstractmethod
    def _patterns(self, mode: int) -> Array:
        """Return the unit rows that a slab of ``mode`` is regressed on, in float64.

        The shape is ``(n_patterns, cells of a slab)``, with NaN in the cells of unfitted levels.
        """

    @abstractmethod
    def _fitted_array(self) -> Array:
        """Return the N-way model of the training array, in float64."""

    @abstractmethod
    def _count_parameters(self, shape: tuple[int, ...]) -> int:
        """Return the number of free parameters for an array of this shape; needs no fit."""

    @property
    def _dtype(self) -> np.dtype[Any]:
        """The type of the fitted arrays."""
        return self.factors_[0].dtype

    def _is_nonnegative(self, mode: int) -> bool:
        """Tell whether the loadings of a new level of ``mode`` must be non-negative."""
        return False

    @property
    def components_(self) -> Array:
        """The patterns that a sample is a mixture of: unit rows, ``(n_scores, J * K * ...)``."""
        check_is_fitted(self)
        return self._sample_patterns().astype(self._dtype, copy=False)

    def transform(self, X: Any) -> Array:
        """Return each sample's least-squares coefficients on ``components_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples; only their observed cells are used.

        Returns
        -------
        ndarray of shape (n_samples, n_scores)
            The scores, non-negative if the sample mode is. A sample with fewer observed cells
            than scores gets NaN, with a warning.
        """
        return self._transform(X)

    def _scores(self, data: Multiway) -> Array:
        self._warn_of_ignored_outliers()
        return self._regress(data.observed())

    def _warn_of_ignored_outliers(self) -> None:
        if self._ignored_outliers:
            warn(
                "The fit ignored outlying cells through their cell_weight, but transform and score "
                "take no weights and use every cell, as do the other steps of a pipeline. Set such "
                "cells to NaN in X, and leave their weights out.",
                MultiwayWarning,
            )

    def _sample_patterns(self, n_samples: int = 0) -> Array:
        """Return the patterns of mode 0, if there is room to regress so many samples on them."""
        self._check_room_to_regress(n_samples, self._n_features_out, self.n_features_in_)
        return self._patterns(0)

    def _check_room_to_regress(self, n_samples: int, n_patterns: int, n_cells: int) -> None:
        """Refuse regressions on ``(n_patterns, n_cells)`` patterns that would not fit in memory."""
        numbers = 5 * n_patterns * n_cells + 8 * n_patterns**2 + 10 * self.n_features_in_
        numbers += 6 * n_samples * self._n_features_out
        # Each regression may have a Gram matrix of its own.
        n_regressions = n_samples * self._n_features_out // n_patterns
        numbers += 8 * min(n_regressions * n_patterns**2, GRAM_NUMBERS)
        numbers += pass_numbers(n_samples * self.n_features_in_)
        request = (
            f"The work with components_, of shape {(self._n_features_out, self.n_features_in_)},"
        )
        check_memory(
            8 * numbers, request, "Use fewer components or levels, or fewer samples at once"
        )

    def _check_room_for(self, n_samples: int) -> None:
        request = f"The model of {n_samples} samples of shape {self.shape_[1:]}"
        alternative = "Call inverse_transform on the scores of a few samples at a time"
        check_memory(8 * n_samples * self.n_features_in_, request, alternative)

    def _regress(self, observed: Observed) -> Array:
        return regress(observed, self._sample_patterns(observed.shape[0]), self._is_nonnegative(0))

    def inverse_transform(self, X: Any) -> Array:
        """Return the samples that have these scores: ``X @ components_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_scores)
            Scores, as from :meth:`transform`. Labelled columns are matched by label. A Tucker
            model's factor of mode 0 does not hold its scores.

        Returns
        -------
        ndarray of shape (n_samples, J, K, ...)
            Flattened if the input of ``fit`` was.
        """
        check_is_fitted(self)
        scores = read_scores(X, self.get_feature_names_out())
        self._check_room_for(len(scores))
        return self._like_input(scores @ self._sample_patterns()).astype(scores.dtype, copy=False)

    def reconstruct(self) -> Array:
        """Return the model of the training array, with its missing cells filled in.

        Returns
        -------
        ndarray
            Shaped like the input of ``fit``. Only a level with NaN loadings is NaN.
        """
        check_is_fitted(self)
        self._check_room_for(self.shape_[0])
        return self._like_input(self._fitted_array()).astype(self._dtype, copy=False)

    def factor_tables(self) -> dict[str | int, Any]:
        """Return the factors as labelled tables; needs pandas.

        Returns
        -------
        dict of DataFrame of shape (levels, components)
            Keyed by the mode's name, or by its number if the input had no names. A mode that a
            Tucker model leaves unreduced has no table.
        """
        check_is_fitted(self)
        return factor_tables(self.factors_, self._labels)

    def _like_input(self, samples: Array) -> Array:
        return samples.reshape(len(samples), *((-1,) if self._flattened else self.shape_[1:]))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return ``1 - PRESS / sum(X**2)``, which surplus components do not raise.

        An array is taken as new samples, and each cell is predicted from the other cells of its
        sample. ``Cells`` are predicted from the fitted factors; those of a level that the fit never
        saw are predicted from the other cells of their slab. A cell that neither rule can predict
        is predicted as 0.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            What to predict.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each sample in both sums; not for ``Cells``.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        data = self._read_new(X)
        self._warn_of_ignored_outliers()
        observed = data.observed()
        check_something_to_explain(observed)
        if self._holds_training_cells(data):
            if sample_weight is not None:
                raise MultiwayError(
                    "sample_weight applies to whole samples, and X holds cells. Leave it out, or "
                    "pass an array and split its samples."
                )
            return (
                1.0 - self._cell_press(self._read_training(X), observed) / observed.sum_of_squares
            )
        weights = read_sample_weight(sample_weight, data)
        press, total = self._sum_errors(*self._sample_errors(observed), weights)
        return 1.0 - press / total if total else 0.0

    def _holds_training_cells(self, data: Multiway) -> bool:
        """Tell whether ``score`` predicts these cells from the fitted factors."""
        return data.cells is not None

    def _sample_errors(self, observed: Observed) -> tuple[Array, Array]:
        """Return each new sample's PRESS and its sum of squares, in the blocks' units."""
        patterns = self._sample_patterns(observed.shape[0])
        press = regression_press(observed, patterns, self._is_nonnegative(0))
        return press, observed.sample_squares()

    def _sum_errors(self, press: Array, squares: Array, weights: Array) -> tuple[float, float]:
        return float(weights @ press), float(weights @ squares)

    def _cell_press(self, data: Multiway, observed: Observed) -> float:
        """Return the squared error of predicting cells of the training array, in blocks' units."""
        cells = data.to_array("score", copies=5).astype(np.float64, copy=False)
        errors = (cells - np.nan_to_num(self._fitted_array())) / observed.scale
        unfitted = [self._unfitted_levels(mode) for mode in range(cells.ndim)]
        press = 0.0
        for mode, levels in enumerate(unfitted):
            slabs = np.moveaxis(errors, mode, 0)
            if np.isnan(slabs[levels]).all():
                continue
            patterns = self._patterns(mode)
            # Cells that lie in unfitted levels of two modes stay in `errors`, predicted as 0.
            known = ~np.isnan(patterns[0]).reshape(slabs.shape[1:])
            new = Observed.from_array(np.where(known, slabs[levels], np.nan))
            press += (
                regression_press(new, patterns, self._is_nonnegative(mode)).sum() * new.scale**2
            )
            slabs[levels] = np.where(known, np.nan, slabs[levels])
        return press + float(np.nansum(errors**2))

    def _check_same_weighting(self, cell_weight: Any) -> None:
        """Refuse to judge a weighted fit without weights, or the reverse."""
        if self._cell_weighted and cell_weight is None:
            raise MultiwayError(
                "The model was fitted with cell_weight, which it does not store. Pass the same "
                "cell_weight here."
            )
        if cell_weight is not None and not self._cell_weighted:
            raise MultiwayError(
                "cell_weight was given, but the model was fitted without it. Leave it out, or pass "
                "a PARAFAC that was fitted with it."
            )


def fit_statistics(
    observed: Observed,
    losses: Any,
    start_losses: Any,
    n_iter: int,
    converged: bool,
    sse: float | None = None,
) -> dict[str, Any]:
    """Return the fitted attributes that describe a run, from losses in the blocks' units.

    ``sse`` is needed if the losses include a penalty.
    """
    sse = losses[-1] if sse is None else sse
    with np.errstate(over="ignore"):  # beyond float64, a sum of squares is inf; the ratio is right
        curve, starts, squares = (
            np.asarray(x, np.float64) * observed.scale * observed.scale
            for x in (losses, start_losses, sse)
        )
    return {
        "sse_": float(squares),
        "explained_variance_": float(1 - sse / observed.sum_of_squares),
        "n_iter_": int(n_iter),
        "converged_": bool(converged),
        "loss_curve_": curve,
        "start_losses_": starts,
    }
