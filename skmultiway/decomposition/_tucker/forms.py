"""The forms in which a fit is reported. None of them changes the fitted array."""

from collections.abc import Sequence

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.mode_products import Factors, diagonal_mask, reduced_modes, slab_squares
from skmultiway._linalg.products import mode_product, unfold
from skmultiway._utils import Array


def polar_factors(core: Array, factors: Factors) -> tuple[Array, list[Array | None]]:
    """Replace the factors by the nearest orthonormal ones."""
    factors = list(factors)
    for mode, factor in enumerate(factors):
        if factor is not None:
            left, values, right = np.linalg.svd(factor, full_matrices=False)
            factors[mode], core = left @ right, mode_product(core, right.T * values @ right, mode)
    return core, factors


def principal_axes(core: Array, factors: Factors) -> tuple[Array, list[Array | None]]:
    """Make the factors orthonormal, and the core's slabs orthogonal in every reduced mode."""
    core, factors = polar_factors(core, factors)
    for mode in reduced_modes(factors):
        axes = np.linalg.svd(np.linalg.qr(unfold(core, mode).T, mode="r"))[2]
        factors[mode], core = factors[mode] @ axes.T, mode_product(core, axes, mode)
    return ordered(core, factors)


def unit_factors(core: Array, factors: Factors) -> tuple[Array, list[Array | None]]:
    """Move the lengths of the factors' columns into the core, changing no sign."""
    factors = list(factors)
    for mode, factor in enumerate(factors):
        if factor is None:
            continue
        lengths = np.sqrt((factor * factor).sum(axis=0))
        core = mode_product(core, np.diag(lengths), mode)
        if not lengths.all():  # a flat column with a zero slab of the core can come back to life
            factor = np.where(lengths > 0, factor, 1.0)
            lengths = np.linalg.norm(factor, axis=0)
        factors[mode] = factor / lengths
    return core, factors


def ordered(
    core: Array, factors: Factors, together: Sequence[int] = ()
) -> tuple[Array, list[Array | None]]:
    """Sort each mode's components by size, and make each one's largest loading positive.

    The modes in ``together`` keep their diagonal, and are sorted by its entries.
    """
    factors = list(factors)
    shared = np.arange(0)
    if together:
        length = min(core.shape[mode] for mode in together)
        diagonal = slab_squares(core * diagonal_mask(core.shape, together), together[0])
        shared = np.argsort(-diagonal[:length], kind="stable")
    for mode, factor in enumerate(factors):
        if factor is not None:
            head = shared if mode in together else shared[:0]
            tail = np.argsort(-slab_squares(core, mode)[len(head) :], kind="stable")
            turn = np.diag(column_signs(factor))[:, np.concatenate([head, len(head) + tail])]
            factors[mode], core = factor @ turn, mode_product(core, turn.T, mode)
    return core, factors
