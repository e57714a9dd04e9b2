"""A Tucker model as the shared checks see it, and the findings that only such a model can have."""

import math
from collections.abc import Iterator

import numpy as np

from skmultiway._data import Labels, Observed
from skmultiway._guards.components import Terms, own_parts
from skmultiway._linalg.mode_products import Factors, cross, expand, reduced_modes, without
from skmultiway._utils import Array, Finding, list_briefly
from skmultiway.decomposition._tucker.conditions import TuckerConditions
from skmultiway.decomposition._tucker.coverage import Coverage
from skmultiway.decomposition._tucker.equations import StreamedEquations, sample_equations


def tucker_terms(
    observed: Observed, core: Array, factors: Factors, conditions: TuckerConditions, gapless: bool
) -> list[Terms]:
    """Return the terms of each reduced mode: a unit column, times the pattern that it goes with."""
    core = np.nan_to_num(core)
    factors = [f if f is None else np.nan_to_num(f) for f in factors]
    grams = [f if f is None else f.T @ f for f in factors]
    all_terms = []
    for mode in reduced_modes(factors):
        products = cross(core, expand(core, without(grams, mode)), mode)  # between the patterns
        squares = np.maximum(products.diagonal(), 1e-300)
        of_patterns = products / np.sqrt(squares) / np.sqrt(squares)[:, None]
        of_columns = np.asarray(grams[mode])
        likeness = np.abs(of_columns)
        if not conditions.keeps_order(mode):  # or else the conditions tell the two apart
            likeness = np.maximum(likeness, np.abs(of_patterns))
        lengths = np.sqrt(squares) / math.sqrt(observed.sum_of_squares)
        terms = Terms(lengths, of_columns * of_patterns, own_parts(likeness, lengths), mode=mode)
        if mode and not gapless:
            seen = _observed_squares(observed, core, factors, mode) / squares
            terms.seen = seen, observed.observed_share
        all_terms.append(terms)
    return all_terms


def _observed_squares(observed: Observed, core: Array, factors: Factors, mode: int) -> Array:
    """Return the sum of squares of each term of a mode over the observed cells."""
    order = observed.fastest_order()
    moved, core, place = observed.transposed(order), core.transpose(order), order.index(mode)
    factors = [factors[m] for m in order]
    if place:
        grams = StreamedEquations(moved).factor_equations(core, factors, place).grams
    else:
        grams = sample_equations(moved, core, factors).grams
    return (np.asarray(factors[place]) ** 2 * np.diagonal(grams, axis1=1, axis2=2)).sum(axis=0)


def find_unfitted_core(coverage: Coverage) -> Iterator[Finding]:
    """Name the fibres of a Tucker1 core that are NaN, though none of their levels is unfitted."""
    free = [mode for mode, length in enumerate(coverage.unfitted_core.shape) if length > 1]
    places = np.argwhere(coverage.unfitted_core)
    for mode in free:
        places = places[~coverage.unfitted[mode][places[:, mode]]]
    if len(places):
        yield Finding(
            "unfitted_core",
            f"At the levels {list_briefly(map(tuple, places[:, free].tolist()))} of the modes "
            f"{tuple(free)} there are fewer observed cells than components, so the core is NaN "
            "there. The rest is fitted as usual.",
            "To fit them too, reduce another mode as well, with Tucker2 or Tucker3.",
        )


def find_free_axes(
    conditions: TuckerConditions, shape: tuple[int, ...], labels: Labels
) -> Iterator[Finding]:
    """Name the modes whose axes the side conditions seem to hold, but do not."""
    if modes := conditions.undetermined_modes(shape):
        yield Finding(
            "not_determined",
            f"The side conditions are too few to fix the axes of "
            f"{' and '.join(map(labels.name_mode, modes))}, so the loadings are not determined: "
            "other mixtures of them obey the same conditions and fit equally well.",
            "Give more columns in FixedColumns, or more zeros in core_mask, as for a pure sample.",
        )
