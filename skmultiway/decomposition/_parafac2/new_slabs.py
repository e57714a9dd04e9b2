"""The scores and profiles of slabs, under the spectra and the cross products of a fit."""

from typing import NamedTuple

import numpy as np

from skmultiway._utils import Array, limit_blas_threads
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac.tuning import SMALL_ARRAY
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.fit import own_profiles, split_holes
from skmultiway.decomposition._parafac2.missing import fill
from skmultiway.decomposition._parafac2.nonnegative import bound_profiles
from skmultiway.decomposition._parafac2.problem import rotations
from skmultiway.decomposition._parafac2.scores import Scorer


class SlabFit(NamedTuple):
    """Scores and profiles are NaN for a slab that has fewer rows than components."""

    scores: Array  # (n_samples, R)
    profiles: Array  # (n_samples, J, R)
    unsettled: Array  # whether a slab's iteration was far from its end at the last step


def fit_slabs(X: Array, shape: Array, spectra: Array, conditions: ParafacConditions) -> SlabFit:
    """Fit ``(n_samples, J, K)`` with NaN, given ``H.T`` and ``C.T``, which may have NaN too."""
    size, known = len(shape), ~np.isnan(spectra[0])
    scores = np.full((len(X), size), np.nan)
    profiles = np.full((*X.shape[:2], size), np.nan)
    unsettled = np.zeros(len(X), dtype=bool)
    X = X[:, :, known]
    usable = (~np.isnan(X)).any(axis=2).sum(axis=1) >= size
    if usable.any():
        # Each slab is fitted in its own units, so that none depends on the others.
        X = X[usable]
        units = np.fmax.reduce(np.abs(X), axis=(1, 2), keepdims=True)
        X /= np.where(units > 0, units, 1.0)
        with limit_blas_threads(X.size <= SMALL_ARRAY):
            fit = _fit(X, shape, spectra[:, known], conditions)
        with np.errstate(over="ignore"):
            scores[usable] = fit.scores * units[:, 0]
        profiles[usable], unsettled[usable] = fit.profiles, fit.unsettled
    return SlabFit(scores, profiles, unsettled)


def _fit(X: Array, shape: Array, spectra: Array, conditions: ParafacConditions) -> SlabFit:
    slabs, present, holes = split_holes(X)
    if holes is not None:
        slabs = fill(slabs, holes, spectra)
    scorer = Scorer(shape, spectra, conditions.per_mode[0].nonnegative)
    scores = scorer.search(slabs, np.einsum("ijk,ijk->i", slabs, slabs), tuning.MOST_STEPS)
    if holes is not None:
        _impute(slabs, holes, scores, scorer)

    # One more step shows which slabs have not come to rest.
    further = scorer.settle(slabs @ spectra.T, scores, 1)[0]
    unsettled = np.abs(further - scores).max(axis=0) > tuning.UNSETTLED * np.abs(scores).max(axis=0)

    factors = [scores, shape, spectra]
    profiles = own_profiles(slabs, present, factors)
    if conditions.per_mode[1].nonnegative:
        found = bound_profiles(
            slabs, holes, factors, profiles, conditions, tuning.MOST_BOUND_STEPS, learn=False
        )
        scores, profiles, unsettled = found.factors[0], found.profiles, found.unsettled
    profiles[~present] = np.nan
    return SlabFit(scores.T, profiles, unsettled)


def _impute(slabs: Array, holes: Array, scores: Array, scorer: Scorer) -> None:
    """Fill the holes from the model and fit the scores in turn, both in place."""
    shape, spectra = scorer.shape, scorer.spectra
    left = np.flatnonzero(holes.any(axis=(1, 2)))
    for _ in range(tuning.MOST_STEPS):
        old, products = scores[:, left], slabs[left] @ spectra.T
        rotated = rotations(products, old, shape)
        scores[:, left] = new = scorer.solve(products, rotated, old)[0]
        model = rotated @ (shape.T * new.T[:, None]) @ spectra
        change = np.where(holes[left], model - slabs[left], 0.0)
        slabs[left] += change
        moved = np.maximum(np.abs(change).max(axis=(1, 2)), np.abs(new - old).max(axis=0))
        left = left[moved > tuning.SETTLED * np.abs(new).max(axis=0)]
        if not len(left):
            return
