"""Contractions, Gram matrices and derivatives. Every pass over the data goes through here."""

from skmultiway._algebra._block import Block
from skmultiway._algebra._nnls import (
    damped,
    gram_times,
    restricted,
    solve_free,
    solve_nonnegative,
)
from skmultiway._algebra._observed import INFINITE_CELLS, Observed
from skmultiway._algebra._products import (
    khatri_rao,
    mode_product,
    pair_indices,
    pair_products,
    parafac_array,
    triple_cosines,
    unit_columns,
)
from skmultiway._algebra._regression import regress, regression_press
from skmultiway._algebra._sources import Scan, is_dask_array

__all__ = [
    "INFINITE_CELLS",
    "Block",
    "Observed",
    "Scan",
    "damped",
    "gram_times",
    "is_dask_array",
    "khatri_rao",
    "mode_product",
    "pair_indices",
    "pair_products",
    "parafac_array",
    "regress",
    "regression_press",
    "restricted",
    "solve_free",
    "solve_nonnegative",
    "triple_cosines",
    "unit_columns",
]
