"""One engine for the Tucker models: any modes reduced, orthonormal or non-negative."""

from skmultiway._solvers.tucker._coverage import Coverage
from skmultiway._solvers.tucker._fit import fit_tucker
from skmultiway._solvers.tucker._forms import ordered
from skmultiway._solvers.tucker._iteration import Sizes
from skmultiway._solvers.tucker._starts import Problem

__all__ = ["Coverage", "Problem", "Sizes", "fit_tucker", "ordered"]
