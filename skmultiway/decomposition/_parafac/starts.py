"""Starting points."""

import numpy as np

from skmultiway._data._variants import filled
from skmultiway._linalg.sketches import leading_directions
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.direct import DirectMethod, choose_pair, direct_fit
from skmultiway.decomposition._parafac.stand_in import StandIn


def first_start(
    stand_in: StandIn, init: str, n_components: int, rng: np.random.Generator
) -> list[Array]:
    """Return the start that ``init`` names, as ``(1, R, levels)`` factors of the stand-in."""
    core = stand_in.core
    if init == "random" or not core.sum_of_squares > 0:
        return random_starts(stand_in, 1, n_components, rng)
    if init == "dtld":  # where it finds too few components, the sweeps grow the others
        how = DirectMethod("auto", choose_pair(core.shape), hasty=True)
        factors = direct_fit(core, n_components, how, detail=False).factors
    else:
        array = filled(core, None)
        factors = [rng.standard_normal((n_components, length)) for length in core.shape]
        for mode, factor in enumerate(factors):
            directions = leading_directions(array, mode, n_components)
            factor[: len(directions)] = directions
    factors = stand_in.from_core([factor[None] for factor in factors])
    conditions = stand_in.problem.conditions
    if all(constraint.nonnegative for constraint in conditions.per_mode):
        # Clipping would start with many loadings at the bound, where local minima are.
        return [np.abs(factor) for factor in factors]
    return factors


def random_starts(
    stand_in: StandIn, n_starts: int, n_components: int, rng: np.random.Generator
) -> list[Array]:
    """Return ``(S, R, levels)`` random factors of the stand-in."""
    conditions = stand_in.problem.conditions
    factors = []
    for mode, length in enumerate(stand_in.problem.shape):
        size = (n_starts, n_components, length)
        if conditions.per_mode[mode].signed:
            factors.append(rng.standard_normal(size))
        else:
            factors.append(rng.uniform(size=size))
    return factors
