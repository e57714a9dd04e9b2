"""What the leverages say: the rank of V, and the residuals that deletion leaves."""

import numpy as np

from skmultiway._utils import Array, warn
from skmultiway.decomposition._training import Training
from skmultiway.exceptions import MultiwayWarning, UniquenessWarning

SATURATED = 1e-8  # a leverage this near to 1 is 1


def check_leverages(
    training: Training, leverages: Array, n_expected: int, refitted: Array | None = None
) -> int:
    """Clean the diagonal of a hat matrix in place, warn of what it reveals, and return its sum.

    Missing cells that the loss counts as zeros add to the rank, but not to that sum: they are never
    deleted, and what they determine costs the observed cells no freedom. The cells at the
    positions ``refitted`` have been predicted by a refit, and need no warning.
    """
    np.clip(leverages, 0.0, 1.0, out=leverages)
    rank = round(float(leverages.sum()))
    leverages *= training.used
    if rank < n_expected:
        warn(
            f"V'V is singular: the cells determine only {rank} of the model's {n_expected} "
            "parameters, as with surplus or degenerate components, or only two modes. Other "
            "directions are left out, so leverages hold, but standard errors and deletion "
            "estimates of the loadings concerned do not. Use fewer components.",
            UniquenessWarning,
        )
    saturated = np.flatnonzero(leverages > 1 - SATURATED)
    leverages.flat[saturated] = 1.0
    if refitted is not None:
        saturated = np.setdiff1d(saturated, refitted)
    if len(saturated):
        warn(
            f"The cells {training.name_cells(saturated)} have a leverage of 1: each alone "
            "determines a parameter, so the others cannot predict it. It is predicted as 0, and "
            "its deletion is taken to change nothing. Use fewer components, or leave out the "
            "levels that have so few cells.",
            MultiwayWarning,
        )
    return round(float(leverages.sum()))


def inflation(leverages: Array) -> Array:
    """Return ``1 / (1 - leverage)``, and 0 where the leverage is 1."""
    rest = 1 - leverages
    return np.divide(1.0, rest, out=np.zeros_like(rest), where=np.abs(rest) >= SATURATED)
