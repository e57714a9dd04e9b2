"""What PARAFAC and the direct decomposition offer to the layers above."""

from collections.abc import Callable, Sequence, Set
from typing import Any

import numpy as np

from skmultiway._data import check_multiway
from skmultiway._linalg.products import triple_cosines
from skmultiway._utils import Array, check_mode
from skmultiway.decomposition._constraints.arguments import FixedColumns, LinearBasis, TiedTo
from skmultiway.decomposition._constraints.kinds import Constraint
from skmultiway.decomposition._derivatives import Derivatives
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._parafac.consistency import core_consistency
from skmultiway.decomposition._parafac.derivatives import curvature
from skmultiway.decomposition._parafac.derivatives.parameterization import Parameterization
from skmultiway.decomposition._training import Training
from skmultiway.exceptions import MultiwayError

_SAME_LOSS = 1e-6  # relative
_EXACT = 1e-13  # a share of the sum of squares that is rounding
_MULTILINEAR = frozenset({"factors", "components", "core_consistency"})


class ParafacDerivatives(Parameterization):
    """The ``Derivatives`` of PARAFAC."""

    accelerations = curvature.accelerations
    intrinsic_faces = curvature.intrinsic_faces


class ParafacInterface(ModelInterface):
    offers: Set[str] = _MULTILINEAR | {"refit", "leverages", "derivatives", "starts"}
    refits_warm = True
    robust_variant = "RobustPARAFAC"

    def _constraints(self) -> dict[Any, Any]:
        constraints = getattr(self.estimator, "constraints", None)
        return constraints if isinstance(constraints, dict) else {}

    def why_not_split(self, mode: int, n_modes: int, names: Sequence[str] | None) -> str:
        for key, constraint in self._constraints().items():
            bound = [key, constraint.mode] if isinstance(constraint, TiedTo) else [key]
            modes = [check_mode(m, "A mode in constraints", n_modes, names) for m in bound]
            if mode in modes and isinstance(constraint, FixedColumns | LinearBasis | TiedTo):
                return (
                    f"{type(constraint).__name__} spans all its levels. Split a mode that is "
                    "free, 'nonnegative', 'unimodal' or 'orthogonal'."
                )
        return ""

    @property
    def n_parameters(self) -> int:
        if self._constraints():  # they may hold a value for every level, fitted or not
            return self.count_parameters(self.estimator.shape_, self.labels.mode_names)
        return super().n_parameters

    def rank_columns(self, X: Any) -> dict[str, Callable[[], float]]:
        columns = {
            "core_consistency": lambda: self.core_consistency(X),
            "worst_triple_cosine": self._worst_triple_cosine,
        }
        if "starts" in self.offers:
            columns["starts_agreed"] = lambda: self._starts_agreed(X)
            columns["n_starts"] = lambda: len(self.estimator.start_losses_)
        return columns

    def _worst_triple_cosine(self) -> float:
        cosines = triple_cosines(self.factors())
        return min(cosines[np.triu_indices(len(cosines), 1)], default=np.nan)

    def _starts_agreed(self, X: Any) -> float:
        losses, observed = self.estimator.start_losses_, check_multiway(X).observed()
        rounding = _EXACT * observed.sum_of_squares * observed.scale * observed.scale
        return int((losses <= losses.min() * (1 + _SAME_LOSS) + rounding).sum())

    def refit_settings(
        self, start: list[Array], mean_weight: float, tol: float, max_iter: int
    ) -> dict[str, Any]:
        model = self.estimator
        # The penalties stay as in the fit: the weights hold one, and the other is relative to them.
        settings = {"missing_weight": 0.0, "alpha": model.alpha / mean_weight}
        settings |= {"init": start, "n_init": 1, "n_jobs": None, "verbose": False}
        return settings | {"max_iter": max(model.max_iter, max_iter), "tol": min(model.tol, tol)}

    def check_smooth(self, request: str, alternative: str) -> None:
        for mode, constraint in enumerate(self.estimator._mode_constraints):
            if constraint == "tied" or not Constraint.kinds()[constraint].smooth:
                raise MultiwayError(
                    f"{request} holds for modes that are free or 'nonnegative', but "
                    f"{self.labels.name_mode(mode)} has the constraint {constraint!r}. "
                    f"{alternative}, which refits the model under its constraints."
                )
        if self.estimator.alpha:
            raise MultiwayError(
                f"{request} holds for a fit with alpha=0, but this one has alpha="
                f"{self.estimator.alpha}. {alternative}, which refits the model with its penalty."
            )

    def leverages(self, training: Training) -> tuple[Array, int]:
        derivatives = self.derivatives(training, "unit")
        training.check_leverage_memory(derivatives.matrix_numbers())
        return derivatives.linearize()[1], derivatives.n_parameters

    def derivatives(self, training: Training, normalization: str) -> Derivatives:
        return ParafacDerivatives(training, normalization)

    def core_consistency(self, X: Any, cell_weight: Any = None) -> float:
        return core_consistency(self.estimator, X, cell_weight)


class DirectInterface(ParafacInterface):
    """The direct decomposition is no least-squares fit, so all that rests on one is withdrawn."""

    # It has to fill missing cells in, and a surplus component mends that.
    validates_by_cells = False
    refits_warm = False

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        by_slab = hasattr(estimator, "eigenvalues_")
        self.offers = _MULTILINEAR | {"eigenvalues"} if by_slab else _MULTILINEAR

    def why_not(self, offer: str) -> str:
        if offer == "eigenvalues":
            return f"Only method='slabs' has them, and this has method={self.estimator.method!r}."
        remedy = "It is no least-squares fit. Pass a PARAFAC fitted with init=model.factors_."
        return remedy if offer in ParafacInterface.offers else ""
