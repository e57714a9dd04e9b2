"""Warnings about PARAFAC components that should not be interpreted."""

import math

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, list_briefly, warn
from skmultiway.decomposition._parafac.conditions import Conditions
from skmultiway.decomposition._parafac.constraints import Fixed, Orthogonal
from skmultiway.decomposition._parafac.equations import observed_squares
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning

_DEGENERATE_PAIR = -0.85  # a triple cosine
_DEGENERATE_GROUP = 0.02  # what is left of the sum of squares when the group is added up
_NEGLIGIBLE = 1e-7  # a component's size, relative to the array's
_HARDLY = 0.2  # a true spectrum can have 70% of its squares in the scatter region
_PROPORTIONAL = 1 - 1e-10


def warn_if_unsound(
    factors: list[Array],
    observed: Observed,
    conditions: Conditions,
    diverged: bool = False,
    subset: bool = False,
    loose: Array | bool = False,
) -> None:
    """Look at conventional factors, in the blocks' units, and warn of each kind of fault.

    ``loose`` flags the components that a slight weight on the missing cells would change.
    """
    if not observed.complete:
        factors = [np.nan_to_num(factor) for factor in factors]
    scores, sizes = unit_columns(factors[0])
    weight = 1.0 if observed.raw_weights is None else observed.raw_weights.max()
    present = sizes > _NEGLIGIBLE * math.sqrt(observed.sum_of_squares / weight)
    if not (observed.complete or subset):  # a splitter hides cells on purpose
        _warn_hidden(factors, sizes, present, observed, loose)
    cosines = np.array([unit.T @ unit for unit in (scores, *factors[1:])])
    cosines *= np.outer(present, present) | np.eye(len(sizes), dtype=bool)
    cosines[0][np.diag_indices(len(sizes))] = 1.0
    bilinear = sum(length > 1 for length in observed.shape) <= 2
    if bilinear and len(sizes) > 1 and not _has_unique_axes(conditions, len(sizes)):
        warn(
            f"X of shape {observed.shape} has only two modes, and a bilinear model of several "
            "components is not unique: any rotation of them fits as well. If each row is a "
            "flattened sample, pass sample_shape=(J, K).",
            UniquenessWarning,
        )
    degenerate = _warn_degenerate(cosines.prod(axis=0), diverged)
    _warn_surplus(cosines, present, look_at_pairs=not degenerate)


def _has_unique_axes(conditions: Conditions, n_components: int) -> bool:
    per_mode = conditions.per_mode
    known = any(isinstance(c, Fixed) and len(c.rows) == n_components for c in per_mode)
    return known or all(isinstance(c, Orthogonal) for c in per_mode)


def _warn_degenerate(cosines: Array, diverged: bool) -> bool:
    members = np.flatnonzero((cosines < _DEGENERATE_PAIR).any(axis=1))
    if not len(members) and cosines.min() < 0:
        values, vectors = np.linalg.eigh(cosines)
        group = np.flatnonzero(np.abs(vectors[:, 0]) > 0.2)
        cancels = values[0] < _DEGENERATE_GROUP and abs(np.sign(vectors[group, 0]).sum()) > 1
        members = group if cancels or (diverged and values[0] < _DEGENERATE_GROUP) else members
    if len(members):
        stopped = " The fit stopped, since the loss had all but ceased to fall." if diverged else ""
        warn(
            f"Components {list_briefly(members)} are degenerate: they grow and cancel each other "
            f"(triple cosine {cosines.min():.3f}), so they cannot be interpreted.{stopped} "
            "Use fewer components, constraints='nonnegative', an 'orthogonal' mode, or Tucker3.",
            DegeneracyWarning,
        )
    return bool(len(members))


def _warn_surplus(cosines: Array, present: Array, look_at_pairs: bool) -> None:
    # Two components that are proportional in all modes but one add up to a single one.
    twins = (np.abs(cosines) > _PROPORTIONAL).sum(axis=0) >= len(cosines) - 1
    surplus = np.flatnonzero(~present | (look_at_pairs & np.tril(twins, -1).any(axis=1)))
    if len(surplus):
        warn(
            f"Component {list_briefly(surplus)} is surplus: it is zero, or could be merged with "
            "another, so its loadings are arbitrary. Use fewer components, or looser constraints.",
            UniquenessWarning,
        )


def least_seen_share(observed: Observed) -> float:
    """Return the share of a component's squares that must lie in observed cells."""
    counts = observed.level_counts
    usual = counts[0].sum() / math.prod(int(np.count_nonzero(n)) for n in counts)
    return min(0.5, 0.6 * usual)


def _warn_hidden(
    factors: list[Array], sizes: Array, present: Array, observed: Observed, loose: Array | bool
) -> None:
    """Name the components that are loose, or of which next to nothing was observed."""
    seen = observed_squares(observed, [factor.T for factor in factors], weighted=False)
    shares = seen / np.where(present, sizes**2, 1.0)
    hidden = np.flatnonzero(present & (loose | (shares < _HARDLY * least_seen_share(observed))))
    if len(hidden):
        unseen = 1 - shares[hidden].min()
        warn(
            f"Component {list_briefly(hidden)} lies {'mostly' if unseen > 0.5 else 'partly'} in "
            f"missing cells ({unseen:.0%} of its sum of squares), where the data do not determine "
            "it; look for a spike in its loadings. Use fewer components, a larger missing_weight "
            "or alpha in PARAFAC, or fewer missing cells, as with ScatterMasker(below='zero') or "
            "fill='interpolate'.",
            MissingDataWarning,
        )
