"""The one input check, labels, and ``Cells``."""

from skmultiway._data._cells import Cells
from skmultiway._data._check import Multiway, as_cells, as_result, check_multiway
from skmultiway._data._estimator import MultiwayEstimator
from skmultiway._data._labels import Labels

__all__ = [
    "Cells",
    "Labels",
    "Multiway",
    "MultiwayEstimator",
    "as_cells",
    "as_result",
    "check_multiway",
]
