"""Which files of a folder are samples, which are broken samples, and which are something else."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from skmultiway._utils import list_briefly, warn
from skmultiway.exceptions import MultiwayWarning
from skmultiway.io._bare import NoGrid
from skmultiway.io._file import Landscape, Reader
from skmultiway.io._folder import is_named_as_other, is_named_like, refuse, try_reading
from skmultiway.io._orientation import Undecided
from skmultiway.io._source import Unopened

Samples = dict[Path, dict[str, Landscape]]
Results = dict[Path, dict[str, Landscape] | ValueError]


def choose_samples(
    reader: Reader, required: dict[Path, bool], results: Results
) -> tuple[Samples, dict[Path, str]]:
    """Return the samples, and why each other file is left out. Refuse a broken sample."""
    results = _orient_alike(reader, results)
    read = {path: one for path, one in results.items() if not isinstance(one, ValueError)}
    plain = {path: one for path, one in read.items() if not is_named_as_other(path)} or read
    reasons, broken = {}, {}
    for path, result in results.items():
        if isinstance(result, ValueError):
            if required[path] or not (reason := _why_no_sample(path, result, plain)):
                broken[path] = result
            else:
                reasons[path] = reason
        elif not required[path] and (reason := _why_surplus(path, result, plain)):
            reasons[path] = reason
    if not (read or broken):  # the file with the most numbers is the likeliest to be meant
        failed = {path: one for path, one in results.items() if isinstance(one, ValueError)}
        order = sorted(failed, key=lambda path: -np.prod(getattr(failed[path], "shape", 0)))
        broken = {path: failed[path] for path in order}
    refuse(broken)
    blanks = [path.name for path in read if path.stem.endswith("BEM") and not required[path]]
    if 0 < len(blanks) < len(read):
        warn(
            f"{list_briefly(blanks, 3)} are an Aqualog's blanks, and are among the samples. To "
            "read them apart and under the same names, pass ending='SEM' or ending='BEM'.",
            MultiwayWarning,
        )
    return {path: one for path, one in read.items() if path not in reasons}, reasons


def _orient_alike(reader: Reader, results: Results) -> Results:
    """Read a file that does not show its orientation, such as a blank, like its fellows."""
    roles: dict[tuple[bytes, bytes], set[str]] = {}
    for result in results.values():
        for one in () if isinstance(result, ValueError) else result.values():
            roles.setdefault(one.margins, set()).add(one.rows)
    return results | {
        path: try_reading(replace(reader, rows=min(roles[error.margins])).read, path)
        for path, error in results.items()
        if isinstance(error, Undecided) and len(roles.get(error.margins, ())) == 1
    }


def _why_no_sample(path: Path, error: ValueError, samples: Samples) -> str | None:
    """Return what an unread file holds, unless it may be a broken sample."""
    peers = {one: samples[one] for one in samples if one.suffix.lower() == path.suffix.lower()}
    is_other = is_named_as_other(path) and not is_named_like(path, peers)
    if isinstance(error, Unopened):
        return "empty, binary or too large" if is_other or not peers else None
    if not isinstance(error, NoGrid):
        return "no readable matrix, and not named as a sample" if is_other else None
    n_rows, width = error.shape
    if n_rows > 2 and width == 2:
        return "a single spectrum"
    lengths = {n for file in peers.values() for one in file.values() for n in one.values.shape}
    is_as_wide = width > 2 and bool(lengths & {width, width - 1, width // 2})
    if not is_other and (is_named_like(path, peers) or is_as_wide):
        return None
    return "no excitation-emission matrix"


def _is_copy_of(name: str, original: str) -> bool:
    """Tell whether the names agree, but for "contour" and what follows it."""
    if "contour" not in name:
        return name == original
    before, _, after = (part.strip(" _-.") for part in name.partition("contour"))
    return re.match(rf"{re.escape(before or after)}(?![a-z\d])", original) is not None


def _why_surplus(path: Path, found: dict[str, Landscape], samples: Samples) -> str | None:
    """Return why a file that holds a grid is still no sample, if it is none."""
    own = next(iter(found.values()))
    if path in samples and not own.is_listed:
        return None
    others = {
        file: one
        for file, landscapes in samples.items()
        for one in landscapes.values()
        if file != path and (path not in samples or not one.is_listed)
    }
    alike = [one for one in others.values() if one.values.shape == own.values.shape]
    if own.is_listed or "contour" in path.stem.lower():
        stems = [file.stem.lower() for file in others if file.parent == path.parent]
        if any(_is_copy_of(path.stem.lower(), stem) for stem in stems) or any(
            np.allclose(own.values, one.values, rtol=1e-3, equal_nan=True) for one in alike
        ):
            return "a contour copy of a sample"
    if path not in samples and not alike:
        return "not named as a sample, and on other wavelengths"
    return None
