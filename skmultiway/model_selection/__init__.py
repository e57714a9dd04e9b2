"""Choosing the number of components: splitters, scorers and rules for scikit-learn's searches."""

from skmultiway.model_selection._case_deletion import CaseDeletion
from skmultiway.model_selection._rules import one_standard_error
from skmultiway.model_selection._splitters import LeaveCrossedLevelsOut, LeaveLevelsOut

__all__ = ["CaseDeletion", "LeaveCrossedLevelsOut", "LeaveLevelsOut", "one_standard_error"]
