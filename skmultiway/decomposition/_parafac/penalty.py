"""The weight on missing cells that keeps a component from hiding in them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._variants import symmetrized
from skmultiway._utils import Array
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.fit import (
    ParafacFit,
    Settings,
    fit_parafac,
    in_fastest_order,
)


def fit_with_missing_weight(
    data: Observed,
    settings: Settings,
    weight: float | None,
    held_out: bool,
    rng: np.random.Generator,
) -> tuple[ParafacFit, float, Array | bool]:
    """Return the fit, the weight of the missing cells, and its poorly determined components.

    With a ``weight`` of None, that is chosen here. Cells that are ``held_out`` are not suspected.
    """
    settings = replace(settings, thorough=not held_out)
    if data.complete or data.level_counts[0].sum() == data.size:
        return fit_parafac(data, settings, rng), 0.0, False
    fit = fit_parafac(data.with_missing_weight(weight or 0.0), settings, rng)
    if weight or held_out or not settings.max_iter:
        return fit, weight or 0.0, False
    unexplained = float(fit.losses[-1] / data.sum_of_squares)
    poor = _poorly_determined(data, settings, fit.factors, unexplained)
    if weight is not None or not poor.any():
        return fit, 0.0, poor
    weight, settings = _automatic_weight(data, unexplained), replace(settings, verbose=False)
    return fit_parafac(data.with_missing_weight(weight), settings, rng), weight, False


def _automatic_weight(data: Observed, unexplained: float) -> float:
    """Return the noise variance over the mean square: a missing cell should be of typical size.

    If most cells are missing, they share the weight that as many as were observed would have.
    """
    observed = data.observed_share
    return min(unexplained, tuning.LARGEST_WEIGHT) * observed / max(1 - observed, observed)


def _poorly_determined(
    data: Observed, settings: Settings, factors: Sequence[Array], unexplained: float
) -> Array:
    """Tell for each component whether a slight weight on zeros in the missing cells would turn it.

    ``factors`` are the ``(R, levels)`` least-squares ones. One sweep is enough to show it.
    """
    weighted = data.with_missing_weight(_automatic_weight(data, tuning.TRIAL_WEIGHT * unexplained))
    weighted, conditions, order = in_fastest_order(weighted, settings.conditions)
    if conditions.tied:
        weighted = symmetrized(weighted, *conditions.tied)
    moved = [factors[mode] for mode in order]
    Equations(weighted, settings.ridge).sweep(moved, conditions)
    turned = np.zeros(len(factors[0]), dtype=bool)
    for mode, swept in zip(order, moved, strict=True):
        fitted = data.level_counts[mode] >= len(swept)
        before, after = factors[mode][:, fitted], swept[:, fitted]
        lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        turned |= (before * after).sum(axis=1) < np.cos(tuning.LARGEST_TURN) * lengths
    return turned
