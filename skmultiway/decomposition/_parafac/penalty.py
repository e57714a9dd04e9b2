"""The weight on missing cells that keeps a component from hiding in them."""

from collections.abc import Sequence

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._variants import symmetrized
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.fit import Settings

# benchmarks/hidden_components.py measures what these three give.
_LARGEST_WEIGHT = 0.03  # more would bend spectra where a band of missing cells crosses a peak
_TRIAL_WEIGHT = 0.1  # of the unexplained share
_LARGEST_TURN = 0.05  # radians; a spike that spoils a spectrum turns it by 0.15 or more


def automatic_weight(unexplained: float) -> float:
    """Return the noise variance over the mean square: a missing cell should be of typical size."""
    return min(unexplained, _LARGEST_WEIGHT)


def poorly_determined(
    data: Observed, settings: Settings, factors: Sequence[Array], unexplained: float
) -> Array:
    """Tell for each component whether a slight weight on zeros in the missing cells would turn it.

    ``factors`` are the ``(R, levels)`` least-squares ones. One sweep is enough to show it.
    """
    weighted = data.with_missing_weight(automatic_weight(_TRIAL_WEIGHT * unexplained))
    moved = [factor[None] for factor in factors]
    if settings.conditions.tied:
        weighted = symmetrized(weighted, *settings.conditions.tied)
    Equations.of(weighted, settings.ridge).sweep(moved, settings.conditions)
    turned = np.zeros(len(factors[0]), dtype=bool)
    for before, (after,), counts in zip(factors, moved, data.level_counts, strict=True):
        before, after = before[:, counts >= len(before)], after[:, counts >= len(before)]
        lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        turned |= (before * after).sum(axis=1) < np.cos(_LARGEST_TURN) * lengths
    return turned
