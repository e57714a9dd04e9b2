"""What PARAFAC and the direct decomposition share: a sum of rank-one components."""

import math
from typing import Any

import numpy as np

from skmultiway._data import Multiway, Observed, as_result
from skmultiway._linalg.products import khatri_rao, parafac_array, unit_columns
from skmultiway._utils import Array, check_integer, format_bytes
from skmultiway.decomposition._base import BaseDecomposition
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac.convention import conventional
from skmultiway.decomposition._parafac.equations import observed_squares
from skmultiway.decomposition._parafac.interface import ParafacInterface
from skmultiway.decomposition._parafac.soundness import component_troubles
from skmultiway.exceptions import MultiwayError

_MOST_NUMBERS = 2**28  # in the Gram matrices or the products of the factors


class BaseMultilinear(BaseDecomposition):
    """A model with one ``(levels, n_components)`` factor per mode."""

    n_components: int
    _interface = ParafacInterface

    def _patterns(self, mode: int) -> Array:
        others = self.factors_[:mode] + self.factors_[mode + 1 :]
        return khatri_rao([unit_columns(factor.astype(np.float64))[0].T for factor in others])

    def _fitted_array(self) -> Array:
        return parafac_array([factor.astype(np.float64) for factor in self.factors_])

    def _count_parameters(self, shape: tuple[int, ...]) -> int:
        rank = self.n_components
        lengths = [length for length in shape if length > 1]
        if len(lengths) == 2:  # a bilinear model can be rotated freely
            return rank * (sum(lengths) - rank)
        return rank * (sum(shape) - len(shape) + 1)

    def _check_n_components(self, shape: tuple[int, ...]) -> int:
        n_components = check_integer(self.n_components, "n_components")
        most = math.prod(shape) // max(shape)
        if n_components > most:
            raise MultiwayError(
                f"n_components={n_components} is too many for X of shape {shape} (n_samples="
                f"{shape[0]}, n_features={math.prod(shape[1:])}): {most} would fit any array of "
                "that shape exactly. Use fewer components."
            )
        numbers = n_components * (n_components * max(shape[1:]) + most + 4 * shape[0])
        if numbers > _MOST_NUMBERS + math.prod(shape):
            raise MultiwayError(
                f"n_components={n_components} could take {format_bytes(8 * numbers)} of working "
                f"memory for X of shape {shape}. Use fewer components."
            )
        return n_components

    def _describe(
        self,
        data: Multiway,
        observed: Observed,
        rows: list[Array],
        conditions: ParafacConditions,
        diverged: bool = False,
        loose: Array | bool = False,
    ) -> tuple[dict[str, Any], Array, list[Warning]]:
        """Return the attributes of a solver's factors, their new order, and their troubles."""
        factors = [row.T for row in rows]
        if not observed.complete:
            needed = [len(rows[0]) if conditions.by_level(m) else 1 for m in range(data.ndim)]
            unfitted = [n < k for n, k in zip(observed.level_counts, needed, strict=True)]
            if any(levels.all() for levels in unfitted):
                mode = [bool(levels.all()) for levels in unfitted].index(True)
                raise MultiwayError(
                    f"No level of {data.labels.name_mode(mode)} has as many observed cells as the "
                    f"{len(rows[0])} components. Use fewer components."
                )
            factors = [
                np.where(levels[:, None], np.nan, factor)
                for levels, factor in zip(unfitted, factors, strict=True)
            ]
        factors, order = conventional(factors, conditions)
        filled = factors if observed.complete else [np.nan_to_num(factor) for factor in factors]
        if observed.complete:
            squares = np.einsum("ir,ir->r", factors[0], factors[0])
        else:
            squares = observed_squares(observed, [factor.T for factor in filled], True)
        with np.errstate(over="ignore"):
            scaled = [factors[0] * observed.scale, *factors[1:]]
        fitted = {
            "factors_": [as_result(factor, data) for factor in scaled],
            "explained_variance_ratio_": as_result(squares / observed.sum_of_squares, data),
        }
        expected = observed.complete or data.is_subset  # a splitter hides cells on purpose
        flags = None if expected else np.broadcast_to(loose, len(order))[order]
        return (
            fitted,
            order,
            list(component_troubles(filled, observed, conditions, diverged, flags)),
        )
