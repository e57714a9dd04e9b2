"""What every estimator checks and remembers about its input, and how it is stored."""

import math
from collections.abc import Iterable
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from skmultiway._data import Labels, Multiway, Observed, check_multiway
from skmultiway._data._alignment import is_a
from skmultiway._data._containers import slabs_of
from skmultiway._data._index import StoredIndex, plain
from skmultiway._data._observed import pass_numbers
from skmultiway._guards.cells import check_something_to_explain, find_misplaced_samples
from skmultiway._guards.zeros import false_zeros
from skmultiway._utils import Array, Finding, check_memory, warn_of
from skmultiway.exceptions import MultiwayError

FORMAT_VERSION = 3


class MultiwayEstimator(BaseEstimator):
    """Reads and guards the input of ``fit`` and of later calls, and versions the pickle.

    A ``fit`` begins with ``_read`` and ``_observe``, and ends with ``_store``.
    """

    sample_shape: tuple[int, ...] | None
    shape_: tuple[int, ...]
    n_features_in_: int
    mode_names_: tuple[str, ...] | None
    labels_: tuple[Array | None, ...] | None
    _units: tuple[str | None, ...] | None = None
    _indexes: tuple[StoredIndex | None, ...] | None = None
    # The fields of each finding of the fit; None in a pickle that kept no record of them.
    _findings: tuple[dict[str, Any], ...] | None = None
    _streams: ClassVar = False  # whether it reads an array block by block, as a Dask array needs
    _flattened: bool
    _columns: Array | None = None  # the labels of a table of flattened samples
    # State that a pickle of format 1 lacks, with the values that keep its behaviour. Those of base
    # classes count too. A name that ends in "_" is given only to a fitted estimator.
    _format1_defaults: ClassVar[dict[str, Any]] = {}

    @property
    def _labels(self) -> Labels:
        return Labels(self.mode_names_, self.labels_, self._units, self._indexes)

    def _stored_findings(self) -> list[Finding] | None:
        if self._findings is None:
            return None
        return [Finding(**fields) for fields in self._findings]

    def _read(self, X: Any) -> Multiway:
        """Check the input of ``fit``."""
        return check_multiway(X, self.sample_shape)

    def _observe(self, data: Multiway, cell_weight: Any = None) -> Observed:
        """Measure the input of ``fit``. Refuse one with nothing to fit, or too much."""
        if not self._streams:
            data.check_in_memory(type(self).__name__)
        self._check_memory(data, complete=True)  # first, since even one pass may take long
        observed = data.observed(cell_weight)
        self._check_memory(data, observed.complete, held=observed.nbytes)
        check_something_to_explain(observed)
        return observed

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        """Estimate the most float64 numbers that a fit holds at once, beside ``X`` itself."""
        return 8.0 * math.prod(data.shape)

    def _check_memory(self, data: Multiway, complete: bool, held: int = 0) -> None:
        request = f"To fit this {type(self).__name__} to X of shape {data.shape}"
        alternative = "Pass a subset of the samples or fewer levels"
        if hasattr(self, "n_components"):
            alternative = "Use fewer components, a subset of the samples or fewer levels"
        numbers = self._peak_numbers(data, complete)
        if not complete:
            numbers += pass_numbers(data.values.size)
        check_memory(held + 8 * numbers, request, alternative)

    def _store(
        self,
        data: Multiway,
        fitted: dict[str, Any],
        findings: Iterable[Finding] = (),
        weights: Array | None = None,
    ) -> None:
        """End a fit: warn of its findings and of those on its input, and then replace all state.

        Cells whose ``weights`` are 0 took no part. A fit that fails, be it at a warning that is
        turned into an error, leaves the estimator as it was.
        """
        found = list(find_misplaced_samples(data.labels))
        if not data.is_subset:
            found += false_zeros(data.values, data.labels, weights)
        found += findings
        warn_of(found)
        fitted.update(
            shape_=data.shape,
            n_features_in_=math.prod(data.shape[1:]),
            mode_names_=data.labels.mode_names,
            labels_=data.labels.levels,
            _units=data.labels.units,
            _indexes=data.labels.indexes,
            _findings=tuple(dict(vars(finding)) for finding in found),
            _flattened=data.flattened,
            _columns=_flat_columns(data),
        )
        columns = getattr(data.source, "columns", None)
        if columns is not None and all(isinstance(name, str) for name in columns):
            fitted["feature_names_in_"] = np.asarray(columns, dtype=object)
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self.__dict__.update(fitted)

    def _read_new(self, X: Any) -> Multiway:
        """Check samples against the shape and labels of those in the fit."""
        check_is_fitted(self)
        fitted = self.shape_[1:]
        takes_rows = self._flattened or len(fitted) == 1
        is_flat = is_a(X, "pandas", "DataFrame") and X.shape[1] == self.n_features_in_
        data = check_multiway(X, fitted if is_flat and takes_rows else None)
        if data.labels.levels and self.labels_ and data.ndim == len(self.shape_) and slabs_of(X):
            data = data.ordered_like(self._labels, self.shape_)
        if takes_rows and data.cells is None and (data.ndim == 2 or data.flattened):
            try:
                validate_data(self, X, reset=False, skip_check_array=True)
            except ValueError as error:
                raise MultiwayError(f"{error} {self._both_shapes(data)}") from None
        unfolds = self._flattened or self.sample_shape is not None
        if unfolds and data.shape[1:] == (self.n_features_in_,):
            data = check_multiway(X, fitted)
        if data.shape[1:] != fitted:
            if data.shape == fitted:
                remedy = "For one sample, pass X[None], or X.expand_dims('sample') for a DataArray."
            elif sorted(data.shape[1:]) == sorted(fitted):
                remedy = "Two modes seem to be swapped: transpose X."
            else:
                remedy = "New samples need the same levels; use NaN for cells not measured."
            raise MultiwayError(f"{self._both_shapes(data)} {remedy}")
        self._labels.check_same(data.labels)
        try:
            Labels(None, (None, self._columns)).check_same(
                Labels(None, (None, _flat_columns(data)))
            )
        except ValueError:
            raise MultiwayError(
                "X has other columns than the table of the fit, or has them in another order. "
                "Select that table's columns, as in X[table.columns]."
            ) from None
        return data

    def _read_training(self, X: Any) -> Multiway:
        """Check that ``X`` has the very shape and labels of the array that was fitted."""
        data = self._read_new(X)
        if data.shape != self.shape_:
            raise MultiwayError(
                f"X has shape {data.shape}, but {type(self).__name__} was fitted to shape "
                f"{self.shape_}. Pass the array that the model was fitted to."
            )
        self._labels.check_same(data.labels, first_mode=0)
        return data

    def _both_shapes(self, data: Multiway) -> str:
        return (
            f"X has shape {data.shape}, so samples of shape {data.shape[1:]}, but "
            f"{type(self).__name__} was fitted to shape {self.shape_}, so samples of shape "
            f"{self.shape_[1:]}."
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise MultiwayError(
                f"This {type(self).__name__} was stored in format {version}, and this skmultiway "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skmultiway to open it."
            )
        if version == 1:
            is_fitted = "shape_" in state
            for cls in type(self).__mro__:
                for name, value in vars(cls).get("_format1_defaults", {}).items():
                    if is_fitted or not name.endswith("_"):
                        state.setdefault(name, deepcopy(value))
            if levels := state.get("labels_"):
                state["labels_"] = tuple(x if x is None else plain(x) for x in levels)
        if (troubles := state.pop("_troubles", None)) is not None:  # format 2 kept only prose
            state["_findings"] = tuple(vars(Finding.from_prose(*pair)) for pair in troubles)
        super().__setstate__(state)


def _flat_columns(data: Multiway) -> Array | None:
    is_flat = data.flattened and is_a(data.source, "pandas", "DataFrame")
    return plain(data.source.columns) if is_flat else None
