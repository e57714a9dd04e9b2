"""The forms in which a fit is reported. None of them changes the fitted array."""

from collections.abc import Sequence

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.mode_products import Factors, diagonal_mask, reduced_modes, slab_squares
from skmultiway._linalg.products import mode_product, polar, unfold
from skmultiway._utils import Array
from skmultiway.decomposition._tucker.conditions import TuckerConditions


def polar_factors(
    core: Array, factors: Factors, modes: Sequence[int]
) -> tuple[Array, list[Array | None]]:
    """Replace the factors of these modes by the nearest orthonormal ones."""
    factors = list(factors)
    for mode in modes:
        factor = np.asarray(factors[mode])
        factors[mode] = basis = polar(factor)
        core = mode_product(core, basis.T @ factor, mode)
    return core, factors


def unit_factors(
    core: Array, factors: Factors, modes: Sequence[int]
) -> tuple[Array, list[Array | None]]:
    """Move the lengths of the columns of these modes into the core, changing no sign."""
    factors = list(factors)
    for mode in modes:
        factor = np.asarray(factors[mode])
        lengths = np.sqrt((factor * factor).sum(axis=0))
        core = mode_product(core, np.diag(lengths), mode)
        if not lengths.all():  # a flat column with a zero slab of the core can come back to life
            factor = np.where(lengths > 0, factor, 1.0)
            lengths = np.linalg.norm(factor, axis=0)
        factors[mode] = factor / lengths
    return core, factors


def standard_form(
    core: Array, factors: Factors, conditions: TuckerConditions
) -> tuple[Array, list[Array | None]]:
    """Give the factors unit columns, and principal axes where the conditions leave them open.

    Components are sorted by size and have their largest loading positive, where that is allowed.
    """
    turnable = [mode for mode in reduced_modes(factors) if mode not in conditions.bound_modes]
    core, factors = polar_factors(*unit_factors(core, factors, conditions.bound_modes), turnable)
    for mode in reduced_modes(factors):
        factor, turn = np.asarray(factors[mode]), np.eye(core.shape[mode])
        if mode in turnable:
            turn = np.linalg.svd(np.linalg.qr(unfold(core, mode).T, mode="r"))[2].T
        elif not conditions.keeps_order(mode):
            turn = turn[:, np.argsort(-slab_squares(core, mode), kind="stable")]
        if not conditions.nonnegative_core:
            signed = conditions.per_mode[mode].free_signs(len(turn))
            turn = turn * np.where(signed, column_signs(factor @ turn), 1.0)
        factors[mode], core = factor @ turn, mode_product(core, turn.T, mode)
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
