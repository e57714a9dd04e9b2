"""Steps that come before a decomposition in a Pipeline."""

from skmultiway.preprocessing._scaler import MultiwayScaler
from skmultiway.preprocessing._scatter import ScatterMasker

__all__ = ["MultiwayScaler", "ScatterMasker"]
