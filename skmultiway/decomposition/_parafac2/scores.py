"""The scores of slabs, with their signs, under given spectra and cross products.

Scores are ``(R, n_samples)``. Each slab is treated on its own, whichever others come with it.
"""

import numpy as np

from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._parafac2 import tuning
from skmultiway.decomposition._parafac2.problem import rotations, triangles


def discord(scores: Array) -> Array:
    """Return the squares of each sample's scores that go against its other ones."""
    return ((scores**2).sum(axis=0) - np.abs((scores * np.abs(scores)).sum(axis=0))) / 2


def is_better(loss: Array, scores: Array, old_loss: Array, old_scores: Array) -> Array:
    """Tell where a change of signs pays for the discord that it adds, or the reverse."""
    price = tuning.DISCORD_PRICE * (discord(scores) - discord(old_scores))
    most = tuning.DECISIVE_GAIN * np.maximum(loss, old_loss)
    return old_loss - loss > np.clip(price, -most, most) + 1e-13 * (scores**2).sum(axis=0)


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
        left = np.arange(len(slabs))
        # With two components, changing either sign comes to the same.
        flips = 1 - 2 * np.eye(size)[: 0 if self.nonnegative else size - (size < 3)]
        # Several signs may have to change at once; those of the cross products suggest which.
        agreement = (profiles.swapaxes(1, 2) @ profiles) * (self.shape @ self.shape.T)
        suggested = np.linalg.eigh(agreement * (1 - np.eye(size)))[1][:, :, -1].T
        for attempt in range(size if len(flips) else 0):
            trials = [scores[:, left] * flip[:, None] for flip in flips]
            trials += [np.copysign(scores, suggested)] * (attempt == 0 and size > 3)
            changed = np.zeros(len(left), dtype=bool)
            for trial in trials:
                new, gained = self.settle(products[left], trial, tuning.TRIAL_STEPS)
                losses = squares[left] - gained, squares[left] - gains[left]
                better = is_better(losses[0], new, losses[1], scores[:, left])
                changed |= better & (np.abs(np.sign(new * scores[:, left]).sum(axis=0)) < size)
                scores[:, left[better]], gains[left[better]] = new[:, better], gained[better]
            if not len(left := left[changed]):
                break
        scores = self.settle(products, scores, n_steps)[0]
        return scores * sample_signs(scores)
