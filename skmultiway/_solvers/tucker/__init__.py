"""One engine for the Tucker models: any modes reduced, orthonormal or non-negative."""

from skmultiway._solvers.tucker._coverage import Coverage
from skmultiway._solvers.tucker._fit import Problem, fit_tucker
from skmultiway._solvers.tucker._forms import ordered
from skmultiway._solvers.tucker._iteration import Run, Sizes
from skmultiway._solvers.tucker._starts import Start, plan_starts

__all__ = [
    "Coverage",
    "Problem",
    "Run",
    "Sizes",
    "Start",
    "fit_tucker",
    "ordered",
    "plan_starts",
]
