"""Non-negative profiles, by alternating directions as in Roald et al. (2022).

The profiles ``P[i] @ H`` are drawn to a non-negative copy, by multipliers and by a penalty that
grows until the two agree. A profile's penalty is weighted by its squared score, as its data are.
"""

from dataclasses import dataclass

import numpy as np

from skmultiway._linalg.products import polar
from skmultiway._linalg.solves import solve_free
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.problem import nonzero


@dataclass
class Bounded:
    factors: list[Array]  # A.T, H.T and C.T
    profiles: Array  # (n_samples, J, R)
    n_iter: int
    unsettled: Array  # for each slab, whether its profiles and their copy were still apart


def bound_profiles(
    slabs: Array,
    holes: Array | None,
    factors: list[Array],
    profiles: Array,
    conditions: ParafacConditions,
    max_iter: int,
    learn: bool,
) -> Bounded:
    """Go on from a fit with free profiles. Only if ``learn`` do ``H`` and ``C`` change."""
    scores, shape, spectra = factors
    lean = np.einsum("ijr,ijr->ri", profiles, np.abs(profiles))
    if learn and conditions.per_mode[2].signed:
        signs = np.where((lean * scores * np.abs(scores)).sum(axis=1) < 0, -1.0, 1.0)[:, None]
        shape, spectra, lean = shape * signs, spectra * signs, lean * signs
        profiles = profiles * signs.T
    if conditions.per_mode[0].signed:
        signs = np.where(lean < 0, -1.0, 1.0)
        scores, profiles = scores * signs, profiles * signs.T[:, None]
    slabs = slabs if holes is None else slabs.copy()
    profiles, multipliers = profiles.copy(), np.zeros(profiles.shape)
    scores, penalty = scores.copy(), tuning.FIRST_PENALTY
    weights = np.maximum(scores**2, tuning.LEAST_WEIGHT * (scores**2).max(axis=0) + 1e-100).T
    slack = tuning.FEASIBLE[0] * np.sqrt(weights.max(axis=1, keepdims=True) / weights)
    slack = np.minimum(slack, tuning.FEASIBLE[1])
    left, n_iter = np.arange(len(slabs)), 0
    while len(left) and n_iter < max_iter:
        some = slice(None) if len(left) == len(slabs) else left
        X, a, shifted = slabs[some], nonzero(scores[:, some]), profiles[some] + multipliers[some]
        copy, dual = np.maximum(shifted, 0.0), np.minimum(shifted, 0.0)
        products, gram = X @ spectra.T, spectra @ spectra.T
        targets = products * a.T[:, None] + (copy - dual) * (penalty * weights[some, None])
        rotated = polar(targets @ shape)
        if learn:
            rhs = np.tensordot(targets, rotated, ([0, 1], [0, 1]))
            shape = solve_free(
                (a @ a.T) * gram + np.diag(penalty * weights.sum(axis=0)), rhs, shape
            )
            shape = shape / np.maximum(np.linalg.norm(shape, axis=1, keepdims=True), 1e-100)
        B, cross = rotated @ shape.T, shape @ shape.T
        a = conditions.per_mode[0].update(cross * gram, np.einsum("ijr,ijr->ri", B, products), a)
        amounts = (B * a.T[:, None]).reshape(-1, len(a))
        if learn:
            rhs = amounts.T @ X.reshape(len(amounts), -1)
            spectra = conditions.per_mode[2].update(cross * (a @ a.T), rhs, spectra)
            lengths = np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-100)
            spectra, a, amounts = spectra / lengths, a * lengths, amounts * lengths.T
        if holes is not None:
            slabs[some] = np.where(holes[some], (amounts @ spectra).reshape(X.shape), X)
        grown = min(penalty * tuning.PENALTY_GROWTH, tuning.MOST_PENALTY)
        scores[:, some], profiles[some], multipliers[some] = a, B, dual * (penalty / grown)
        apart = (np.linalg.norm(B - copy, axis=1) > slack[some]).any(axis=1)
        left = left[apart.any() & learn | apart]
        penalty, n_iter = grown, n_iter + 1
    profiles = np.maximum(profiles, 0.0)
    profiles /= np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-100)
    return Bounded([scores, shape, spectra], profiles, n_iter, np.isin(range(len(slabs)), left))
