"""Contractions, Gram matrices and derivatives. Every pass over the data goes through here."""

from skmultiway._algebra._block import Block
from skmultiway._algebra._compression import Compressed, compress, compress_over_holes
from skmultiway._algebra._conventions import column_signs, power_of_two
from skmultiway._algebra._equations import (
    BlockEquations,
    Equations,
    observed_squares,
    residual_losses,
)
from skmultiway._algebra._gauss_newton import GaussNewton, ReducedGaussNewton, cross_block
from skmultiway._algebra._nnls import (
    damped,
    gram_times,
    restricted,
    solve_damped,
    solve_free,
    solve_nonnegative,
)
from skmultiway._algebra._observed import INFINITE_CELLS, Observed
from skmultiway._algebra._plain_sweep import PlainSweep
from skmultiway._algebra._products import (
    khatri_rao,
    mode_product,
    pair_indices,
    pair_products,
    parafac_array,
    triple_cosines,
    unfold,
    unit_columns,
)
from skmultiway._algebra._regression import regress, regression_press
from skmultiway._algebra._sketches import leading_directions, probe
from skmultiway._algebra._sources import Scan, is_dask_array
from skmultiway._algebra._variants import filled, of_block, subsample, symmetrized

__all__ = [
    "INFINITE_CELLS",
    "Block",
    "BlockEquations",
    "Compressed",
    "Equations",
    "GaussNewton",
    "Observed",
    "PlainSweep",
    "ReducedGaussNewton",
    "Scan",
    "column_signs",
    "compress",
    "compress_over_holes",
    "cross_block",
    "damped",
    "filled",
    "gram_times",
    "is_dask_array",
    "khatri_rao",
    "leading_directions",
    "mode_product",
    "observed_squares",
    "of_block",
    "pair_indices",
    "pair_products",
    "parafac_array",
    "power_of_two",
    "probe",
    "regress",
    "regression_press",
    "residual_losses",
    "restricted",
    "solve_damped",
    "solve_free",
    "solve_nonnegative",
    "subsample",
    "symmetrized",
    "triple_cosines",
    "unfold",
    "unit_columns",
]
