"""What a fitted PARAFAC2 model does: score new slabs, and give back the old ones."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmultiway._data import Labels, Multiway, Observed, as_result
from skmultiway._data._containers import slabs_of
from skmultiway._data._index import StoredIndex
from skmultiway._data._slabs import Rows, check_slabs
from skmultiway._guards.cells import find_unsettled_samples
from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import (
    Array,
    warn,
    warn_of,
)
from skmultiway.decomposition._base import BaseDecomposition
from skmultiway.decomposition._constraints.conditions import ParafacConditions, check_constraints
from skmultiway.decomposition._parafac2.interface import Parafac2Interface
from skmultiway.decomposition._parafac2.missing import row_press
from skmultiway.decomposition._parafac2.new_slabs import SlabFit, fit_slabs
from skmultiway.decomposition._parafac2.slabs import (
    as_slabs,
    copies_to_fit,
    cut,
)
from skmultiway.decomposition._tables import factor_tables
from skmultiway.exceptions import MultiwayError, MultiwayWarning


class Parafac2Model(BaseDecomposition):
    """Scores and spectra, and the profiles of each sample."""

    cross_product_: Array
    _nonnegative_modes: tuple[int, ...]
    _profile_root: Array  # H.T, in float64
    _row_labels: list[Array | None] | None  # of each slab, if they had their own
    _row_indexes: list[StoredIndex | None] | None = None  # of each slab; formats 1 and 2 have none
    _interface = Parafac2Interface
    _too_few = "observed rows"
    _remedies: ClassVar = {
        "degenerate": "Use fewer components, or constraints='nonnegative'.",
        "hidden": "Use fewer components, or leave out the rows with few cells.",
    }

    def transform(self, X: Any) -> Array:
        """Return each sample's scores, under the fitted spectra and cross products.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K), or list of matrices of shape (J_i, K)
            Samples of any length; only their observed cells are used.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The scores. A sample with fewer observed rows than components gets NaN, with a warning.
        """
        return self._transform(X)

    def profiles(self, X: Any) -> Any:
        """Return the profiles that go with the scores from :meth:`transform`.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K), or list of matrices of shape (J_i, K)
            Samples of any length.

        Returns
        -------
        ndarray of shape (n_samples, J, n_components), or list of ndarray
            Laid out like ``factors_[1]``.
        """
        data, rows = self._read_slabs(X)
        fit = self._fit_new(data)
        self._warn_of_unscored(data, fit.scores)
        return cut(as_result(fit.profiles, data), rows)

    def inverse_transform(self, X: Any) -> Array:
        """Return samples with these scores, which all have the profiles of ``components_``.

        They are not the original samples, whose peaks lay elsewhere, so this gives a warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            Scores, as from :meth:`transform`.

        Returns
        -------
        ndarray of shape (n_samples, J, K)
        """
        samples = super().inverse_transform(X)
        warn(
            "Scores do not hold a sample's own profiles, so inverse_transform gives all samples "
            "the same ones. Use reconstruct() for the training samples. The model of a new sample "
            "is (profiles * scores) @ factors_[2].T, from the methods profiles and transform.",
            MultiwayWarning,
        )
        return samples

    def reconstruct(self) -> Any:
        """Return the model of the training slabs, with their missing cells filled in.

        Returns
        -------
        ndarray, or list of ndarray
            Shaped like the input of ``fit``. A row without observed cells is NaN.
        """
        slabs = super().reconstruct()
        if isinstance(profiles := self.factors_[1], list):
            return [slab[: len(own)] for slab, own in zip(slabs, profiles, strict=True)]
        return slabs

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return ``1 - PRESS / sum(X**2)``, which surplus components do not raise.

        An array or a list is taken as new samples. Each gets its own scores and profiles, and each
        residual is enlarged to what it would be if the other cells of its row had to predict it.
        ``Cells`` of the training samples are predicted from the fitted factors.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K), list of matrices, or Cells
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
        return super().score(X, y, sample_weight)

    def _sample_errors(self, observed: Observed) -> tuple[Array, Array]:
        return self._slab_press(as_slabs(observed.to_array())), observed.sample_squares()

    def _cell_press(self, data: Multiway, observed: Observed) -> float:
        cells, old = as_slabs(observed.to_array()), ~self._unfitted_levels(0)
        fitted = as_slabs(np.nan_to_num(self._fitted_array())) / observed.scale
        return float(np.nansum((cells - fitted)[old] ** 2) + self._slab_press(cells[~old]).sum())

    def _slab_press(self, cells: Array) -> Array:
        fit = self._fit_slabs(cells)
        fitted = np.nan_to_num(self._model(fit.scores, fit.profiles))
        return row_press(cells, fitted, np.nan_to_num(self._spectra().T))

    def factor_tables(self) -> dict[str | int, Any]:
        """Return the factors as labelled tables; needs pandas.

        Returns
        -------
        dict of DataFrame of shape (levels, components)
            Keyed by the mode's name, or by its number if the input had no names. The table of
            profiles is indexed by sample and row.
        """
        check_is_fitted(self)
        rows = None
        if self._row_labels:
            indexes = self._row_indexes or [None] * len(self._row_labels)
            rows = [
                self._labels
                if labels is None
                else Labels(self.mode_names_, (None, labels), None, (None, index))
                for labels, index in zip(self._row_labels, indexes, strict=True)
            ]
        return factor_tables(self.factors_, self._labels, rows)

    def _read_new(self, X: Any) -> Multiway:
        return self._read_slabs(X)[0]

    def _read_slabs(self, X: Any) -> tuple[Multiway, Rows | None]:
        """Check the columns of new slabs; their rows are their own."""
        check_is_fitted(self)
        data, rows = check_slabs(X)
        if data.ndim != 3 or len(self.shape_) != 3:
            data = super()._read_new(X)
        else:
            data = self._match_columns(data, is_list=bool(slabs_of(X)))
        data.check_in_memory("PARAFAC2", copies_to_fit(data.shape, self._n_features_out))
        return data, rows

    def _match_columns(self, data: Multiway, is_list: bool) -> Multiway:
        labels = Labels(self.mode_names_, (None, None, self._labels.of(2)))
        if is_list and data.labels.levels and self.labels_:
            own = Labels(self.mode_names_, (None, data.labels.of(1), labels.of(2)))
            data = data.ordered_like(own, (*data.shape[:2], self.shape_[2]))
        if data.shape[2] != self.shape_[2]:
            swapped = data.shape[1] == self.shape_[2]
            remedy = "Transpose the slabs." if swapped else "Use NaN for cells not measured."
            raise MultiwayError(f"{self._both_shapes(data)} They may differ in rows only. {remedy}")
        labels.check_same(data.labels)
        return data

    def _scores(self, data: Multiway) -> Array:
        return self._fit_new(data).scores

    def _fit_new(self, data: Multiway) -> SlabFit:
        return self._fit_slabs(as_slabs(data.to_array("PARAFAC2")).astype(np.float64, copy=False))

    def _fit_slabs(self, cells: Array) -> SlabFit:
        conditions = nonnegative_in(self._nonnegative_modes)
        fit = fit_slabs(cells, self._profile_root, self._spectra().T, conditions)
        warn_of(find_unsettled_samples(fit.unsettled))
        return fit

    def _spectra(self) -> Array:
        """Return ``C`` in float64. A matrix is read as slabs of one column."""
        if len(self.factors_) == 2:
            return np.ones((1, self._n_features_out))
        return self.factors_[2].astype(np.float64)

    def _padded_profiles(self) -> Array:
        padded = np.full((*self.shape_[:2], self._n_features_out), np.nan)
        for slab, profiles in zip(padded, self.factors_[1], strict=True):
            slab[: len(profiles)] = profiles
        return padded

    def _model(self, scores: Array, profiles: Array) -> Array:
        return profiles * scores[:, None] @ self._spectra().T

    def _fitted_array(self) -> Array:
        return self._model(self.factors_[0], self._padded_profiles()).reshape(self.shape_)

    def _patterns(self, mode: int) -> Array:
        fullest = np.nanargmax(np.abs(self.factors_[0]), axis=0)
        profiles = self._padded_profiles()[fullest, :, np.arange(len(fullest))]
        return khatri_rao([np.nan_to_num(profiles), self._spectra().T])

    def _unfitted_levels(self, mode: int) -> Array:
        if mode == 1:  # a row that no slab has is only padding
            return np.zeros(max(map(len, self.factors_[1])), dtype=bool)
        return super()._unfitted_levels(mode)

    def _is_nonnegative(self, mode: int) -> bool:
        return mode in self._nonnegative_modes

    def _count_parameters(self, shape: tuple[int, ...]) -> int:
        size, n_samples, n_columns = self.n_components, shape[0], math.prod(shape[2:])
        pairs = size * (size - 1) // 2  # of cross products, which all samples but one must match
        return round(size * (n_samples * shape[1] + n_columns - 1)) - (n_samples - 1) * pairs


def nonnegative_in(modes: Iterable[int]) -> ParafacConditions:
    """Return the conditions under which these modes are non-negative, and the others free."""
    return check_constraints(dict.fromkeys(modes, "nonnegative"), (1, 1, 1), 1, None)
