"""Products, passes over the data and normal equations of Tucker models."""

from skmultiway._algebra.tucker._equations import (
    Rereader,
    Solve,
    Summary,
    core_columns,
    core_from_columns,
    fit_sample_cores,
    fit_sample_factor,
)
from skmultiway._algebra.tucker._fibres import fibre_press, regress_fibres
from skmultiway._algebra.tucker._products import (
    Factors,
    cross,
    diagonal_mask,
    expand,
    orthonormal,
    project,
    reduced_modes,
    slab_squares,
    square_shares,
    squared_norm,
    term_squares,
    without,
)
from skmultiway._algebra.tucker._projection import Projector, count_fibres, level_squares

__all__ = [
    "Factors",
    "Projector",
    "Rereader",
    "Solve",
    "Summary",
    "core_columns",
    "core_from_columns",
    "count_fibres",
    "cross",
    "diagonal_mask",
    "expand",
    "fibre_press",
    "fit_sample_cores",
    "fit_sample_factor",
    "level_squares",
    "orthonormal",
    "project",
    "reduced_modes",
    "regress_fibres",
    "slab_squares",
    "square_shares",
    "squared_norm",
    "term_squares",
    "without",
]
