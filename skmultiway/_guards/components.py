"""Components that should not be interpreted: hidden, degenerate or surplus."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._data import Labels, Observed
from skmultiway._data._rank_one import observed_squares
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import FLATTENED_SAMPLES, Array, Finding, list_briefly, names_in_figures

_DEGENERATE_PAIR = -0.85  # a triple cosine
_DEGENERATE_GROUP = 0.02  # what is left of the sum of squares when the group is added up
_IN_GROUP = 0.2  # a component's weight in the combination that cancels
_FAINT = 1e-3  # the length to which rounding lets a surplus component grow, against another
_PROPORTIONAL = 1e-4  # the sine between two loadings that differ by a solver's tolerance
_DEPENDENT = 1e-6  # a determinant of cosines; above it, no mode needs a closer look
# A true spectrum can have 70% of its squares in the scatter region, and a spike has nearly all.
_LEAST_SEEN = 0.15
_FEWER = "Use fewer components."


def negligible(dtype: Any) -> float:
    """Return the length, relative to the array's, up to which a component is mere rounding.

    A solver's tolerance leaves about the first figure, and data in float32 the second.
    """
    return max(1e-6, 20 * float(np.finfo(dtype).eps))


@dataclass
class Terms:
    """A model as a sum of one array per component. The checks know a model in no other way."""

    lengths: Array  # of each term, relative to that of the data
    cosines: Array  # between the terms
    own_parts: Array  # the share of each term's length that no longer term could take over
    # With missing cells: each term's share of squares in observed ones, and their share of cells.
    seen: tuple[Array, float] | None = None
    loose: Array | bool = False  # the terms that a slight weight on the missing cells would change
    rotatable: bool = False  # whether the model is bilinear, so that any mixture fits as well
    mode: int | None = None  # whose components they are, if each mode has its own


def own_parts(likeness: Array, lengths: Array) -> Array:
    """Return that field of ``Terms``, given for each two a cosine that is 1 if they can merge."""
    place = np.argsort(np.argsort(-lengths, kind="stable"))
    best = np.where(place < place[:, None], np.abs(likeness), 0.0).max(axis=1)
    return np.sqrt(np.maximum(1 - best**2, 0.0))


def parts_outside_span(columns: Array, lengths: Array) -> Array:
    """Return how far each unit column is from the span of those whose terms are longer."""
    order = np.argsort(-lengths, kind="stable")
    triangle = np.asarray(np.linalg.qr(columns[:, order], mode="r"))
    return np.abs(triangle.diagonal())[np.argsort(order)]


def rank_one_terms(factors: Sequence[Array], observed: Observed) -> Terms:
    """Describe ``(levels, R)`` factors in the units of X. Levels without cells do not count."""
    factors = [factor.astype(np.float64, copy=False) for factor in factors]
    if not observed.complete:
        pairs = zip(factors, observed.level_counts, strict=True)
        factors = [np.where(counts[:, None] > 0, np.nan_to_num(f), 0.0) for f, counts in pairs]
    units, lengths = zip(*map(unit_columns, factors), strict=True)
    data_length = math.sqrt(observed.sum_of_squares / observed.mean_weight)
    by_mode = np.array([unit.T @ unit for unit in units])
    sizes = math.prod(lengths[1:]) * (lengths[0] / observed.scale) / data_length
    # Two components that are proportional in all modes but one add up to a single one.
    likeness = np.sort(np.abs(by_mode), axis=0)[1]
    parts = own_parts(likeness, sizes)
    # A spare component can also be shared out among several. Its loadings are then mixtures of
    # the others' in every mode, which says something where a mode has room for them to differ.
    long_modes = [unit for unit in units if len(unit) >= len(sizes)]
    if len(long_modes) > 1 and np.linalg.det(by_mode).max() < _DEPENDENT:
        outside = np.max([parts_outside_span(unit, sizes) for unit in long_modes], axis=0)
        parts = np.minimum(parts, outside)
    terms = Terms(
        lengths=sizes,
        cosines=by_mode.prod(axis=0),
        own_parts=parts,
        rotatable=sum(length > 1 for length in observed.shape) <= 2,
    )
    if not observed.complete:
        seen = observed_squares(observed, [unit.T for unit in units], weighted=False)
        terms.seen = seen, observed.observed_share
    return terms


def find_unsound_components(
    all_terms: Sequence[Terms],
    labels: Labels,
    dtype: Any,
    remedies: Mapping[str, str],
    diverged: bool = False,
) -> Iterator[Finding]:
    """Judge a model's terms: one set, or one for each mode that has components of its own.

    ``remedies`` are the model's own, by kind. ``diverged`` says that the fit was given up.
    """
    hidden, degenerate, surplus = _Named(labels), _Named(labels), _Named(labels)
    unseen, lowest_cosine = 0.0, 0.0
    for terms in all_terms:
        present = _present(terms, negligible(dtype), diverged)
        cosines = _among(present, terms.cosines)
        cancelling = _degenerate(cosines, diverged)
        degenerate.add(cancelling, terms.mode)
        lowest_cosine = min(lowest_cosine, cosines.min())

        # Degenerate components become proportional too, and are not named twice.
        adds_nothing = terms.own_parts * terms.lengths <= negligible(dtype)
        repeats = adds_nothing | (terms.own_parts < _PROPORTIONAL)
        surplus.add(~present | (repeats & ~cancelling.any()), terms.mode)

        if terms.seen is not None:
            seen, expected = terms.seen
            hides = present & (terms.loose | (seen < _LEAST_SEEN * expected))
            hidden.add(hides, terms.mode)
            unseen = max(unseen, 1 - seen.min(where=hides, initial=1.0))

    if hidden.components:
        where = (
            f"{'mostly' if unseen > 0.5 else 'partly'} in missing cells (up to {unseen:.0%} of the "
            "sum of squares), where the data do not determine the model"
        )
        text = hidden.sentence(f"lies {where}", f"lie {where}")
        yield hidden.finding("hidden", f"{text} Look for a spike in the loadings.", remedies)
    if any(terms.rotatable and len(terms.lengths) > 1 for terms in all_terms):
        text = (
            "X has only two modes, and a bilinear model of several components is not unique: any "
            "rotation of them fits as well."
        )
        yield Finding("not_determined", text, FLATTENED_SAMPLES)
    if degenerate.components:
        text = degenerate.sentence("is degenerate", "are degenerate")
        text += (
            f" They grow and cancel each other (triple cosine {lowest_cosine:.3f}), so they cannot "
            "be interpreted."
        )
        if diverged:
            text += " The fit stopped, since the loss had all but ceased to fall."
        yield degenerate.finding("degenerate", text, remedies)
    if surplus.components:
        text = surplus.sentence("is surplus", "are surplus")
        text += (
            " Such a one is zero, or could be merged with another, so its loadings are arbitrary."
        )
        yield surplus.finding("surplus", text, remedies)


def _present(terms: Terms, smallest: float, diverged: bool) -> Array:
    """Tell which terms are more than rounding."""
    present = terms.lengths > smallest
    faint = terms.lengths < _FAINT
    if faint.any():
        everything = np.ones(len(faint), dtype=bool)
        present &= ~(faint & _degenerate(_among(everything, terms.cosines), diverged))
    return present


def _among(chosen: Array, cosines: Array) -> Array:
    """Return the cosines with the other terms at right angles to all."""
    cosines = cosines * np.outer(chosen, chosen)
    np.fill_diagonal(cosines, 1.0)
    return cosines


def _degenerate(cosines: Array, diverged: bool) -> Array:
    """Tell which terms cancel each other: in pairs, or else as a larger group."""
    in_pairs = np.asarray((cosines < _DEGENERATE_PAIR).any(axis=1))
    if in_pairs.any() or cosines.min() >= 0:
        return in_pairs
    values, vectors = np.linalg.eigh(cosines)
    in_group = np.abs(vectors[:, 0]) > _IN_GROUP
    cancels = diverged or abs(np.sign(vectors[in_group, 0]).sum()) > 1
    return in_group & (cancels and values[0] < _DEGENERATE_GROUP)


class _Named:
    """The components that one finding is about."""

    def __init__(self, labels: Labels) -> None:
        self.labels = labels
        self.components: list[int] = []
        self.modes: list[int] = []

    def add(self, flags: Array, mode: int | None) -> None:
        components = np.flatnonzero(flags).tolist()
        self.components += components
        if mode is not None:
            self.modes += [mode] * len(components)

    def sentence(self, of_one: str, of_several: str) -> str:
        if self.modes:
            pairs = zip(self.components, map(self.labels.name_mode, self.modes), strict=True)
            names = list_briefly(f"{component} of {mode}" for component, mode in pairs)
            return f"These components {of_several}: {names}."
        if len(self.components) == 1:
            return f"Component {self.components[0]} {of_one}."
        return f"Components {list_briefly(self.components)} {of_several}."

    def finding(self, kind: str, text: str, remedies: Mapping[str, str]) -> Finding:
        in_figures = names_in_figures(self.components, list(map(self.labels.name_mode, self.modes)))
        return Finding(
            kind,
            text,
            remedies.get(kind, _FEWER),
            components=tuple(self.components),
            component_modes=tuple(self.modes),
            in_figures=in_figures,
        )
