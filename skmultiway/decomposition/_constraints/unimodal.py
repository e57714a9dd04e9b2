"""Weighted non-negative unimodal regression, in linear time (Stout, 2008)."""

import numpy as np

from skmultiway._utils import Array


def unimodal_regression(target: Array, weights: Array) -> Array:
    """Return the nearest non-negative vector that rises to one peak and then falls."""
    clipped = np.maximum(target, 0.0)
    slopes = np.diff(clipped)
    peak = int(clipped.argmax())
    if (slopes[:peak] >= 0).all() and (slopes[peak:] <= 0).all():
        return clipped
    rising, falling = _Prefixes(target, weights), _Prefixes(target[::-1], weights[::-1])
    cut = int(np.argmax(np.add(rising.gains, falling.gains[::-1])))
    return np.concatenate([rising.fit(cut), falling.fit(len(target) - cut)[::-1]])


class _Prefixes:
    """The non-negative increasing fit of every prefix, by pooling adjacent violators.

    For a prefix of each length: the last pool's ``starts`` and ``means``, and the sum of squares
    that the fit ``gains`` over zeros.
    """

    def __init__(self, target: Array, weights: Array) -> None:
        starts, means, masses, gains = [0], [-np.inf], [0.0], [0.0]
        for start, (mean, mass) in enumerate(zip(target.tolist(), weights.tolist(), strict=True)):
            while means[start] >= mean:
                pooled = mass + masses[start]
                mean = (mean * mass + means[start] * masses[start]) / pooled
                mass, start = pooled, starts[start]
            starts.append(start)
            means.append(mean)
            masses.append(mass)
            gains.append(gains[start] + mass * mean * mean if mean > 0 else 0.0)
        self.starts, self.means, self.gains = starts, means, gains

    def fit(self, length: int) -> Array:
        fitted = np.zeros(length)
        while length and self.means[length] > 0:
            fitted[self.starts[length] : length] = self.means[length]
            length = self.starts[length]
        return fitted
