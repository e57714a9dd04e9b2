"""PARAFAC components that should not be interpreted."""

import math
from collections.abc import Iterator

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._sources import without_repeats
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, list_briefly, names_in_figures
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac.equations import observed_squares, residual_squares
from skmultiway.decomposition._soundness import is_hidden
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning

_DEGENERATE_PAIR = -0.85  # a triple cosine
_DEGENERATE_GROUP = 0.02  # what is left of the sum of squares when the group is added up
_NEGLIGIBLE = 1e-7  # a component's size, relative to the array's
_FAINT = 1e-3
_PROPORTIONAL = 1 - 1e-10
_IGNORED = 1e-4  # a cell's weight, relative to the mean
_OUTLYING = 10  # the mean squared residual of such cells, relative to that of the others


def component_troubles(
    factors: list[Array],
    observed: Observed,
    conditions: ParafacConditions,
    diverged: bool,
    loose: Array | None,
) -> Iterator[Warning]:
    """Yield the troubles of conventional factors without NaN, in the blocks' units.

    ``loose`` flags the components that a slight weight on the missing cells would change. It is
    None where missing cells need no comment.
    """
    scores, sizes = unit_columns(factors[0])
    cosines = np.array([unit.T @ unit for unit in (scores, *factors[1:])])
    shares = sizes / math.sqrt(observed.sum_of_squares / observed.mean_weight)
    present = shares > _NEGLIGIBLE
    if shares.min() < _FAINT:  # rounding lets a surplus component grow a little, against another
        members = _degenerate(cosines.prod(axis=0), diverged)
        present[members] &= shares[members] > _FAINT
    if loose is not None:
        seen = observed_squares(observed, [factor.T for factor in factors], weighted=False)
        hidden = np.flatnonzero(present & (loose | is_hidden(observed, seen, sizes**2)))
        if len(hidden):
            unseen = 1 - (seen[hidden] / sizes[hidden] ** 2).min()
            yield MissingDataWarning(
                f"Component {list_briefly(hidden)} lies {'mostly' if unseen > 0.5 else 'partly'} "
                f"in missing cells ({unseen:.0%} of its sum of squares), where the data do not "
                "determine it; look for a spike in its loadings. Use fewer components, a larger "
                "missing_weight or alpha in PARAFAC, or fewer missing cells, as with "
                f"ScatterMasker(below='zero') or fill='interpolate'. {names_in_figures(hidden)}"
            )
    cosines *= np.outer(present, present) | np.eye(len(sizes), dtype=bool)
    np.fill_diagonal(cosines[0], 1.0)
    bilinear = sum(length > 1 for length in observed.shape) <= 2
    has_axes = conditions.n_known == len(sizes) or set(conditions.names) == {"orthogonal"}
    if bilinear and len(sizes) > 1 and not has_axes:
        yield UniquenessWarning(
            f"X of shape {observed.shape} has only two modes, and a bilinear model of several "
            "components is not unique: any rotation of them fits as well. If each row is a "
            "flattened sample, pass sample_shape=(J, K)."
        )
    triple = cosines.prod(axis=0)
    if len(members := _degenerate(triple, diverged)):
        stopped = " The fit stopped, since the loss had all but ceased to fall." if diverged else ""
        yield DegeneracyWarning(
            f"Components {list_briefly(members)} are degenerate: they grow and cancel each other "
            f"(triple cosine {triple.min():.3f}), so they cannot be interpreted.{stopped} Use "
            "fewer components, constraints='nonnegative', an 'orthogonal' mode, alpha, or Tucker3."
            f" {names_in_figures(members)}"
        )
    # Two components that are proportional in all modes but one add up to a single one.
    twins = (np.abs(cosines) > _PROPORTIONAL).sum(axis=0) >= len(cosines) - 1
    merges = ~present if len(members) else ~present | (twins.argmax(axis=1) < np.arange(len(sizes)))
    if len(surplus := np.flatnonzero(merges)):
        yield UniquenessWarning(
            f"Component {list_briefly(surplus)} is surplus: it is zero, or could be "
            "merged with another, so its loadings are arbitrary. Use fewer components, or looser "
            f"constraints. {names_in_figures(surplus)}"
        )


def ignores_outliers(observed: Observed, rows: list[Array]) -> bool:
    """Tell whether cells of next to no weight lie far from the model of ``(R, levels)`` factors."""
    if observed.raw_weights is None:
        return False
    low = without_repeats(observed.raw_weights) < _IGNORED * observed.mean_weight
    if not low.any():
        return False
    ignored = Observed.from_array(observed.raw, np.broadcast_to(low * 1.0, observed.shape))
    unfitted = [counts < len(rows[0]) for counts in observed.level_counts]  # transform skips them
    factors = [row * ~levels for row, levels in zip(rows, unfitted, strict=True)]
    ratio = observed.scale / ignored.scale
    far = residual_squares(ignored, [factors[0] * ratio, *factors[1:]])
    far -= ignored.squares_in_levels(unfitted) + _NEGLIGIBLE * ignored.sum_of_squares
    near = residual_squares(observed, rows) / observed.mean_weight * ratio * ratio
    share = ignored.level_counts[0].sum() / observed.level_counts[0].sum()
    return bool(far > near * max(_OUTLYING * share, _FAINT))


def _degenerate(cosines: Array, diverged: bool) -> Array:
    """Return the components that cancel each other, given their triple cosines."""
    members = np.flatnonzero((cosines < _DEGENERATE_PAIR).any(axis=1))
    if len(members) or cosines.min() >= 0:
        return members
    values, vectors = np.linalg.eigh(cosines)
    group = np.flatnonzero(np.abs(vectors[:, 0]) > 0.2)
    cancels = diverged or abs(np.sign(vectors[group, 0]).sum()) > 1
    return group if cancels and values[0] < _DEGENERATE_GROUP else members
