"""The components of multilinear partial least squares."""

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import Array, collect_findings
from skmultiway.decomposition import PARAFAC

_ROUNDING = 1e-12  # a covariance below this share of the largest possible is none


def find_weights(
    X: Array, Y: Array, shape: tuple[int, ...], size: int, noise: float
) -> list[Array]:
    """Return a ``(levels, size)`` matrix of weights for each mode of a sample of this shape.

    ``X`` holds centred, flattened samples. Each component's scores have the largest covariance with
    what the earlier ones leave of ``Y`` (Bro, 1996). ``X`` is not deflated (Bro, Smilde and de
    Jong, 2001). The weights are 0 once no covariance is left but that of rounding errors in ``X``,
    which have the length ``noise``.
    """
    weights = [np.zeros((length, size)) for length in shape]
    scores, residuals = np.zeros((len(X), size)), Y
    least = _ROUNDING * np.linalg.norm(X) * np.linalg.norm(Y)
    for r in range(size):
        covariances = residuals.T @ X
        if np.linalg.norm(covariances) <= max(least, noise * np.linalg.norm(residuals)):
            break
        vectors = _rank_one(covariances.reshape(-1, *shape))[1:]
        for matrix, vector in zip(weights, vectors, strict=True):
            matrix[:, r] = vector * column_signs(vector[:, None])
        scores[:, r] = X @ khatri_rao([matrix.T[r : r + 1] for matrix in weights])[0]
        residuals = Y - scores @ inner_coefficients(scores, Y)
    return weights


def inner_coefficients(scores: Array, Y: Array) -> Array:
    """Regress ``Y`` on the scores, however much they differ in size."""
    lengths = np.linalg.norm(scores, axis=0)
    lengths[lengths == 0] = 1.0
    return np.linalg.lstsq(scores / lengths, Y, rcond=_ROUNDING)[0] / lengths[:, None]


def _rank_one(array: Array) -> list[Array]:
    """Return the unit vectors, one per mode, whose outer product is nearest to the array."""
    long, squeezed = np.flatnonzero(np.array(array.shape) > 1), np.squeeze(array)
    if squeezed.ndim > 2:
        with collect_findings():  # they speak of data, which these covariances are not
            found = [f[:, 0] for f in PARAFAC(1, tol=1e-15).fit(squeezed).factors_]
    elif squeezed.ndim == 2:
        left, _, right = np.linalg.svd(squeezed, full_matrices=False)
        found = [left[:, 0], right[0]]
    else:
        found = [squeezed] * squeezed.ndim
    vectors = [np.ones(1)] * array.ndim
    for mode, vector in zip(long, found, strict=True):
        vectors[mode] = vector / np.linalg.norm(vector)
    return vectors
