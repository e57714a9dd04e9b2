"""Figures, as scikit-learn's displays, and the report. Drawing one needs matplotlib."""

from skmultiway.plot._convergence import ConvergenceDisplay
from skmultiway.plot._core import CoreDisplay
from skmultiway.plot._eigenvalues import EigenvalueDisplay
from skmultiway.plot._influence import InfluenceDisplay
from skmultiway.plot._joint import JointDisplay
from skmultiway.plot._landscape import LandscapeDisplay
from skmultiway.plot._loadings import LoadingsDisplay
from skmultiway.plot._outliers import OutlierMapDisplay
from skmultiway.plot._plane import ComponentPlaneDisplay
from skmultiway.plot._ranks import RankDisplay
from skmultiway.plot._report.page import Report, report
from skmultiway.plot._residual import ResidualDisplay
from skmultiway.plot._split_half import SplitHalfDisplay

__all__ = [
    "ComponentPlaneDisplay",
    "ConvergenceDisplay",
    "CoreDisplay",
    "EigenvalueDisplay",
    "InfluenceDisplay",
    "JointDisplay",
    "LandscapeDisplay",
    "LoadingsDisplay",
    "OutlierMapDisplay",
    "RankDisplay",
    "Report",
    "ResidualDisplay",
    "SplitHalfDisplay",
    "report",
]
