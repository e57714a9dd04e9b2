"""Derivatives of a model by its parameters, and the matrices made of them."""

from skmultiway._algebra.derivatives._cells import CellDerivatives, runs, sweep_without_cells
from skmultiway._algebra.derivatives._curvature import (
    complete_span,
    householder_signs,
    observed_span,
    span_numbers,
    tangent_sums,
    whole_sums,
)
from skmultiway._algebra.derivatives._matrix import BlockMatrix, Inverse, Layout
from skmultiway._algebra.derivatives._sums import (
    complete_inverse,
    hessian,
    layout_of,
    level_equations,
    normal_equations,
    other_modes,
    quadratic_forms,
    second_order_pulls,
    weighted_equations,
)
from skmultiway._algebra.derivatives._tucker import (
    column_space,
    complete_leverages,
    tucker_layout,
    weighted_leverages,
)

__all__ = [
    "BlockMatrix",
    "CellDerivatives",
    "Inverse",
    "Layout",
    "column_space",
    "complete_inverse",
    "complete_leverages",
    "complete_span",
    "hessian",
    "householder_signs",
    "layout_of",
    "level_equations",
    "normal_equations",
    "observed_span",
    "other_modes",
    "quadratic_forms",
    "runs",
    "second_order_pulls",
    "span_numbers",
    "sweep_without_cells",
    "tangent_sums",
    "tucker_layout",
    "weighted_equations",
    "weighted_leverages",
    "whole_sums",
]
