"""Parts of a Tucker model that should not be interpreted."""

from collections.abc import Iterator

import numpy as np

from skmultiway._data import Labels, Observed
from skmultiway._linalg.mode_products import (
    Factors,
    reduced_modes,
    slab_squares,
    square_shares,
    term_squares,
)
from skmultiway._utils import Array, list_briefly, names_in_figures
from skmultiway.decomposition._soundness import is_hidden
from skmultiway.decomposition._tucker.coverage import Coverage
from skmultiway.decomposition._tucker.equations import StreamedEquations, sample_equations
from skmultiway.exceptions import MissingDataWarning, UniquenessWarning


def is_surplus(core: Array, mode: int) -> Array:
    """Tell, for each component of a mode, whether its slab of the core is only rounding."""
    return slab_squares(np.sqrt(square_shares(core)), mode) <= 1e-16


def component_troubles(
    labels: Labels, observed: Observed, coverage: Coverage, core: Array, factors: Factors
) -> Iterator[Warning]:
    # Fibres of a Tucker1 core can be NaN, though none of their levels is unfitted.
    free = [mode for mode, length in enumerate(coverage.unfitted_core.shape) if length > 1]
    places = np.argwhere(coverage.unfitted_core)
    for mode in free:
        places = places[~coverage.unfitted[mode][places[:, mode]]]
    if len(places):
        yield MissingDataWarning(
            f"At the levels {list_briefly(map(tuple, places[:, free].tolist()))} of the modes "
            f"{tuple(free)} there are fewer observed cells than components, so the core is NaN "
            "there. The rest is fitted as usual."
        )
    surplus = {mode: is_surplus(core, mode) for mode in reduced_modes(factors)}
    names, in_figures = _name(labels, surplus)
    if names:
        yield UniquenessWarning(
            f"These components are surplus: {names}. They explain nothing, so their loadings are "
            f"arbitrary. Lower n_components. {in_figures}"
        )
    if coverage.gapless:
        return
    order = observed.fastest_order()
    moved, core = observed.transposed(order), np.nan_to_num(core).transpose(order)
    factors = [f if f is None else np.nan_to_num(f) for f in (factors[mode] for mode in order)]
    hidden = {}
    for mode in sorted(surplus.keys() - {0}):
        if place := order.index(mode):
            grams = StreamedEquations(moved).factor_equations(core, factors, place).grams
        else:
            grams = sample_equations(moved, core, factors).grams
        seen = (np.asarray(factors[place]) ** 2 * np.diagonal(grams, axis1=1, axis2=2)).sum(axis=0)
        hidden[mode] = is_hidden(moved, seen, term_squares(core, factors, place)) & ~surplus[mode]
    names, in_figures = _name(labels, hidden)
    if names:
        yield MissingDataWarning(
            f"These components lie mostly in missing cells, where the data do not determine them: "
            f"{names}. Do not trust reconstruct() there. Lower n_components, use "
            "constraints='nonnegative', or set cells that must be zero to 0, as "
            f"ScatterMasker(below='zero') does. {in_figures}"
        )


def _name(labels: Labels, flags: dict[int, Array]) -> tuple[str, str]:
    """Return a list of the flagged components, and the sentence with their names in figures."""
    components = [int(r) for flagged in flags.values() for r in np.flatnonzero(flagged)]
    modes = [labels.name_mode(m) for m, flagged in flags.items() for _ in range(flagged.sum())]
    names = list_briefly(f"{r} of {mode}" for r, mode in zip(components, modes, strict=True))
    return names, names_in_figures(components, modes)
