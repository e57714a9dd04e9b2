"""Interpolation over the scatter bands of emission scans."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from skmultiway._data import INFINITE_CELLS
from skmultiway._data._block import distinct_rows
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError


def interpolate_bands(X: Array, bands: Array, wavelengths: Array, mode: int, bridge: Array) -> None:
    """Fill the NaN cells of ``bands`` in place, by PCHIP along ``mode``; never extrapolate.

    In a gap that also has cells outside the bands, only the cells in ``bridge`` are filled.
    """
    if np.isinf(X).any():
        raise MultiwayError(INFINITE_CELLS)
    if not X.size:
        return
    order = np.argsort(wavelengths)
    x = wavelengths[order]
    scans, bands, bridge = (
        np.moveaxis(np.broadcast_to(array, X.shape), mode, -1)[..., order].reshape(-1, len(x))
        for array in (X, bands, bridge)
    )
    known = ~np.isnan(scans)
    # Scans with the same cells share one interpolator.
    _, group_of = distinct_rows(np.packbits(np.hstack([known, bands]), axis=1))
    for rows in np.split(np.argsort(group_of), np.cumsum(np.bincount(group_of))[:-1]):
        knots, band = known[rows[0]], bands[rows[0]]
        if knots.sum() < 2 or not band.any():
            continue
        gap = np.cumsum(knots)
        wider = np.isin(gap[band], gap[~knots & ~band])
        cells = np.ix_(rows, band)
        values = scans[np.ix_(rows, knots)].astype(np.float64)
        filled = PchipInterpolator(x[knots], values, axis=1, extrapolate=False)(x[band])
        scans[cells] = np.where(wider & ~bridge[cells], np.nan, filled)
    target = np.moveaxis(X, mode, -1)
    target[..., order] = scans.reshape(target.shape)
