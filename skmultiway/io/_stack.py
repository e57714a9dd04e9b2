"""Many landscapes, put on one grid of wavelengths."""

from collections import Counter
from pathlib import Path

import numpy as np

from skmultiway._utils import Array, list_briefly
from skmultiway.io._file import Landscape
from skmultiway.io._wavelengths import ROLES, SAME_WAVELENGTH, describe, same_wavelengths


def stack(landscapes: dict[Path, Landscape], align: str) -> Landscape:
    """Return the landscapes on one grid, with the samples as a new first mode."""
    emission, excitation = (
        _common_axis({path: one.axes[role] for path, one in landscapes.items()}, role, align)
        for role in ROLES
    )
    values = np.empty((len(landscapes), len(emission), len(excitation)))
    for sample, one in zip(values, landscapes.values(), strict=True):
        rows = _resample(one.values, one.emission, emission)
        sample[:] = _resample(rows.T, one.excitation, excitation).T
    return Landscape(values, emission, excitation)


def _common_axis(axes: dict[Path, Array], role: str, align: str) -> Array:
    """Start from the wavelengths that most files have, and narrow them as ``align`` allows."""
    usual_bytes = Counter(axis.tobytes() for axis in axes.values()).most_common(1)[0][0]
    example = next(path for path, axis in axes.items() if axis.tobytes() == usual_bytes)
    common = usual = axes[example]
    odd = [path for path, axis in axes.items() if not same_wavelengths(axis, usual)]
    for path in odd:
        axis = axes[path]
        contrast = f"{path} has {role} {describe(axis)}, but {example} has {describe(usual)}"
        if align == "exact":
            if describe(axis) == describe(usual):
                level = np.abs(axis - usual).argmax()
                contrast += f", with {usual[level]:g} for {axis[level]:g} nm"
            others = f" These differ too: {list_briefly(odd[1:])}." if odd[1:] else ""
            raise ValueError(
                f"{contrast}.{others} Pass align='cut' to keep the wavelengths that all files "
                "share, or align='interpolate'."
            )
        if align == "cut":
            common = common[np.abs(axis[_nearest(axis, common)] - common) <= SAME_WAVELENGTH]
        else:
            common = common[np.abs(common.clip(axis[0], axis[-1]) - common) <= SAME_WAVELENGTH]
        if len(common) < min(2, len(usual)):
            remedy = "Try align='interpolate'" if align == "cut" else "Read that file separately"
            raise ValueError(f"{contrast}, so the files share too little {role}. {remedy}.")
    return common


def _nearest(axis: Array, wavelengths: Array) -> Array:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, wavelengths)


def _resample(values: Array, axis: Array, target: Array) -> Array:
    """Interpolate rows linearly. A measured row is copied, so no missing neighbour spoils it."""
    nearest = _nearest(axis, target)
    result = values[nearest]
    between = np.abs(axis[nearest] - target) > SAME_WAVELENGTH
    if between.any():
        above = np.searchsorted(axis, target[between])
        share = ((target[between] - axis[above - 1]) / (axis[above] - axis[above - 1]))[:, None]
        result[between] = (1 - share) * values[above - 1] + share * values[above]
    return result
