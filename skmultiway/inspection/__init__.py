"""Outliers and uncertainty: leverage, case deletion, jackknives, bootstrap and curvature."""

from skmultiway.inspection._bootstrap import Bootstrap, bootstrap
from skmultiway.inspection._curvature import Curvature, curvature
from skmultiway.inspection._deletion import DeletionEstimates, deletion_estimates
from skmultiway.inspection._influence import Influence, influence
from skmultiway.inspection._jackknife import Jackknife, jackknife
from skmultiway.inspection._level_jackknife import LevelJackknife, level_jackknife

__all__ = [
    "Bootstrap",
    "Curvature",
    "DeletionEstimates",
    "Influence",
    "Jackknife",
    "LevelJackknife",
    "bootstrap",
    "curvature",
    "deletion_estimates",
    "influence",
    "jackknife",
    "level_jackknife",
]
