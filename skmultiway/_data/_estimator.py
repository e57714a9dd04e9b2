"""What every estimator and preprocessor remembers about its input, and how it is stored."""

import math
import re
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from skmultiway._data._alignment import is_a
from skmultiway._data._check import Multiway, check_multiway
from skmultiway._data._containers import slabs_of
from skmultiway._data._labels import Labels, plain
from skmultiway._utils import Array, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning

FORMAT_VERSION = 2
_SAMPLES = re.compile(r"samples?([ _.-]?(id|name|no|number|index)s?)?", re.IGNORECASE)


class MultiwayEstimator(BaseEstimator):
    """Reads input for ``fit`` and for later calls, and versions the pickle."""

    sample_shape: tuple[int, ...] | None
    shape_: tuple[int, ...]
    n_features_in_: int
    mode_names_: tuple[str, ...] | None
    labels_: tuple[Array | None, ...] | None
    _units: tuple[str | None, ...] | None = None
    _flattened: bool
    _columns: Array | None = None  # the labels of a table of flattened samples
    # State that a pickle of format 1 lacks, with the values that keep its behaviour. Those of base
    # classes count too. A name that ends in "_" is given only to a fitted estimator.
    _format1_defaults: ClassVar[dict[str, Any]] = {}

    @property
    def _labels(self) -> Labels:
        return Labels(self.mode_names_, self.labels_, self._units)

    def _read(self, X: Any) -> Multiway:
        """Check the input of ``fit``."""
        return check_multiway(X, self.sample_shape)

    def _store(self, data: Multiway, **fitted: Any) -> None:
        """Replace the whole fitted state at once, as the last step of ``fit``.

        A fit that fails before this call leaves the estimator as it was.
        """
        _warn_if_samples_are_not_first(data.labels.mode_names or ())
        fitted.update(
            shape_=data.shape,
            n_features_in_=math.prod(data.shape[1:]),
            mode_names_=data.labels.mode_names,
            labels_=data.labels.levels,
            _units=data.labels.units,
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
        if tags.transformer_tags is not None:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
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
        super().__setstate__(state)


def _flat_columns(data: Multiway) -> Array | None:
    is_flat = data.flattened and is_a(data.source, "pandas", "DataFrame")
    return plain(data.source.columns.to_numpy()) if is_flat else None


def _warn_if_samples_are_not_first(names: tuple[str, ...]) -> None:
    found = [name for name in names if _SAMPLES.fullmatch(name)]
    if found and found[0] != names[0]:
        warn(
            f"X has the modes {names}, but the samples must come first: scores and splits are "
            f"those of {names[0]!r}. Use X.transpose({found[0]!r}, ...), or rename that mode if "
            "this is meant.",
            MultiwayWarning,
        )
