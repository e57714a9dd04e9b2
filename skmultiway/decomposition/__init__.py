"""The estimators, which can also be imported from ``skmultiway`` itself."""

from skmultiway.decomposition._constraints import FixedColumns, LinearBasis, TiedTo
from skmultiway.decomposition._dtld import DTLDInitializer
from skmultiway.decomposition._parafac import PARAFAC
from skmultiway.decomposition._tucker import Tucker1, Tucker2, Tucker3
from skmultiway.decomposition._tucker_reading import CoreShares
from skmultiway.decomposition._tucker_sizes import admissible_sizes

__all__ = [
    "PARAFAC",
    "CoreShares",
    "DTLDInitializer",
    "FixedColumns",
    "LinearBasis",
    "TiedTo",
    "Tucker1",
    "Tucker2",
    "Tucker3",
    "admissible_sizes",
]
