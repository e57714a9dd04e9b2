"""A PARAFAC2 model as the shared checks see it, and the findings that only it can have."""

from collections.abc import Iterator

import numpy as np

from skmultiway._guards.components import Terms, own_parts, parts_outside_span
from skmultiway._linalg.products import triple_cosines
from skmultiway._utils import FLATTENED_SAMPLES, Array, Finding

_FEWEST_SAMPLES = 4  # for a unique model (Kiers, ten Berge and Bro, 1999)


def parafac2_terms(factors: list[Array], profiles: Array, seen: Array) -> list[Terms]:
    """Describe ``A``, ``H`` and ``C``, for an array with a sum of squares of 1."""
    scores, _, spectra = factors
    if len(spectra) == 1:  # any components would do
        return []
    # The profiles are so free that a component can be merged with one whose scores are
    # proportional, or be shared out among those of whose spectra its own is a mixture.
    lengths = np.linalg.norm(scores, axis=0)
    parts = own_parts(triple_cosines([spectra]), lengths)
    if len(scores) > 1:
        parts = np.minimum(parts, own_parts(triple_cosines([scores]), lengths))
    if len(spectra) >= len(lengths):
        parts = np.minimum(parts, parts_outside_span(spectra, lengths))
    terms = Terms(lengths, triple_cosines(factors), parts)
    rows = seen.any(axis=2)  # the others are no part of their slab
    if not seen[rows].all():
        squares = (profiles * scores[:, None])[rows] ** 2
        in_seen = ((seen[rows] @ spectra**2) * squares).sum(axis=0)
        terms.seen = in_seen / np.maximum(squares.sum(axis=0), 1e-300), float(seen[rows].mean())
    return [terms]


def find_too_few_levels(scores: Array, spectra: Array) -> Iterator[Finding]:
    if scores.shape[1] == 1:
        return
    if len(spectra) == 1:
        text = "The samples of X have only one mode, so PARAFAC2 fits each of them exactly."
        yield Finding("not_determined", text, FLATTENED_SAMPLES)
    elif len(scores) < _FEWEST_SAMPLES:
        text = (
            f"PARAFAC2 needs {_FEWEST_SAMPLES} samples to be unique, and X has {len(scores)}, so "
            "other components may fit as well."
        )
        yield Finding("not_determined", text, "Add samples.")
