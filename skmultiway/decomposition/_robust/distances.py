"""How far a sample lies from the model, and from the other samples within the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, ndtri, stdtrit
from sklearn import config_context
from sklearn.covariance import MinCovDet

from skmultiway._linalg.solves import damped
from skmultiway._utils import WARNING_FILTERS_LOCK, Array
from skmultiway.decomposition._robust import tuning
from skmultiway.decomposition._robust.cells import MAD_TO_SD, CellFit
from skmultiway.exceptions import MultiwayError


class ResidualScale(NamedTuple):
    """The residual per cell that is usual for a sample, ``level * hypot(1, size / knee)``."""

    level: float
    knee: float
    spread: float  # of the logarithm of a residual about the usual one
    quantile: float  # the number of spreads that a regular sample stays within
    cutoff: float  # for the residuals as they are, whatever the size


def loading_error(factors: Sequence[Array]) -> Array:
    """Return M, for which the errors of the loadings add ``a' M a`` variances to a sample.

    ``a`` are its scores, and ``factors`` the ``(R, levels)`` ones of the fitted samples. Without
    this, a sample far stronger than those would be blamed for their noise.
    """
    grams = [factor @ factor.T for factor in factors]
    total = np.zeros_like(grams[0])
    for mode in range(1, len(factors)):
        others = np.prod([np.ones_like(total), *grams[1:mode], *grams[mode + 1 :]], axis=0)
        total += (factors[mode].shape[1] - 1) * np.linalg.inv(damped(grams[0] * others)) * others
    return total


def _measure(fit: CellFit, patterns: Array, error: Array) -> tuple[Array, Array, Array, Array]:
    """Return each sample's sum of squares, its degrees of freedom, leverage and size."""
    n_outlying = fit.outlying.sum(axis=1)
    counted = np.maximum(n_outlying - tuning.FORGIVEN_CELLS * (n_outlying + fit.n_kept), 0.0)
    squares = fit.squares + counted * (tuning.CELL_LIMIT * fit.noise) ** 2
    freedom = np.maximum(fit.n_kept + counted - len(patterns), 1.0)
    gram = patterns @ patterns.T / patterns.shape[1]
    leverage, size = (np.abs(((fit.scores @ m) * fit.scores).sum(axis=1)) for m in (error, gram))
    return squares, freedom, leverage / patterns.shape[1], np.sqrt(size)


def plain_residuals(fit: CellFit, patterns: Array, error: Array) -> Array:
    """Return each sample's residual per cell, without regard to its size."""
    squares, freedom, leverage, _ = _measure(fit, patterns, error)
    return np.sqrt(squares / freedom / (1 + leverage))


def residual_scale(
    fit: CellFit, patterns: Array, error: Array, fitted: Array, share: float
) -> ResidualScale:
    """Learn the usual residual from the ``share`` of the samples that agree best on it.

    Noise may be constant, or grow with a sample's size, or change from one to the other at a knee.
    The ``fitted`` samples drew the loadings towards their own noise.
    """
    squares, freedom, leverage, size = _measure(fit, patterns, error)
    inflation = np.where(fitted, np.maximum(1 - leverage, 0.25), 1 + leverage)
    residual = np.sqrt(squares / freedom / inflation)
    usable = (fit.n_kept >= len(patterns)) & (size + residual > 0)
    if not usable.any():
        raise MultiwayError(
            f"No sample keeps as many regular cells as the {len(patterns)} components, so the "
            "usual residual is unknown. Use fewer components, or PARAFAC."
        )
    residual, size, n = residual[usable], size[usable], int(usable.sum())
    sizes = np.hypot(size, residual)
    least = tuning.ROUNDING * float(np.median(sizes))
    knees = np.append(np.inf, np.geomspace(sizes.min() / 10, sizes.max(), tuning.N_KNEES))
    logs = np.log(np.maximum(residual, least) / np.hypot(1, size / knees[:, None]))
    levels = np.median(logs, axis=1)
    deviations = np.abs(logs - levels[:, None])
    rank = min(int(share * n), n - 1)
    spread = np.sort(deviations, axis=1)[:, rank].min() / ndtri(0.5 + (rank + 0.5) / n / 2)
    floor = max(tuning.LEAST_SPREAD, (2 * np.median(freedom[usable])) ** -0.5)
    losses = (np.minimum(deviations / max(spread, floor), 3.0) ** 2).sum(axis=1)
    best = int(np.argmin(losses + tuning.KNEE_PRICE * np.isfinite(knees)))
    quantile = stdtrit(max(n / 2, 2), tuning.RESIDUAL_QUANTILE)
    level, spread = np.exp(levels[best]), max(spread, floor)
    # Wilson and Hilferty's root makes a sum of squares nearly normal.
    roots = np.maximum(residual, least) ** (2 / 3)
    centre = np.median(roots)
    width = max(MAD_TO_SD * np.median(np.abs(roots - centre)), 2 / 3 * floor * centre)
    cutoff = (centre + quantile * width) ** 1.5
    return ResidualScale(*map(float, (level, knees[best], spread, quantile, cutoff)))


