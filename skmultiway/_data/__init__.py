"""The one input check, labels, ``Cells``, and every pass over the data."""

from skmultiway._data._alignment import align_factor, align_factors
from skmultiway._data._block import Block
from skmultiway._data._cells import Cells
from skmultiway._data._check import Multiway, as_cells, as_result, check_multiway
from skmultiway._data._labels import Labels
from skmultiway._data._observed import INFINITE_CELLS, Observed
from skmultiway._data._sources import Scan, is_dask_array

__all__ = [
    "INFINITE_CELLS",
    "Block",
    "Cells",
    "Labels",
    "Multiway",
    "Observed",
    "Scan",
    "align_factor",
    "align_factors",
    "as_cells",
    "as_result",
    "check_multiway",
    "is_dask_array",
]
