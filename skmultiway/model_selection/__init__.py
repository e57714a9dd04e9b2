"""Choosing the number of components: splitters, scorers and rules for scikit-learn's searches."""

from skmultiway.model_selection._case_deletion import CaseDeletion
from skmultiway.model_selection._compare_ranks import compare_ranks
from skmultiway.model_selection._comparison import RankComparison
from skmultiway.model_selection._evidence import rank_evidence
from skmultiway.model_selection._rules import best_supported, one_standard_error
from skmultiway.model_selection._single_fit import SingleFit, press_scorer
from skmultiway.model_selection._split_half import SplitHalf, split_half
from skmultiway.model_selection._splitters import LeaveCrossedLevelsOut, LeaveLevelsOut

__all__ = [
    "CaseDeletion",
    "LeaveCrossedLevelsOut",
    "LeaveLevelsOut",
    "RankComparison",
    "SingleFit",
    "SplitHalf",
    "best_supported",
    "compare_ranks",
    "one_standard_error",
    "press_scorer",
    "rank_evidence",
    "split_half",
]
