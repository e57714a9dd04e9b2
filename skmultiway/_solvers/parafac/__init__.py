"""PARAFAC: the direct decomposition, the iterations, and their side conditions."""

from skmultiway._solvers.parafac._conditions import Conditions
from skmultiway._solvers.parafac._constraints import (
    FREE,
    Basis,
    Constraint,
    Fixed,
    Nonnegative,
    Orthogonal,
    Unimodal,
)
from skmultiway._solvers.parafac._convention import conventional
from skmultiway._solvers.parafac._direct import (
    DirectFit,
    DirectMethod,
    choose_pair,
    direct_fit,
    why_not_direct,
)
from skmultiway._solvers.parafac._fit import ParafacFit, Settings, fit_parafac
from skmultiway._solvers.parafac._schedule import why_not_lm

__all__ = [
    "FREE",
    "Basis",
    "Conditions",
    "Constraint",
    "DirectFit",
    "DirectMethod",
    "Fixed",
    "Nonnegative",
    "Orthogonal",
    "ParafacFit",
    "Settings",
    "Unimodal",
    "choose_pair",
    "conventional",
    "direct_fit",
    "fit_parafac",
    "why_not_direct",
    "why_not_lm",
]
