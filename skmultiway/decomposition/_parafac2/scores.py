"""The scores of slabs, with their signs, under given spectra and cross products.

Scores are ``(R, n_samples)``. Each slab is treated on its own, whichever others come with it.
"""

from typing import Any

import numpy as np

from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.problem import rotations, triangles

_ROUNDING = 1e-13  # of a slab's sum of squares


def discord(scores: Array) -> Array:
    """Return the squares of each sample's scores that go against its other ones."""
    return ((scores**2).sum(axis=0) - np.abs((scores * np.abs(scores)).sum(axis=0))) / 2


def merit(loss: Any, old_loss: Any, added_discord: Any) -> Any:
    """Return what a change of signs gains, less the price of the discord that it adds."""
    most = tuning.DECISIVE_GAIN * np.maximum(loss, old_loss)
    return old_loss - loss - np.clip(tuning.DISCORD_PRICE * added_discord, -most, most)


def same_signs(scores: Array, others: Array) -> Array:
    """Tell for each sample whether the signs agree, but for that of the whole slab."""
    products = scores * others
    return (products.min(axis=0) >= 0) | (products.max(axis=0) <= 0)


def sample_signs(scores: Array) -> Array:
    """Return the signs that make each sample's larger scores positive."""
    return np.where((scores * np.abs(scores)).sum(axis=0) < 0, -1.0, 1.0)


class Scorer:
    """Regresses slabs on the rows of ``H.T`` and ``C.T``, rotating ``P`` as it goes."""

    def __init__(self, shape: Array, spectra: Array, nonnegative: bool) -> None:
        self.shape, self.spectra, self.nonnegative = shape, spectra, nonnegative
        self.gram = (shape @ shape.T) * (spectra @ spectra.T)

    def solve(self, products: Array, rotated: Array, scores: Array) -> tuple[Array, Array]:
        """Return the best scores for this ``P``, and the sum of squares that each slab loses."""
        rhs = np.einsum("ijr,ijr->ri", rotated @ self.shape.T, products)
        scores = (solve_nonnegative if self.nonnegative else solve_free)(self.gram, rhs, scores)
        return scores, (scores * (2 * rhs - self.gram @ scores)).sum(axis=0)

    def settle(self, products: Array, scores: Array, n_steps: int) -> tuple[Array, Array]:
        """Alternate ``P`` and the scores, for each slab until they no longer change."""
        scores, gains, left = scores.copy(), np.zeros(len(products)), np.arange(len(products))
        for _ in range(n_steps):
            old, some = scores[:, left], products[left]
            new, gains[left] = self.solve(some, rotations(some, old, self.shape), old)
            scores[:, left] = new
            left = left[np.abs(new - old).max(axis=0) > tuning.SETTLED * np.abs(new).max(axis=0)]
            if not len(left):
                break
        return scores, gains

    def search(self, slabs: Array, squares: Array, n_steps: int) -> Array:
        """Return the scores of slabs with these sums of squares, trying each one's other sign."""
        size, products = len(self.gram), triangles(slabs @ self.spectra.T)
        profiles = products @ np.linalg.pinv(self.spectra @ self.spectra.T, 1e-12, hermitian=True)
        scores = np.linalg.norm(profiles, axis=1).T
        scores, gains = self.settle(products, scores, tuning.TRIAL_STEPS)
        losses = squares - gains
        least = squares - np.einsum("ijr,ijr->i", profiles, products)  # with quite free profiles
        # Several signs may have to change at once; those of the cross products suggest which.
        agreement = (profiles.swapaxes(1, 2) @ profiles) * (self.shape @ self.shape.T)
        suggested = np.linalg.eigh(agreement * (1 - np.eye(size)))[1][:, :, -1].T
        flips, left = 1 - 2 * np.eye(size)[:, :, None], np.arange(len(slabs))
        for _ in range(0 if self.nonnegative or size == 1 else size):
            old = scores[:, left]
            trials = np.hstack([*(old * flips), np.copysign(old, suggested[:, left])])
            which = np.tile(left, size + 1)
            before = discord(scores)
            hopeful = merit(least[which], losses[which], discord(trials) - before[which]) > 0
            hopeful &= ~same_signs(trials, scores[:, which])
            which = which[hopeful]
            if not len(which):
                break
            new, gains = self.settle(products[which], trials[:, hopeful], tuning.TRIAL_STEPS)
            merits = merit(squares[which] - gains, losses[which], discord(new) - before[which])
            order = np.argsort(-merits, kind="stable")
            best = order[np.unique(which[order], return_index=True)[1]]
            best = best[
                (merits > _ROUNDING * squares[which])[best]
                & ~same_signs(new, scores[:, which])[best]
            ]
            left = which[best]
            scores[:, left], losses[left] = new[:, best], squares[left] - gains[best]
        scores = self.settle(products, scores, n_steps)[0]
        return scores * sample_signs(scores)
