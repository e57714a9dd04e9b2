"""Centring across modes and scaling within modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._data import Multiway, as_result
from skmultiway._utils import Array, check_flag, check_modes, collect_findings, public, warn
from skmultiway.exceptions import MissingDataWarning, MultiwayError
from skmultiway.preprocessing._base import BasePreprocessor
from skmultiway.preprocessing._statistics import (
    Statistics,
    complete_means,
    complete_scales,
    subtract,
    unknown_means,
    unknown_scales,
)

_COPIES = 4.0  # of the array, that are held at the peak


@public("skmultiway.preprocessing")
class MultiwayScaler(BasePreprocessor):
    """Centre across modes, then scale within modes.

    These are the two kinds of preprocessing that keep a multilinear structure (Kroonenberg and
    De Leeuw, 1979). Missing cells stay missing, and enter no mean or scale.

    Parameters
    ----------
    center : int, str, sequence or None, default=0
        The modes to centre across, by number or name: the mean along each becomes 0. ``0``
        subtracts the mean sample, and ``(1, 2)`` double-centres each sample.
    scale : int, str, sequence or None, default=None
        The modes to scale within: each of their slabs gets a root mean square of 1. ``0`` gives
        all samples one size. A constant slab takes the largest scale of its mode.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.

    Attributes
    ----------
    means_ : dict of int to ndarray
        For each mode in ``center``, what was subtracted from the training array. It has the
        array's shape, with length 1 in that mode, and is NaN where no cell was observed.
    scales_ : dict of int to ndarray
        For each mode in ``scale``, what the centred training array was divided by. It has length
        1 in every other mode, and is NaN for a level with no observed cell.
    shape_ : tuple of int
        The shape of the training array.
    mode_names_, labels_ : tuple or None
        The names of the modes and the labels of their levels, if ``X`` had them.
    n_features_in_ : int
        The number of cells of a sample.

    Notes
    -----
    Means across mode 0 and scales within the other modes span the samples, so they are learned
    in ``fit``. The rest belong to one sample, so each new sample supplies its own.

    After a fit to ``Cells``, other ``Cells`` of the same array take every mean and scale from the
    training cells. Only where the fit saw no cell of a mean or scale, as in a level that was left
    out, do the given cells supply their own. They never change the fitted scaler.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.preprocessing import MultiwayScaler
    >>> X = np.random.default_rng(0).normal(50, [[1], [10], [100]], size=(8, 3, 4))
    >>> scaler = MultiwayScaler(center=0, scale=1)
    >>> scaled = scaler.fit_transform(X)
    >>> scaled.std(axis=(0, 2))
    array([1., 1., 1.])
    >>> np.allclose(scaler.inverse_transform(scaled), X)
    True
    """

    means_: Statistics
    scales_: Statistics
    _fitted_to_cells: bool

    def __init__(
        self,
        center: int | str | Sequence[int | str] | None = 0,
        scale: int | str | Sequence[int | str] | None = None,
        *,
        sample_shape: tuple[int, ...] | None = None,
    ) -> None:
        self.center = center
        self.scale = scale
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any = None) -> MultiwayScaler:
        """Learn the means and scales.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            The training data.
        y : None
            Ignored.

        Returns
        -------
        MultiwayScaler
            This scaler.
        """
        data = self._read(X)
        center = sorted(check_modes(self.center, "center", data.ndim, data.labels.mode_names))
        scale = sorted(check_modes(self.scale, "scale", data.ndim, data.labels.mode_names))
        self._observe(data)
        array = data.to_array("MultiwayScaler")
        with collect_findings() as findings:
            means = complete_means(array, unknown_means(data.shape, center))
            centred = subtract(array, means)
            scales = complete_scales(array, centred, unknown_scales(data.shape, scale))
            if 0 in scale and len(scale) > 1:
                # Each sample's scale must be the one that `transform` finds, given the others.
                scales = complete_scales(array, centred, scales | unknown_scales(data.shape, [0]))
        fitted = {"means_": means, "scales_": scales, "_fitted_to_cells": data.cells is not None}
        self._store(data, fitted, findings)
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        return _COPIES * math.prod(data.shape)

    def _transform(self, data: Multiway) -> Array:
        array = given = data.to_array("MultiwayScaler", _COPIES)
        means, scales = self.means_, self.scales_
        if not self._is_training_cells(data):
            means = means | unknown_means(data.shape, set(means) - {0})
            scales = scales | unknown_scales(data.shape, set(scales) & {0})
            for learned in self._learned():
                if np.isnan(learned).any():
                    array = np.where(np.isnan(learned), data.dtype(np.nan), array)
        result = subtract(array, complete_means(array, means))
        for scale in complete_scales(array, result, scales).values():
            result /= scale
        _warn_lost_cells(result, given)
        return as_result(result, data)

    def inverse_transform(self, X: Any, *, same_samples: bool = False) -> Any:
        """Undo the scaling and the centring.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            Preprocessed samples, or a model of them.
        same_samples : bool, default=False
            Whether ``X`` stands for the training samples, in their order, as the ``reconstruct()``
            of the next step does. If each sample had its own means or scale, no other samples can
            be restored.

        Returns
        -------
        ndarray, DataArray or Cells
            In the original units, and NaN where the fit had no cell to learn from.
        """
        same_samples = check_flag(same_samples, "same_samples")
        data = self._read_training(X) if same_samples else self._read_new(X)
        has_own = len(self._learned()) < len(self.means_) + len(self.scales_)
        if has_own and not (same_samples or self._is_training_cells(data)):
            raise MultiwayError(
                "Centring across a mode other than 0 and scaling within mode 0 discard each "
                "sample's own means or size, so they have no inverse for new samples. For the "
                "training samples, call the scaler's inverse_transform(X, same_samples=True)."
            )
        result = data.to_array("MultiwayScaler", _COPIES).astype(np.float64)
        for scale in self.scales_.values():
            result *= scale
        for mean in self.means_.values():
            result += mean
        return data.like_source(as_result(result, data))

    def _learned(self) -> list[Array]:
        """Return the means and scales that serve for new samples too."""
        means = [mean for mode, mean in self.means_.items() if mode == 0]
        return means + [scale for mode, scale in self.scales_.items() if mode != 0]

    def _is_training_cells(self, data: Multiway) -> bool:
        if not (self._fitted_to_cells and data.cells is not None and data.shape == self.shape_):
            return False
        try:
            self._labels.check_same(data.labels, first_mode=0)
        except MultiwayError:
            return False
        return True


def _warn_lost_cells(result: Array, given: Array) -> None:
    n_lost = np.count_nonzero(np.isnan(result)) - np.count_nonzero(np.isnan(given))
    if n_lost:
        warn(
            f"{n_lost} observed cells became NaN: their mean or scale is unknown, because the fit "
            "had no cell there. Fit to samples that cover them, or mask them first.",
            MissingDataWarning,
        )
