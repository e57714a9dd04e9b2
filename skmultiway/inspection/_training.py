"""A fitted model together with its training array, checked against each other."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._data import Multiway
from skmultiway._linalg.conventions import power_of_two
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, check_memory, check_memory_limit
from skmultiway.metrics._agreement import check_fitted_to

_NUMBERS_PER_CELL = 9  # that a diagnostic holds at its peak
_NEGLIGIBLE = 1e-7  # a component's size, relative to the largest


@dataclass(frozen=True)
class Training:
    """The cells of a fit, in float64 and in units that make the largest cell and weight about 1.

    A cell is *used* if it is observed, has weight, and lies in no level with NaN loadings. All
    three arrays are 0 in the other cells.
    """

    model: Any
    data: Multiway
    cells: Array
    residuals: Array
    weights: Array | None  # None if all are 1
    unit: float
    weight_unit: float
    n_cells: int  # those used
    sse: float
    sum_of_squares: float  # of all observed cells
    unfitted_squares: float  # of the observed cells in levels with NaN loadings
    memory_limit: float

    @classmethod
    def of(cls, model: Any, data: Multiway, cell_weight: Any, memory_limit: Any) -> Training:
        limit = check_memory_limit(memory_limit)
        request = f"A diagnostic for X of shape {data.shape}"
        _check_memory(data, 0, limit, request, "Fit and inspect a subset of the samples")
        model._check_same_weighting(cell_weight)
        given = data._check_weights(cell_weight)
        cells = np.array(data.to_array("A diagnostic"), dtype=np.float64, order="C")
        missing = np.isnan(cells) if given is None else np.isnan(cells) | (given == 0)
        cells[missing] = 0.0
        unit, weight_unit = _unit(cells), 1.0 if given is None else _unit(given)
        cells /= unit
        residuals = np.ascontiguousarray(model._fitted_array())
        with np.errstate(over="ignore"):  # if X is not the fitted array, which is found below
            residuals = cells - residuals / unit
        unfitted = np.isnan(residuals)
        weights = None
        if given is not None or missing.any() or unfitted.any():
            weights = np.zeros(cells.shape)
            np.copyto(weights, 1.0 if given is None else given / weight_unit, where=~missing)
        total, lost = _squares(cells, weights), 0.0
        if weights is not None:
            lost = _squares(cells[unfitted], weights[unfitted])
            for array in (cells, residuals, weights):
                array[missing | unfitted] = 0.0
        n_cells = cells.size if weights is None else int(np.count_nonzero(weights))
        rest = n_cells, _squares(residuals, weights), total, lost, limit
        training = cls(model, data, cells, residuals, weights, unit, weight_unit, *rest)
        check_fitted_to(model, training.sse, lost, total, unit, weight_unit)
        if not n_cells:
            raise ValueError(
                "Every observed cell of X lies in a level with NaN loadings, so there is nothing "
                "to inspect. Use fewer components."
            )
        return training

    def check_memory(self, numbers: int, request: str, alternative: str) -> None:
        """Refuse a request if it takes too many float64 numbers, beside those by cell."""
        _check_memory(self.data, numbers, self.memory_limit, request, alternative)

    @property
    def used(self) -> Array:
        return np.broadcast_to(True, self.cells.shape) if self.weights is None else self.weights > 0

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
        """Return PARAFAC factors in these units, with 0 for NaN and for negligible scores."""
        factors = [np.nan_to_num(factor.astype(np.float64)) for factor in self.model.factors_]
        factors[0] /= self.unit
        sizes = unit_columns(factors[0])[1]
        factors[0][:, sizes <= _NEGLIGIBLE * sizes.max()] = 0.0
        return factors

    def fitted_levels(self) -> list[Array]:
        return [~self.model._unfitted_levels(mode) for mode in range(self.data.ndim)]

    def name_cells(self, positions: Array) -> list[tuple[int, ...]]:
        """Return the levels of cells, given their positions in the flattened array."""
        levels = np.transpose(np.unravel_index(positions, self.cells.shape))
        return list(map(tuple, levels.tolist()))


def _check_memory(
    data: Multiway, numbers: int, limit: float, request: str, alternative: str
) -> None:
    size = 8 * (numbers + _NUMBERS_PER_CELL * math.prod(data.shape))
    check_memory(size, limit, request, alternative)


def _unit(array: Array) -> float:
    return power_of_two(max(array.max(), -array.min()))


def _squares(array: Array, weights: Array | None) -> float:
    with np.errstate(over="ignore"):
        return float(np.vdot(array, array if weights is None else array * weights))
