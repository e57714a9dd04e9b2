"""Absorbance per centimetre, and the inner-filter effect that it causes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import CubicSpline

from skmultiway._data._grids import ROLES, covers
from skmultiway._utils import Array, check_number, is_sequence, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning
from skmultiway.fluorescence._labelled import name_samples

if TYPE_CHECKING:
    from xarray import DataArray

_MOST_ABSORBANCE = 1.5  # per cm, at excitation and emission together (Kothawala et al., 2013)


def check_positive(value: Any, name: str) -> float:
    if check_number(value, name) == 0:
        raise MultiwayError(f"{name} must be above 0; got {value!r}.")
    return float(value)


def per_centimetre(
    absorbance: DataArray, path_length: Any, baseline: Any, named: DataArray
) -> Array:
    """Return (sample, wavelength) less the baseline; ``named`` names the samples in a message."""
    values, axis = np.atleast_2d(absorbance.values), absorbance["wavelength"].values
    if np.isinf(values).any():
        which = name_samples(named, np.isinf(values).any(axis=1))
        raise MultiwayError(f"The absorbance of {which} is infinite in places. Set those to NaN.")
    if baseline is not None:
        if not (is_sequence(baseline) and len(baseline) == 2):
            raise MultiwayError(f"baseline must be a range in nm, as (680, 700); got {baseline!r}.")
        low, high = sorted(check_number(end, "baseline") for end in baseline)
        part = values[:, (axis >= low) & (axis <= high)]
        if (lacks := np.isnan(part).all(axis=1)).any():
            raise MultiwayError(
                f"The absorbance of {name_samples(named, lacks)} has no value from {low:g} to "
                f"{high:g} nm. Choose another baseline, or None."
            )
        values = values - np.nanmean(part, axis=1, keepdims=True)
    return values / check_positive(path_length, "path_length")


def spline(axis: Array, spectra: Array, wavelengths: Array) -> Array:
    """Interpolate each row through the values that it has, with NaN beyond them."""
    result = np.full((len(spectra), len(wavelengths)), np.nan)
    for row, spectrum in zip(result, spectra, strict=True):
        if (known := ~np.isnan(spectrum)).sum() > 1:
            inside = covers(axis[known], wavelengths)
            row[inside] = CubicSpline(axis[known], spectrum[known])(wavelengths[inside])
    return result


def inner_filter(X: DataArray, axis: Array, spectra: Array, pad: bool) -> dict[str, Array]:
    """Return the factors, (sample, wavelength), by which to multiply along each mode of ``X``."""
    found = {}
    ends = np.where(np.isnan(spectra), 0, axis).max(axis=1, keepdims=True)
    for role in ROLES:
        wavelengths = X[role].values.astype(float)
        values = spline(axis, spectra, wavelengths)
        if pad:
            values[np.isnan(values) & (wavelengths > ends) & (ends > 0)] = 0
        if (lacks := np.isnan(values)).any():
            absent = wavelengths[lacks.any(axis=0)]
            raise MultiwayError(
                f"The absorbance of {name_samples(X, lacks.any(axis=1))} does not cover {role} "
                f"{absent.min():g} to {absent.max():g} nm in full. Cut X to the range of the "
                f"absorbance with X.sel({role}=slice(...)) or, if nothing absorbs beyond its long "
                "end, pass pad_absorbance=True."
            )
        found[role] = values
    total = sum(values.max(axis=1) for values in found.values())
    if np.any(too_high := total > _MOST_ABSORBANCE):
        warn(
            f"The absorbance of {name_samples(X, too_high)} is too high for the inner-filter "
            f"correction to be reliable: up to {np.max(total):.3g} per cm at excitation and "
            f"emission together, where the limit is {_MOST_ABSORBANCE}. Check path_length; then "
            "cut off the shortest wavelengths, or dilute and measure again.",
            MultiwayWarning,
        )
    return {role: 10 ** (values / 2) for role, values in found.items()}
