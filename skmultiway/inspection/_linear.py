"""A fit replaced by its tangent plane: the leverages, and the residuals that deletion leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmultiway._linalg.schur import Inverse
from skmultiway._utils import Array, list_briefly, warn
from skmultiway.decomposition._parafac.derivatives.sums import (
    complete_inverse,
    normal_equations,
    quadratic_forms,
)
from skmultiway.exceptions import MultiwayWarning, UniquenessWarning
from skmultiway.inspection._chart import Chart
from skmultiway.inspection._training import Training

SATURATED = 1e-8  # a leverage this near to 1 is 1


@dataclass(frozen=True)
class Leverages:
    values: Array  # N-way, 0 in the cells that are not used
    n_parameters: int  # the rank of V

    @classmethod
    def checked(cls, training: Training, values: Array, n_expected: int) -> Leverages:
        """Clean the diagonal of a hat matrix, and warn of what it reveals."""
        np.clip(values, 0.0, 1.0, out=values)
        rank = round(float(values.sum()))
        if rank < n_expected:
            warn(
                f"V'V is singular: the cells determine only {rank} of the model's {n_expected} "
                "parameters, as with surplus or degenerate components, or only two modes. Other "
                "directions are left out, so leverages hold, but standard errors and deletion "
                "estimates of the loadings concerned do not. Use fewer components.",
                UniquenessWarning,
            )
        saturated = np.flatnonzero(values > 1 - SATURATED)
        if len(saturated):
            values.flat[saturated] = 1.0
            warn(
                f"The cells {list_briefly(training.name_cells(saturated))} have a leverage of 1: "
                "each alone determines a parameter, so the others cannot predict it. It is "
                "predicted as 0, and its deletion is taken to change nothing. Use fewer "
                "components, or leave out the levels that have so few cells.",
                MultiwayWarning,
            )
        return cls(values, rank)


def inflation(leverages: Array) -> Array:
    """Return ``1 / (1 - leverage)``, and 0 where the leverage is 1."""
    rest = 1 - leverages
    return np.divide(1.0, rest, out=np.zeros_like(rest), where=np.abs(rest) >= SATURATED)


def _has_shortcut(chart: Chart) -> bool:
    return chart.is_plain and chart.normalization == "unit"


def linear_numbers(chart: Chart, modified: bool = False) -> int:
    """Return the most numbers held in matrices over the parameters; ``modified`` is for MLP."""
    layout = chart.layout
    if modified or not _has_shortcut(chart):
        return 6 * layout.matrix_numbers
    n_inside = sum(min(levels, size) * size for levels, size in layout.shapes)
    return 4 * layout.cross_numbers + 10 * layout.size * n_inside


def linearize(chart: Chart) -> tuple[Inverse, Leverages]:
    """Return the inverse of a PARAFAC model's V'V, and the leverages of its cells."""
    training, factors = chart.training, chart.factors
    if _has_shortcut(chart):
        inverse = complete_inverse(factors, chart.normals())
    else:
        inverse = chart.invert(normal_equations(factors, training.residuals, training.weights)[0])
    values = training.weighted(quadratic_forms(factors, inverse.blocks()))
    return inverse, Leverages.checked(training, values, chart.n_parameters)