def residual_distance(fit: CellFit, patterns: Array, error: Array, scale: ResidualScale) -> Array:
    """Return each sample's residual per cell, on the scale of the cut-off; NaN for too few cells.

    A weak sample must not fit far worse than is usual for its size. A strong one may pass the
    cut-off, but it then dominates a fit, and is held closer to what is usual for its size.
    """
    squares, freedom, leverage, size = _measure(fit, patterns, error)
    usual = np.maximum(scale.level * np.hypot(1, size / scale.knee), tuning.ROUNDING * size)
    least = max(tuning.LEAST_SPREAD, tuning.STRONG_SPREAD * scale.spread)
    chance = np.maximum(least, (2 * freedom) ** -0.5)
    narrow, wide = (usual * np.exp(scale.quantile * s) for s in (chance, scale.spread))
    limit = np.maximum(narrow, np.minimum(wide, scale.cutoff))
    distance = np.sqrt(squares / freedom / (1 + leverage)) * scale.cutoff / limit
    return np.where(fit.n_kept >= len(patterns), distance, np.nan)


def score_ellipsoid(scores: Array, share: float, seed: int) -> tuple[Array, Array, float]:
    """Return the centre of the scores, a matrix that whitens them, and the distances' cut-off.

    The minimum covariance determinant needs enough samples, not most of them in one plane (as with
    scores that are 0). Otherwise this is the plain mean and covariance.
    """
    n, centre = len(scores), scores.mean(axis=0)
    _, lengths, axes = np.linalg.svd(scores - centre, full_matrices=False)
    varies = lengths > tuning.ROUNDING * np.linalg.norm(scores)
    whitener, rank = axes[varies].T / lengths[varies] * np.sqrt(n - 1), int(varies.sum())
    n_support = n
    if rank and share < 1 and share * n >= 2 * (rank + 1):
        location, covariance = _robust_moments((scores - centre) @ whitener, share, seed)
        variances, directions = np.linalg.eigh(covariance)
        if variances[0] > (10 * tuning.JITTER) ** 2:
            centre = centre + location @ np.linalg.pinv(whitener)
            whitener, n_support = whitener @ directions / np.sqrt(variances), int(share * n)
    if not rank:
        return centre, whitener, np.inf
    # Hotelling's limit for a new sample.
    quantile = fdtri(rank, n_support - rank, tuning.SCORE_QUANTILE)
    factor = rank * (n_support**2 - 1) / (n_support * (n_support - rank))
    return centre, whitener, float(np.sqrt(factor * quantile))


def _robust_moments(white: Array, share: float, seed: int) -> tuple[Array, Array]:
    """Return the centre and the covariance of the ``share`` of the rows that lie closest."""
    if white.shape[1] == 1:
        # In one dimension, MinCovDet puts the centre beside a tight group, and then keeps no row.
        median = np.median(white, axis=0)
        spread = np.quantile(np.abs(white - median), share) / ndtri(0.5 + share / 2)
        return median, np.array([[spread**2]])
    # It refuses rows that coincide, so they get noise, in units of which it works.
    noisy = white / tuning.JITTER + np.random.default_rng(seed).standard_normal(white.shape)
    with WARNING_FILTERS_LOCK, config_context(assume_finite=True, skip_parameter_validation=True):
        found = MinCovDet(support_fraction=share, random_state=seed).fit(noisy)
    return found.location_ * tuning.JITTER, found.covariance_ * tuning.JITTER**2
