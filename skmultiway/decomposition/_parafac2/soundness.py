"""PARAFAC2 components that should not be interpreted."""

from collections.abc import Iterator

import numpy as np

from skmultiway._linalg.products import triple_cosines
from skmultiway._utils import Array, list_briefly, names_in_figures
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning

_FEWEST_SAMPLES = 4  # for a unique model (Kiers, ten Berge and Bro, 1999)
_DEGENERATE = -0.85  # a triple cosine
_NEGLIGIBLE = 1e-6  # a component's size, relative to the array's
_PROPORTIONAL = 1 - 1e-8
_LEAST_SEEN = 0.15


def find_troubles(factors: list[Array], profiles: Array, seen: Array) -> Iterator[Warning]:
    """Yield the troubles of ``A``, ``H`` and ``C``, for an array with a sum of squares of 1."""
    scores, _, spectra = factors
    present, size = np.linalg.norm(scores, axis=0) > _NEGLIGIBLE, scores.shape[1]
    if size > 1 and len(spectra) == 1:
        yield UniquenessWarning(
            "The samples of X have only one mode, so PARAFAC2 fits each of them exactly. If each "
            "row is a flattened sample, pass sample_shape=(J, K)."
        )
        return
    if size > 1 and len(scores) < _FEWEST_SAMPLES:
        yield UniquenessWarning(
            f"PARAFAC2 needs {_FEWEST_SAMPLES} samples to be unique, and X has {len(scores)}. "
            "Other components may fit as well; add samples."
        )
    both = np.outer(present, present)
    cosines = triple_cosines(factors) * both
    if len(members := np.flatnonzero((cosines < _DEGENERATE).any(axis=1))):
        yield DegeneracyWarning(
            f"Components {list_briefly(members)} are degenerate: they grow and cancel each other "
            f"(triple cosine {cosines.min():.3f}), so they cannot be interpreted. Use fewer "
            f"components, or constraints='nonnegative'. {names_in_figures(members)}"
        )
    # The profiles are so free that proportional scores, or spectra, let two components mix.
    alike = np.maximum(*(np.abs(triple_cosines([factor])) for factor in (scores, spectra)))
    surplus = np.flatnonzero(~present | np.tril(both & (alike > _PROPORTIONAL), -1).any(axis=1))
    if len(scores) > 1 and len(surplus):
        yield UniquenessWarning(
            f"Component {list_briefly(surplus)} is surplus: it is zero, or has "
            "the scores or the spectrum of another, so its loadings are arbitrary. Use fewer "
            f"components. {names_in_figures(surplus)}"
        )
    rows = seen.any(axis=2)
    if np.count_nonzero(seen) < np.count_nonzero(rows) * len(spectra):
        squares = (profiles * scores[:, None])[rows] ** 2
        shares = ((seen[rows] @ spectra**2) * squares).sum(axis=0) / (squares.sum(axis=0) + 1e-300)
        if len(hidden := np.flatnonzero(present & (shares < _LEAST_SEEN * seen[rows].mean()))):
            yield MissingDataWarning(
                f"Component {list_briefly(hidden)} lies mostly in missing cells, where the data "
                "do not determine it. Use fewer components, or leave out the rows with few cells. "
                f"{names_in_figures(hidden)}"
            )
