"""What robust PARAFAC offers to the layers above."""

from collections.abc import Set
from typing import Any

from skmultiway._utils import Array
from skmultiway.decomposition._parafac.interface import ParafacInterface
from skmultiway.decomposition._robust.cells import blank


class RobustInterface(ParafacInterface):
    """What rests on a least-squares fit to all cells is withdrawn."""

    offers: Set[str] = frozenset({"factors", "components", "core_consistency", "outliers"})
    validates_by_cells = False  # outliers are told by what the rest of their sample predicts
    refits_warm = False
    robust_variant = ""

    def why_not(self, offer: str) -> str:
        if offer not in ParafacInterface.offers:
            return ""
        return (
            "It is a least-squares fit only to the cells that it chose. Pass a PARAFAC fitted to "
            "those: np.where(model.outlying_cells_, np.nan, X)[~model.outliers_]."
        )

    def without_outliers(self, X: Any) -> tuple[Any, Array]:
        model = self.estimator
        array = model._read_training(X).to_array("A diagnostic of RobustPARAFAC")
        return blank(array, model.outlying_cells_, model.outliers_), model.outliers_

    def core_consistency(self, X: Any, cell_weight: Any = None) -> float:
        return super().core_consistency(self.without_outliers(X)[0], cell_weight)
