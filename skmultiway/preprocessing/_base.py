"""What preprocessors share: the output has the shape, container and labels of the input."""

from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from skmultiway._data import Multiway
from skmultiway._estimator import MultiwayTransformer


class _SameShape:
    """Not a ``TransformerMixin``, whose wrapper would force N-way output into a table."""

    def _transform(self, data: Multiway) -> Any:
        """Return the new N-way values."""
        raise NotImplementedError

    def _like_source(self, data: Multiway, values: Any) -> Any:
        return data.like_source(values)

    def transform(self: Any, X: Any) -> Any:
        """Return a preprocessed copy of ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            Samples with the levels of those in the fit.

        Returns
        -------
        ndarray, DataArray or Cells
            Of the kind and shape of ``X``, with its labels. ``set_output`` applies to 2-D arrays
            only, since a table cannot hold more modes.
        """
        data = self._read_new(X)
        result = self._like_source(data, self._transform(data))
        is_matrix = isinstance(result, np.ndarray) and result.ndim == 2
        return self._as_output(X, result) if is_matrix else result

    def fit_transform(self: Any, X: Any, y: Any = None) -> Any:
        """Fit to ``X``, and return a preprocessed copy of it.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            The training data.
        y : None
            Ignored.

        Returns
        -------
        ndarray, DataArray or Cells
            As from :meth:`transform`.
        """
        return self.fit(X, y).transform(X)


class BasePreprocessor(_SameShape, OneToOneFeatureMixin, MultiwayTransformer):
    """A subclass defines ``fit`` and ``_transform``."""
