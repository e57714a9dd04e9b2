"""A fitted model together with its training array, checked against each other."""

import math
from typing import Any

import numpy as np

from skmultiway._data import as_result
from skmultiway._guards.components import negligible
from skmultiway._linalg.conventions import power_of_two
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, check_memory, check_memory_limit, list_briefly
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.exceptions import MultiwayError

_NUMBERS_PER_CELL = 9  # that a diagnostic holds at its peak
# By bytes per number: how far the length of the residuals may be from the fit's, relative to X's.
_AGREEMENT = {4: 2e-6, 8: 2e-7}


class Training:
    """The cells of a fit, in float64 and in units that make the largest cell and weight about 1.

    A cell is *used* if it is observed, has weight, and lies in no level with NaN loadings.
    ``cells`` and ``weights`` are 0 in the others. ``loss_weights`` are those of the loss, in which
    a model with a ``missing_weight_`` counts missing cells as zeros; ``residuals`` are 0 outside
    the loss. Weights that are all 1 are ``None``.
    """

    def __init__(
        self, model: ModelInterface, X: Any, needed_by: str, cell_weight: Any, memory_limit: Any
    ) -> None:
        self.model, self.estimator = model, model.estimator
        self.data = data = model.read_training(X, cell_weight)
        data.check_in_memory(needed_by)
        self.memory_limit = check_memory_limit(memory_limit)
        request = f"A diagnostic for X of shape {data.shape}"
        self.check_memory(0, request, "Fit and inspect a subset of the samples")
        self.fitted_levels = self.model.fitted_levels()
        self.missing_weight = getattr(self.estimator, "missing_weight_", 0.0)
        self.is_weighted = cell_weight is not None or self.missing_weight > 0
        self._measure(data.check_weights(cell_weight))
        if not self.n_cells:
            raise MultiwayError(
                "Every observed cell of X lies in a level with NaN loadings, so there is nothing "
                "to inspect. Use fewer components."
            )

    def _measure(self, given: Array | None) -> None:
        self.cells = cells = np.array(self.data.to_array("A diagnostic"), np.float64, order="C")
        missing = np.isnan(cells) if given is None else np.isnan(cells) | (given == 0)
        cells[missing] = 0.0
        self.unit, self.weight_unit = _unit(cells), 1.0 if given is None else _unit(given)
        cells /= self.unit
        with np.errstate(over="ignore"):  # if X is not the fitted array, which is found below
            self.residuals = cells - np.ascontiguousarray(self.model.fitted_array()) / self.unit
        unfitted = np.isnan(self.residuals)
        self.weights: Array | None = None
        self.loss_weights: Array | None = None
        self.mean_weight, self.n_cells = 1.0, int(np.count_nonzero(~(missing | unfitted)))
        self.sum_of_squares, self.unfitted_squares = _squares(cells, None), 0.0
        if given is not None or self.n_cells < cells.size:
            self.weights = self.loss_weights = weights = np.zeros(cells.shape)
            np.copyto(weights, 1.0 if given is None else given / self.weight_unit, where=~missing)
            self.mean_weight = weights.sum() / max(1, np.count_nonzero(weights))
            self.sum_of_squares = _squares(cells, weights)
            self.unfitted_squares = _squares(cells[unfitted], weights[unfitted])
            cells[unfitted] = weights[unfitted] = 0.0
            if penalty := self.missing_weight * self.mean_weight:
                self.loss_weights = np.where(missing & ~unfitted, penalty, weights)
            self.residuals[self.loss_weights == 0] = 0.0
        self.sse = _squares(self.residuals, self.weights)
        sums = self.sse, self.unfitted_squares, self.sum_of_squares
        check_fitted_to(self.estimator, *sums, self.unit, self.weight_unit)

    def check_memory(self, numbers: int, request: str, alternative: str) -> None:
        """Refuse a request if it takes too many float64 numbers, beside those by cell."""
        size = 8 * (numbers + _NUMBERS_PER_CELL * math.prod(self.data.shape))
        check_memory(size, request, alternative, self.memory_limit)

    def check_leverage_memory(self, numbers: int) -> None:
        request = f"influence for this model of X of shape {self.data.shape}"
        self.check_memory(numbers, request, "Use fewer components or fewer levels")

    def check_freedom(self, n_parameters: int, needed_by: str) -> None:
        """Refuse a model that leaves no residuals to estimate the noise from."""
        if self.n_cells <= n_parameters:
            raise MultiwayError(
                f"{needed_by} needs more cells than parameters, but there are {self.n_cells} "
                f"cells for {n_parameters}. Use fewer components."
            )

    @property
    def used(self) -> Array:
        return np.broadcast_to(True, self.cells.shape) if self.weights is None else self.weights > 0

    @property
    def in_loss(self) -> Array:
        return self.used if self.loss_weights is None else self.loss_weights > 0

    def weighted(self, array: Array) -> Array:
        return array if self.weights is None else array * self.weights

    def in_squared_units(self, squares: Any) -> Any:
        """Convert weighted sums of squares; like ``sse_``, they are inf beyond float64."""
        with np.errstate(over="ignore"):
            return squares * self.unit * self.weight_unit * self.unit

    def variance(self, n_parameters: int) -> float:
        """Return the estimated variance of a cell of weight 1; 0 if no freedom is left."""
        return self.sse / (self.n_cells - n_parameters) if self.n_cells > n_parameters else 0.0

    def factors(self) -> list[Array]:
        """Return identified factors in these units, with 0 for NaN and for negligible scores."""
        factors = [np.nan_to_num(factor) for factor in self.model.factors()]
        factors[0] /= self.unit
        sizes = unit_columns(factors[0])[1]
        factors[0][:, sizes <= negligible(self.data.dtype) * sizes.max()] = 0.0
        return factors

    def as_factors(self, factors: list[Array], carrier: int = 0) -> list[Array]:
        """Return ``(..., levels, R)`` factors in the type of X, with its units in ``carrier``."""
        pairs = zip(self.fitted_levels, factors, strict=True)
        blanked = [np.where(levels[:, None], factor, np.nan) for levels, factor in pairs]
        with np.errstate(over="ignore"):
            blanked[carrier] *= self.unit
        return [as_result(factor, self.data) for factor in blanked]

    def name_cells(self, positions: Array) -> str:
        """List the levels of cells for a message, given their positions in the flattened array."""
        levels = np.transpose(np.unravel_index(positions, self.cells.shape))
        return list_briefly(map(tuple, levels.tolist()))


