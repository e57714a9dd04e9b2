"""What all decompositions share: scores of new samples, reconstruction and prediction error."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from skmultiway._data import Multiway, MultiwayEstimator, Observed, as_result
from skmultiway._utils import Array, check_machine_memory, report, warn
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._regression import regress, regression_press
from skmultiway.decomposition._soundness import find_troubles
from skmultiway.decomposition._spikes import spike_troubles
from skmultiway.decomposition._tables import factor_tables
from skmultiway.exceptions import MissingDataWarning, MultiwayError, MultiwayWarning


class BaseDecomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, MultiwayEstimator, ABC):
    """A model in which each slab of each mode is a mixture of a few patterns.

    A subclass's ``fit`` reads the input, calls a solver, and ends with ``_conclude``. What
    it offers to the layers above stands in the class that ``_interface`` names.
    """

    factors_: list[Any]
    sse_: float
    explained_variance_: float
    explained_variance_ratio_: Array
    n_iter_: int
    converged_: bool
    loss_curve_: Array
    start_losses_: Array
    _cell_weighted: bool = False
    # The class and the text of each warning of the fit; None in a pickle that did not keep them.
    _troubles: tuple[tuple[str, str], ...] | None = None
    _ignored_outliers: bool = False  # whether cell_weight hid cells that are far from the model
    _interface: type[ModelInterface] = ModelInterface
    # With metadata routing, Pipeline.score hands sample_weight=None on, and a step must know of it.
    __metadata_request__score: ClassVar = {"sample_weight": None}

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

    def _unfitted_levels(self, mode: int) -> Array:
        """Return, for each level of ``mode``, whether its loadings are NaN."""
        return np.isnan(self.factors_[mode][:, 0])

    @property
    def _n_features_out(self) -> int:
        """The number of scores of a sample; ``AttributeError`` before the fit."""
        return int(self.factors_[0].shape[1])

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
        data = self._read_new(X)
        self._warn_of_ignored_outliers()
        scores = self._regress(data.observed())
        undetermined = np.flatnonzero(np.isnan(scores[:, 0]))
        if len(undetermined) and not data.is_subset:
            warn(
                f"Samples {data.labels.name_levels(0, undetermined)} have fewer observed cells "
                f"than the {scores.shape[1]} scores to estimate, so their scores are NaN. "
                "Leave them out, or use fewer components.",
                MissingDataWarning,
            )
        return as_result(scores, data)

    def _warn_of_ignored_outliers(self) -> None:
        if self._ignored_outliers:
            warn(
                "The fit ignored outlying cells through their cell_weight, but transform and score "
                "take no weights and use every cell, as do the other steps of a pipeline. Set such "
                "cells to NaN in X, and leave their weights out.",
                MultiwayWarning,
            )

    def _sample_patterns(self) -> Array:
        shape = (self._n_features_out, self.n_features_in_)
        request = f"components_, of shape {shape},"
        check_machine_memory(16 * math.prod(shape), request, "Use fewer components or levels")
        return self._patterns(0)

    def _check_room_for(self, n_samples: int) -> None:
        request = f"The model of {n_samples} samples of shape {self.shape_[1:]}"
        alternative = "Call inverse_transform on the scores of a few samples at a time"
        check_machine_memory(8 * n_samples * self.n_features_in_, request, alternative)

    def _regress(self, observed: Observed) -> Array:
        return regress(observed, self._sample_patterns(), self._is_nonnegative(0))

    def inverse_transform(self, X: Any) -> Array:
        """Return the samples that have these scores: ``X @ components_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_scores)
            Scores, as from :meth:`transform`.

        Returns
        -------
        ndarray of shape (n_samples, J, K, ...)
            Flattened if the input of ``fit`` was.
        """
        check_is_fitted(self)
        names = self.get_feature_names_out().tolist()
        if set(getattr(X, "columns", ())) == set(names):
            X = X[names]
        scores = check_array(X, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan")
        if scores.shape[1] != self._n_features_out:
            raise MultiwayError(
                f"X has {scores.shape[1]} scores per sample, but this {type(self).__name__} has "
                f"{self._n_features_out}. Pass the output of transform."
            )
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

    def score(self, X: Any, y: Any = None) -> float:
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

        Returns
        -------
        float
            At most 1; higher is better.
        """
        data = self._read_new(X)
        if data.cells is not None:
            data = self._read_training(X)
        self._warn_of_ignored_outliers()
        observed = data.observed()
        _check_something_to_explain(observed)
        if data.cells is None:
            press = regression_press(observed, self._sample_patterns(), self._is_nonnegative(0))
        else:
            press = self._cell_press(np.asarray(data.values, np.float64), observed.scale)
        return 1.0 - press / observed.sum_of_squares

    def _cell_press(self, cells: Array, scale: float) -> float:
        """Return the squared error over the cells that are not NaN, in units of ``scale``."""
        errors = (cells - np.nan_to_num(self._fitted_array())) / scale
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
            press += regression_press(new, patterns, self._is_nonnegative(mode)) * new.scale**2
            slabs[levels] = np.where(known, np.nan, slabs[levels])
        return press + float(np.nansum(errors**2))

    def _observe(self, data: Multiway, cell_weight: Any = None) -> Observed:
        """Measure the input of ``fit``, and refuse one with nothing to fit."""
        observed = data.observed(cell_weight)
        _check_something_to_explain(observed)
        return observed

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

    def _conclude(
        self,
        data: Multiway,
        observed: Observed,
        fitted: dict[str, Any],
        troubles: Iterable[Warning] = (),
        stopped_at: int = 0,
    ) -> None:
        """End a fit: warn of its ``troubles`` and of those that any can have, and then store it.

        ``stopped_at`` is ``max_iter`` if that cut the fit short.
        """
        if not data.is_subset:
            troubles = [*spike_troubles(data, observed, fitted["factors_"]), *troubles]
        unfitted = []
        if not observed.complete:  # a warning may be an error, which must leave `self` as it was
            model = copy.copy(self)
            model.__dict__.update(fitted)
            unfitted = [model._unfitted_levels(mode) for mode in range(data.ndim)]
        name = type(self).__name__
        found = list(find_troubles(name, data, observed, unfitted, troubles, stopped_at))
        report(found)
        self._store(data, **fitted, _troubles=tuple((type(t).__name__, str(t)) for t in found))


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


def _check_something_to_explain(observed: Observed) -> None:
    if observed.sum_of_squares > 0:
        return
    if not observed.level_counts[0].any():
        raise MultiwayError(
            "X has no observed cell: all cells are missing (NaN, masked, or of weight 0). "
            "Check how X was read and masked."
        )
    raise MultiwayError(
        "X is all zeros, so there is nothing to explain. Check how X was read and centred."
    )
