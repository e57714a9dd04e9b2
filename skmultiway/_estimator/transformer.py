"""What every transformer owes to scikit-learn's tags and to ``set_output``."""

from typing import Any

from sklearn.base import TransformerMixin

from skmultiway._data import Cells
from skmultiway._data._alignment import is_a
from skmultiway._data._containers import index_of_samples
from skmultiway._estimator.base import MultiwayEstimator
from skmultiway._utils import Array


class _Wrapped(TransformerMixin):
    """scikit-learn wraps this ``transform`` to make the table that ``set_output`` asks for."""

    def get_feature_names_out(self) -> None:
        """Without a method of this name, it would not."""

    def transform(self, X: Any, matrix: Array) -> Any:
        return matrix


class MultiwayTransformer(TransformerMixin, MultiwayEstimator):
    """A subclass hands the matrix that its ``transform`` returns to ``_as_output``."""

    def _as_output(self, X: Any, matrix: Array) -> Any:
        """Return the matrix, or the table that ``set_output`` asks for, with the samples' index."""
        output = _Wrapped.transform(self, X, matrix)
        # scikit-learn knows the index of a table, but not the labels of other containers.
        has_other_labels = is_a(X, "xarray", "DataArray") or isinstance(X, Cells)
        if has_other_labels and is_a(output, "pandas", "DataFrame"):
            output.index = index_of_samples(X, len(matrix))
        return output

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
