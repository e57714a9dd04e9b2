"""The estimators, which can also be imported from ``skmultiway`` itself."""

from skmultiway.decomposition._constraints.arguments import FixedColumns, LinearBasis, TiedTo
from skmultiway.decomposition._parafac.dtld import DTLDInitializer
from skmultiway.decomposition._parafac.estimator import PARAFAC
from skmultiway.decomposition._parafac2.estimator import PARAFAC2
from skmultiway.decomposition._robust.estimator import RobustPARAFAC
from skmultiway.decomposition._tucker.estimators import Tucker1, Tucker2, Tucker3
from skmultiway.decomposition._tucker.reading import CoreShares
from skmultiway.decomposition._tucker.sizes import admissible_sizes

__all__ = [
    "PARAFAC",
    "PARAFAC2",
    "CoreShares",
    "DTLDInitializer",
    "FixedColumns",
    "LinearBasis",
    "RobustPARAFAC",
    "TiedTo",
    "Tucker1",
    "Tucker2",
    "Tucker3",
    "admissible_sizes",
]
