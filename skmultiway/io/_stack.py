"""Many landscapes, put on one grid of wavelengths."""

from collections import Counter

import numpy as np

from skmultiway._data._grids import ROLES, covers, describe, has_levels, resample, same_wavelengths
from skmultiway._utils import Array, list_briefly, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning
from skmultiway.io._file import Landscape

_MOST_KEPT = 0.75  # of the wavelengths in the common range; a cut that keeps fewer is reported
_FEW_KEPT = 0.5  # of all the wavelengths


def stack(landscapes: dict[str, Landscape], align: str) -> Landscape:
    """Return the landscapes on one grid, with the samples as a new first mode."""
    emission, excitation = (
        _common_axis({path: one.axes[role] for path, one in landscapes.items()}, role, align)
        for role in ROLES
    )
    values = np.empty((len(landscapes), len(emission), len(excitation)))
    for sample, one in zip(values, landscapes.values(), strict=True):
        rows = resample(one.values, one.emission, emission, 0)
        sample[:] = resample(rows, one.excitation, excitation)
    return Landscape(values, emission, excitation)


def _common_axis(axes: dict[str, Array], role: str, align: str) -> Array:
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
            raise MultiwayError(
                f"{contrast}.{others} Pass align='interpolate', or align='cut' to keep only the "
                "wavelengths that all files share."
            )
        common = common[(has_levels if align == "cut" else covers)(axis, common)]
        if len(common) < min(2, len(usual)):
            remedy = "Try align='interpolate'" if align == "cut" else "Read that file separately"
            raise MultiwayError(f"{contrast}, so the files share too little {role}. {remedy}.")
    covered = np.all([covers(axis, usual) for axis in axes.values()], axis=0)
    if len(common) < _MOST_KEPT * covered.sum():
        warn(
            f"align='cut' keeps only {len(common)} of {len(usual)} {role} wavelengths, since the "
            f"grids of {example} and {list_briefly(odd)} seldom coincide. Pass "
            f"align='interpolate' to keep {covered.sum()}.",
            MultiwayWarning,
        )
    elif len(common) < _FEW_KEPT * len(usual):
        warn(
            f"Only {len(common)} of {len(usual)} {role} wavelengths are in the range of all files. "
            f"Check {list_briefly(odd)}, or read them separately.",
            MultiwayWarning,
        )
    return common
