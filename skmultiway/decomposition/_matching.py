"""Which component of one list of factors is which of another."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError


def match_factors(
    ours: Sequence[Array], theirs: Sequence[Array], modes: Sequence[int]
) -> tuple[Array, Array, Array, dict[int, Array]]:
    """Return the fields of a ``metrics.ComponentMatch``, for a comparison in ``modes``."""
    pairs = (known_levels(ours[mode], theirs[mode]) for mode in modes)
    cosines = np.clip([left.T @ right for left, right in pairs], -1.0, 1.0)
    matched, order = linear_sum_assignment(np.abs(cosines).prod(axis=0), maximize=True)
    agreement = np.zeros((len(ours), len(order)))
    agreement[list(modes)] = cosines[:, matched, order]
    signs = np.where(agreement < 0, -1.0, 1.0)
    signs[np.abs(agreement).argmin(axis=0), np.arange(len(order))] *= signs.prod(axis=0)
    return matched, order, signs, {mode: np.abs(agreement[mode]) for mode in modes}


def known_levels(*factors: Array) -> list[Array]:
    """Return the factors over the levels that all of them know, with unit columns."""
    known = ~np.any([np.isnan(factor).any(axis=1) for factor in factors], axis=0)
    if not known.any():
        raise MultiwayError(
            "A mode has no level whose loadings are all known (not NaN). Leave that mode out."
        )
    return [unit_columns(factor[known])[0] for factor in factors]
