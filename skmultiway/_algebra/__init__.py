"""Contractions, Gram matrices and derivatives. Every pass over the data goes through here."""

from skmultiway._algebra._block import Block
from skmultiway._algebra._observed import INFINITE_CELLS, Observed
from skmultiway._algebra._sources import is_dask_array

__all__ = ["INFINITE_CELLS", "Block", "Observed", "is_dask_array"]
