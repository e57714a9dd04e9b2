"""Many files: finding them, naming their samples, and putting them on one grid."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skmultiway._utils import Array, list_briefly
from skmultiway.io._file import Landscape
from skmultiway.io._source import check_path, natural_key
from skmultiway.io._wavelengths import ROLES, SAME_WAVELENGTH, describe, same_wavelengths

_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".xls", ".xlsx", ".xlsm"}
_LITTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


def list_files(paths: Any) -> dict[Path, bool]:
    """Return the files in order, each with whether it must hold a grid."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    entries = [check_path(entry, "Each of paths") for entry in (paths if several else [paths])]
    if not isinstance(paths, Sequence | np.ndarray):  # a set, or Path.glob(), has no fixed order
        entries.sort(key=lambda path: natural_key(str(path)))
    if not entries:
        raise ValueError("paths is empty. Pass files, a folder, or a pattern such as 'run/*.csv'.")
    files = [file for entry in entries for file in _expand(entry)]
    (file, count), *_ = Counter(os.path.abspath(path) for path, _ in files).most_common(1)
    if count > 1:
        raise ValueError(f"paths names {file} more than once. List each file once.")
    return dict(files)


def _expand(entry: Path) -> list[tuple[Path, bool]]:
    if entry.is_file():
        return [(entry, True)]
    is_folder = entry.is_dir()
    matches = entry.iterdir() if is_folder else map(Path, glob.glob(str(entry), recursive=True))
    files = [path for path in matches if path.is_file() and not _LITTER.fullmatch(path.name)]
    if not files:
        raise FileNotFoundError(
            f"{'There is no file in' if is_folder else 'No file matches'} {entry}. Check the path; "
            "a pattern such as 'run/**/*.csv' searches subfolders too."
        )
    files.sort(key=lambda path: natural_key(str(path)))
    return [(path, not is_folder or path.suffix.lower() in _DATA_SUFFIXES) for path in files]


def name_samples(paths: Sequence[Path]) -> list[str]:
    """Return the files' stems or, if those repeat, as much of their paths as tells them apart."""
    if len({path.stem for path in paths}) == len(paths):
        return [path.stem for path in paths]
    whole = [Path(os.path.abspath(path)) for path in paths]
    common = os.path.commonpath([path.parent for path in whole])
    relative = [path.relative_to(common) for path in whole]
    names = [path.with_suffix("").as_posix() for path in relative]
    return names if len(set(names)) == len(names) else [path.as_posix() for path in relative]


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
