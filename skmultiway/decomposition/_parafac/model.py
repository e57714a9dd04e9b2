"""What PARAFAC and the direct decomposition share: a sum of rank-one components."""

import math
from typing import Any, ClassVar

import numpy as np

from skmultiway._data import Multiway, Observed, as_result
from skmultiway._data._rank_one import observed_squares
from skmultiway._guards.components import Terms, rank_one_terms
from skmultiway._linalg.products import khatri_rao, parafac_array, unit_columns
from skmultiway._utils import Array, check_integer
from skmultiway.decomposition._base import BaseDecomposition
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac.convention import conventional
from skmultiway.decomposition._parafac.interface import ParafacInterface
from skmultiway.exceptions import MultiwayError


class BaseMultilinear(BaseDecomposition):
    """A model with one ``(levels, n_components)`` factor per mode."""

    n_components: int
    _interface = ParafacInterface
    _remedies: ClassVar = {
        "degenerate": (
            "Use fewer components, constraints='nonnegative', an 'orthogonal' mode or alpha in "
            "PARAFAC, or Tucker3."
        ),
        "hidden": (
            "Use fewer components, a larger missing_weight or alpha in PARAFAC, or fewer missing "
            "cells, as with ScatterMasker(below='zero') or fill='interpolate'."
        ),
        "surplus": "Use fewer components, or looser constraints.",
    }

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
        return n_components

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        size, cells = int(self.n_components), math.prod(data.shape[1:])
        # The points of all starts, and the comparison of their components.
        starts = 60.0 * size * sum(data.shape) + 1200.0 * size**2
        patterns = 3.0 * size * math.prod(data.shape) / max(data.shape) + 4.0 * cells
        if complete:
            return starts + patterns
        # With missing cells, each level has a Gram matrix, made from products of pairs of patterns.
        return starts + patterns + size**2 * (12.0 * sum(data.shape) + cells) + 8.0 * cells

    def _describe(
        self, data: Multiway, observed: Observed, rows: list[Array], conditions: ParafacConditions
    ) -> tuple[dict[str, Any], Array, Terms]:
        """Return the attributes of a solver's factors, their new order, and their terms."""
        factors = [row.T for row in rows]
        if not observed.complete:  # levels without cells have no part in the unit length
            pairs = zip(observed.level_counts, factors, strict=True)
            factors = [np.where(counts[:, None] > 0, factor, np.nan) for counts, factor in pairs]
        factors, order = conventional(factors, conditions)
        if observed.complete:
            squares = np.einsum("ir,ir->r", factors[0], factors[0])
        else:
            squares = observed_squares(observed, [np.nan_to_num(f.T) for f in factors], True)
        with np.errstate(over="ignore"):
            factors[0] = factors[0] * observed.scale
        fitted = {
            "factors_": [as_result(factor, data) for factor in factors],
            "explained_variance_ratio_": as_result(squares / observed.sum_of_squares, data),
        }
        terms = rank_one_terms(factors, observed)
        if conditions.n_known == len(order) or set(conditions.names) == {"orthogonal"}:
            terms.rotatable = False
        return fitted, order, terms
