"""Multiway analysis as scikit-learn estimators."""

from skmultiway._data import Cells, as_cells

__version__ = "0.1.0"

__all__ = ["Cells", "as_cells"]
