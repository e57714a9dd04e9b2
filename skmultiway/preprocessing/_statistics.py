"""Means across modes and scales within modes, from the observed cells.

Both are dicts from a mode to an array that broadcasts to the data. NaN marks a value that is not
known: each function estimates those that its cells determine, and keeps the others.
"""

from collections.abc import Iterable

import numpy as np

from skmultiway._utils import Array, Finding, warn_of

Statistics = dict[int, Array]

_MAX_SWEEPS = 1000
_TOLERANCE = 1e-14
_ROUNDING = 1e-12  # what centring may leave of a constant slab, relative to its cells
_GOOD_ENOUGH = 1e-3
_HARMLESS = 1e-5  # the size that a rounding error may have among scaled cells
_MOST_GROWTH = 10.0  # of a larger rounding error, after the first sweep


def unknown_means(shape: tuple[int, ...], modes: Iterable[int]) -> Statistics:
    return {mode: np.full((*shape[:mode], 1, *shape[mode + 1 :]), np.nan) for mode in modes}


def unknown_scales(shape: tuple[int, ...], modes: Iterable[int]) -> Statistics:
    return {
        mode: np.full([n if axis == mode else 1 for axis, n in enumerate(shape)], np.nan)
        for mode in modes
    }


def subtract(X: Array, means: Statistics) -> Array:
    """Return a centred float64 copy."""
    centred = np.array(X, dtype=np.float64, order="C")
    for mean in means.values():
        centred -= mean
    return centred


def complete_means(X: Array, known: Statistics) -> Statistics:
    """Estimate the unknown means by least squares.

    With missing cells, centring across one mode disturbs the others, so the sweeps repeat.
    """
    seen = ~np.isnan(X)
    counts = {mode: seen.sum(axis=mode, keepdims=True) for mode in known}
    free = {mode: np.isnan(mean) & (counts[mode] > 0) for mode, mean in known.items()}
    means = {mode: np.where(free[mode], 0.0, mean) for mode, mean in known.items()}
    modes = [mode for mode in known if free[mode].any()]
    if not modes:
        return means
    residuals = subtract(X, means)
    residuals[~seen] = 0.0
    size = np.abs(residuals).max()
    # Even one mode takes a second sweep, which removes the rounding error of the first.
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for mode in modes:
            step = free[mode] * residuals.sum(axis=mode, keepdims=True) / counts[mode].clip(1)
            np.subtract(residuals, step, out=residuals, where=seen)
            means[mode] += step
            largest = max(largest, np.abs(step).max())
        if largest <= _TOLERANCE * size:
            return means
    if largest > _GOOD_ENOUGH * np.abs(residuals).max():
        _warn_unsettled("Centring across", modes)
    return means


def complete_scales(X: Array, centred: Array, known: Statistics) -> Statistics:
    """Estimate the unknown scales, so that each slab has a root mean square of 1.

    A constant slab takes the largest scale of its mode, so that its rounding errors stay
    negligible in any units.
    """
    if not any(np.isnan(scale).any() for scale in known.values()):
        return dict(known)
    first = min(known)
    unit = float(np.nanmax(np.abs(X), initial=0.0)) or 1.0
    # The modes that are not scaled are summed out, so the sweeps work on small tables.
    rest = tuple(axis for axis in range(X.ndim) if axis not in known)
    counts = (~np.isnan(centred)).sum(axis=rest, keepdims=True)
    squares, raw_squares = (
        np.nansum(np.divide(cells, unit, dtype=np.float64) ** 2, axis=rest, keepdims=True)
        for cells in (centred, X)
    )
    rounding = max(_ROUNDING, float(np.finfo(X.dtype).eps)) ** 2
    is_rounding = squares <= rounding * raw_squares
    free, constant, scales = {}, {}, {}
    for mode, scale in known.items():
        unknown = np.isnan(scale) & (_per_level(counts, mode) > 0)
        varies = _per_level(squares, mode) > rounding * _per_level(raw_squares, mode)
        free[mode], constant[mode] = unknown & varies, unknown & ~varies
        scales[mode] = np.where(unknown, 1.0, scale / (unit if mode == first else 1.0))
    for mode in known:
        squares = np.where(constant[mode] | np.isnan(scales[mode]), 0, squares / scales[mode] ** 2)
        counts = np.where(constant[mode], 0, counts)
    _equalize(squares, counts, scales, free, is_rounding)
    for mode, scale in scales.items():
        if constant[mode].any():
            others = scale[~constant[mode] & ~np.isnan(scale)]
            scale[constant[mode]] = others.max() if len(others) else 1.0
    return {
        mode: np.where(np.isnan(scale), scales[mode] * (unit if mode == first else 1.0), scale)
        for mode, scale in known.items()
    }


def _equalize(
    squares: Array, counts: Array, scales: Statistics, free: Statistics, is_rounding: Array
) -> None:
    """Rescale the free levels of each mode in turn, in place, until all mean squares are 1.

    A pattern of zeros that no scales can equalize drives them apart for ever. That must end before
    the entries in which centring left only rounding errors grow to count as data.
    """
    modes = [mode for mode in scales if free[mode].any()]
    allowed = None
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for mode in modes:
            mean_square = _per_level(squares, mode) / _per_level(counts, mode).clip(1)
            step = np.where(free[mode] & (mean_square > 0), mean_square, 1.0)
            squares /= step
            scales[mode] *= np.sqrt(step)
            largest = max(largest, np.abs(step - 1).max())
        if largest <= 100 * _TOLERANCE:
            return
        if any(np.nanmax(scales[mode]) > 1e100 for mode in modes):
            break
        if allowed is None:
            allowed = np.maximum(_HARMLESS**2 * counts, _MOST_GROWTH**2 * squares)
        if (is_rounding & (squares > allowed)).any():
            break
    if largest > _GOOD_ENOUGH:
        _warn_unsettled("Scaling within", modes)


def _per_level(table: Array, mode: int) -> Array:
    return table.sum(axis=tuple(axis for axis in range(table.ndim) if axis != mode), keepdims=True)


def _warn_unsettled(action: str, modes: list[int]) -> None:
    text = (
        f"{action} modes {tuple(modes)} at once did not settle, because of the pattern of missing "
        "or zero cells, so it holds for the last of them only."
    )
    warn_of([Finding("not_converged", text, "Use fewer modes.")])