def check_fitted_to(
    model: Any, sse: float, unfitted: float, total: float, unit: float, weight_unit: float = 1.0
) -> None:
    """Refuse an array whose residual sum of squares is not the estimator's ``sse_``.

    ``sse`` is over the fitted levels. ``unfitted`` and ``total`` are the squares of the cells in
    levels with NaN loadings, and of all cells. Cells are in ``unit``, weights in ``weight_unit``.
    """
    if total > 0 and math.isfinite(sse):
        share = max(0.0, 1 - model.explained_variance_)
        if 1e-280 < model.sse_ < math.inf:
            share = model.sse_ / unit / weight_unit / unit / total
        # The fit's own sum includes what it left of the cells of unfitted levels.
        least, most = sse / total, (sse + unfitted) / total
        # Rounding grows with the components, which are larger than X if they cancel.
        cancellation = math.sqrt(max(1.0, float(np.sum(model.explained_variance_ratio_))))
        slack = _AGREEMENT[model._dtype.itemsize] * cancellation
        if math.sqrt(least) - slack <= math.sqrt(share) <= math.sqrt(most) + slack:
            return
    with np.errstate(over="ignore"):
        found = sse * unit * weight_unit * unit
    raise MultiwayError(
        f"X is not the array that this {type(model).__name__} was fitted to: its residual sum "
        f"of squares is {found:.7g}, but sse_ is {model.sse_:.7g}. Pass the training array, with "
        "the same preprocessing, missing cells and cell_weight. If the model is a step of a "
        "Pipeline, pass the whole Pipeline."
    )


def _unit(array: Array) -> float:
    return power_of_two(max(array.max(), -array.min()))


def _squares(array: Array, weights: Array | None) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.vdot(array, array if weights is None else array * weights))
