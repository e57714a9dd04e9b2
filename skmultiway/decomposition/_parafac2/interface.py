"""What PARAFAC2 offers to the layers above."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skmultiway._data import Multiway
from skmultiway._linalg.mode_products import squared_norm
from skmultiway._linalg.products import triple_cosines
from skmultiway._utils import Array, check_mode
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._training import check_fitted_to
from skmultiway.exceptions import MultiwayError


class Parafac2Interface(ModelInterface):
    """Mode 1 has no loadings that the samples share, so two fits are compared without it."""

    offers = frozenset({"factors", "core_consistency", "starts"})
    predicts_fibres = validates_by_cells = False

    def why_not(self, offer: str) -> str:
        if offer == "components":
            return "Each sample has its own profiles. Pass [model.factors_[0], model.factors_[2]]."
        return (
            "Each sample has its own profiles. To see how stable the spectra are, use split_half."
        )

    def why_not_split(self, mode: int, n_modes: int, names: Sequence[str] | None) -> str:
        if check_mode(mode, "mode", n_modes, names) == 0:
            return ""
        return "PARAFAC2 gives each sample its own profiles. Split the samples, with mode=0."

    @property
    def n_parameters(self) -> int:
        samples, _, *columns = (int(levels.sum()) for levels in self.fitted_levels())
        n_rows = np.count_nonzero(~np.isnan(self.estimator._padded_profiles()[:, :, 0]))
        return self.count_parameters((samples, n_rows / samples, *columns), None)  # type: ignore[arg-type]

    def factors(self) -> list[Any]:
        scores, _, *spectra = self.estimator.factors_
        return [scores.astype(np.float64), None, *(f.astype(np.float64) for f in spectra)]

    def loadings(self) -> list[Any]:
        scores, _, *spectra = self.estimator.factors_
        return [scores, self.estimator._padded_profiles(), *spectra]

    def fit_sample(self, data: Multiway, level: int, cell_weight: Any) -> tuple[Array, Array]:
        if cell_weight is not None:
            raise MultiwayError("PARAFAC2 takes no cell_weight. Mark the cells to ignore with NaN.")
        values = np.asarray(data.values[level : level + 1], dtype=float)
        scores, profiles, _ = self.estimator._fit_slabs(values)
        if np.isnan(scores).all():
            raise MultiwayError(
                f"Sample {data.labels.name_levels(0, [level])} has fewer observed rows than the "
                f"{scores.shape[1]} components, so it has no fit. Choose another sample."
            )
        return values, self.estimator._model(scores, profiles)

    def landscapes(self, pair: tuple[int, int], components: list[int]) -> Array:
        patterns = self.estimator._patterns(0).reshape(-1, *self.estimator.shape_[1:])[components]
        return patterns if pair == (1, 2) else patterns.swapaxes(1, 2)

    def rank_columns(self, X: Any) -> dict[str, Callable[[], float]]:
        return {"core_consistency": lambda: self.core_consistency(X), "overlap": self.overlap}

    def overlap(self) -> float:
        return float(np.abs(np.triu(triple_cosines([self.estimator._spectra()]), 1)).max())

    def core_consistency(self, X: Any, cell_weight: Any = None) -> float:
        """That of the PARAFAC model of the projected slabs (Kamstrup-Nielsen et al., 2013)."""
        model = self.estimator
        data = self.read_training(X, cell_weight)
        observed = data.observed()
        cells = observed.to_array()
        fitted = self.fitted_array() / observed.scale
        residuals = np.nan_to_num(cells - fitted).reshape(*data.shape[:2], -1)
        lost = float(np.nansum(cells[np.isnan(fitted)] ** 2))
        sums = squared_norm(residuals), lost, observed.sum_of_squares
        check_fitted_to(model, *sums, observed.scale)
        scores, profiles, spectra = (
            np.linalg.pinv(np.nan_to_num(factor), 1e-10)
            for factor in (self.factors()[0], model._padded_profiles(), model._spectra())
        )
        excess = np.tensordot(scores * observed.scale, profiles @ residuals @ spectra.T, 1)
        return 100 * (1 - squared_norm(excess) / len(excess))
