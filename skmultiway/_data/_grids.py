"""Arithmetic on axes of wavelengths."""

import numpy as np

from skmultiway._utils import Array

ROLES = ("emission", "excitation")
SAME_WAVELENGTH = 0.01  # nm; programs round one wavelength in different ways


def same_wavelengths(first: Array, second: Array) -> bool:
    return len(first) == len(second) and bool(np.abs(first - second).max() <= SAME_WAVELENGTH)


def describe(wavelengths: Array) -> str:
    return f"{wavelengths.min():g} to {wavelengths.max():g} nm in {len(wavelengths)} wavelengths"


def nearest(axis: Array, wavelengths: Array) -> Array:
    """Return the level of an ascending axis that is closest to each wavelength."""
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, wavelengths)


def has_levels(axis: Array, wavelengths: Array) -> Array:
    """Tell for each wavelength whether an ascending axis has it."""
    return np.abs(axis[nearest(axis, wavelengths)] - wavelengths) <= SAME_WAVELENGTH


def covers(axis: Array, wavelengths: Array) -> Array:
    """Tell for each wavelength whether it lies within the range of an axis."""
    return np.abs(wavelengths.clip(axis.min(), axis.max()) - wavelengths) <= SAME_WAVELENGTH


def resample(values: Array, axis: Array, target: Array, mode: int = -1) -> Array:
    """Interpolate linearly along a mode, with NaN beyond its ascending axis.

    A measured level is copied, so that no missing neighbour spoils it.
    """
    values = np.moveaxis(values, mode, -1)
    result = values[..., nearest(axis, target)].astype(np.float64)
    inside = covers(axis, target)
    result[..., ~inside] = np.nan
    between = inside & ~has_levels(axis, target)
    above = np.searchsorted(axis, target[between])
    share = (target[between] - axis[above - 1]) / (axis[above] - axis[above - 1])
    result[..., between] = (1 - share) * values[..., above - 1] + share * values[..., above]
    return np.moveaxis(result, -1, mode)
