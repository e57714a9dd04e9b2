"""Warnings about parts of a Tucker model that should not be interpreted."""

import numpy as np

from skmultiway._data import Multiway, Observed
from skmultiway._linalg.mode_products import (
    Factors,
    reduced_modes,
    slab_squares,
    square_shares,
    term_squares,
)
from skmultiway._utils import Array, list_briefly, warn
from skmultiway.decomposition._parafac.soundness import least_seen_share
from skmultiway.decomposition._tucker.coverage import Coverage
from skmultiway.decomposition._tucker.equations import Rereader
from skmultiway.decomposition._tucker.starts import Problem
from skmultiway.exceptions import MissingDataWarning, UniquenessWarning


def warn_if_unsound(data: Multiway, problem: Problem, core: Array, factors: Factors) -> None:
    """Warn of each kind of fault; not for a ``Cells`` subset, where a search expects them all."""
    if data.is_subset:
        return
    _warn_unfitted_core(data, problem.coverage)
    _warn_surplus(data, core, factors)
    if not problem.coverage.gapless:
        _warn_hidden(data, problem.data.data, core, factors)


def is_surplus(core: Array, mode: int) -> Array:
    """Tell, for each component of a mode, whether its slab of the core is only rounding."""
    return slab_squares(np.sqrt(square_shares(core)), mode) <= 1e-16


def _warn_unfitted_core(data: Multiway, coverage: Coverage) -> None:
    """Name the fibres of a Tucker1 core that are NaN, though none of their levels is unfitted."""
    if not coverage.unfitted_core.any():
        return
    free = [mode for mode, length in enumerate(coverage.unfitted_core.shape) if length > 1]
    places = np.argwhere(coverage.unfitted_core)
    for mode in free:
        places = places[~coverage.unfitted[mode][places[:, mode]]]
    if len(places):
        warn(
            f"At the levels {list_briefly(map(tuple, places[:, free].tolist()))} of the modes "
            f"{tuple(free)} there are fewer observed cells than components, so the core is NaN "
            "there. The rest is fitted as usual.",
            MissingDataWarning,
        )


def _name(data: Multiway, flags: dict[int, Array]) -> str:
    return list_briefly(
        f"{component} of {data.labels.name_mode(mode)}"
        for mode, flagged in flags.items()
        for component in np.flatnonzero(flagged)
    )


def _warn_surplus(data: Multiway, core: Array, factors: Factors) -> None:
    if names := _name(data, {mode: is_surplus(core, mode) for mode in reduced_modes(factors)}):
        warn(
            f"These components are surplus: {names}. They explain nothing, so their loadings are "
            "arbitrary. Lower n_components.",
            UniquenessWarning,
        )


def _warn_hidden(data: Multiway, observed: Observed, core: Array, factors: Factors) -> None:
    """Name the components that lie mostly in missing cells, and far more so than the cells do."""
    core, factors = np.nan_to_num(core), [f if f is None else np.nan_to_num(f) for f in factors]
    least, hidden = least_seen_share(observed), {}
    for mode, factor in enumerate(factors):
        if mode and factor is not None:
            grams = Rereader(observed).factor_equations(core, factors, mode).grams
            seen = (factor**2 * np.diagonal(grams, axis1=1, axis2=2)).sum(axis=0)
            whole = term_squares(core, factors, mode)
            hidden[mode] = (seen < least * whole) & ~is_surplus(core, mode)
    if names := _name(data, hidden):
        warn(
            f"These components lie mostly in missing cells, where the data do not determine them: "
            f"{names}. Do not trust reconstruct() there. Lower n_components, use "
            "constraints='nonnegative', or set cells that must be zero to 0.",
            MissingDataWarning,
        )
