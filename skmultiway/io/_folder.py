"""Many files: finding them, telling samples from the rest, and naming the samples."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from skmultiway._utils import list_briefly, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning
from skmultiway.io._source import OtherContent, OtherMeasurement, check_path, natural_key

T = TypeVar("T")

_LITTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE)
_WORD = r"(?:(?<![A-Za-z])(?i:{0})|(?<=[a-z])(?=[A-Z])(?i:{0}))(?![a-z])"  # also in "runLog"
_NOTES = re.compile(r"(?i:read_?me|meta_?data)|" + _WORD.format("log|notes?|info"))
_COMPANION = re.compile(r"(?i:absorb|raman|contour)|" + _WORD.format("abs|pct|uv|uv.?vis"))


def list_files(paths: Any, ending: Any = None) -> dict[Path, bool]:
    """Return the files in order, each with whether it was named, and so must be read."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    entries = [check_path(entry, "Each of paths") for entry in (paths if several else [paths])]
    if not isinstance(paths, Sequence | np.ndarray):  # a set, or Path.glob(), has no fixed order
        entries.sort(key=lambda path: natural_key(str(path)))
    if not entries:
        raise MultiwayError(
            "paths is empty. Pass files, a folder, or a pattern such as 'run/*.csv'."
        )
    files = [file for entry in entries for file in _expand(entry)]
    (file, count), *_ = Counter(os.path.abspath(path) for path, _ in files).most_common(1)
    if count > 1:
        raise MultiwayError(f"paths names {file} more than once. List each file once.")
    if ending is None:
        return dict(files)
    if not isinstance(ending, str) or not ending:
        raise MultiwayError(
            f"ending must be the end of a file's stem, such as 'SEM'; got {ending!r}."
        )
    if chosen := {path: True for path, _ in files if path.stem.endswith(ending)}:
        return chosen
    raise FileNotFoundError(
        f"No file has {ending!r} before its suffix, among "
        f"{list_briefly(path.name for path, _ in files)}. Correct ending=."
    )


def _expand(entry: Path) -> list[tuple[Path, bool]]:
    if entry.is_file():
        return [(entry, True)]
    is_folder = entry.is_dir()
    matches = entry.iterdir() if is_folder else map(Path, glob.glob(str(entry), recursive=True))
    files = [path for path in matches if path.is_file() and not _LITTER.fullmatch(path.name)]
    if is_folder and all(map(is_named_as_notes, files)):  # as with a subfolder for each day
        below = (path for path in entry.rglob("*") if path.is_file())
        files = [p for p in below if not any(map(_LITTER.fullmatch, p.relative_to(entry).parts))]
    if not files:
        raise FileNotFoundError(
            f"{'There is no file in' if is_folder else 'No file matches'} {entry}. Check the path; "
            "a pattern such as 'run/**/*.csv' searches subfolders too."
        )
    files.sort(key=lambda path: natural_key(str(path)))
    return [(path, False) for path in files]


def try_reading(read: Callable[[Path], T], path: Path) -> T | ValueError:
    """Return the cause of a failure, so that one error can name all the bad files."""
    try:
        return read(path)
    except ValueError as error:
        return error.with_traceback(None)


def is_named_as_notes(path: Path) -> bool:
    return _NOTES.search(path.stem) is not None


def is_named_as_other(path: Path) -> bool:
    """Tell whether the name is that of notes, or of a measurement that goes with a sample."""
    return is_named_as_notes(path) or _COMPANION.search(path.stem) is not None


def is_named_like(path: Path, samples: Iterable[Path]) -> bool:
    """Tell whether the name differs from that of a sample in its digits only."""
    return re.sub(r"\d+", "0", path.name) in {re.sub(r"\d+", "0", one.name) for one in samples}


def refuse(broken: Mapping[Path, ValueError]) -> None:
    if broken:
        first, *rest = broken
        others = f" These cannot be read either: {list_briefly(rest)}." if rest else ""
        raise MultiwayError(f"{broken[first]}{others}")


def read_files(
    files: Mapping[Path, bool], read: Callable[[Path], T], wanted: str
) -> tuple[dict[Path, T], dict[str, str]]:
    """Return what the files hold, and the attributes that list those that hold something else."""
    results = {path: try_reading(read, path) for path in files}
    found = {path: one for path, one in results.items() if not isinstance(one, ValueError)}
    failed = {path: one for path, one in results.items() if isinstance(one, ValueError)}

    def is_broken(path: Path, error: ValueError) -> bool:
        if isinstance(error, OtherContent):
            return not isinstance(error, OtherMeasurement) and is_named_like(path, found)
        return not is_named_as_notes(path)

    refuse({p: e for p, e in failed.items() if files[p] or not found or is_broken(p, e)})
    return found, report_left_out(dict.fromkeys(failed, f"no {wanted}"))


def report_left_out(reasons: Mapping[Path, str]) -> dict[str, str]:
    """Warn of the files that were left out, and return the attributes that list them all."""
    if not reasons:
        return {}
    groups = (
        f"{list_briefly(path.name for path in reasons if reasons[path] == reason)} ({reason})"
        for reason in dict.fromkeys(reasons.values())
    )
    warn(f"Skipped {'; '.join(groups)}. attrs['left_out'] lists every file.", MultiwayWarning)
    return {"left_out": "\n".join(f"{path}: {reason}" for path, reason in reasons.items())}


def label_samples(files: Mapping[Path, Iterable[str]], ending: str | None) -> dict[str, Any]:
    """Return the coordinates of the samples. Those that share a file have names of their own."""
    stems = dict(zip(files, _name_files(list(files)), strict=True))
    samples = [(path, own) for path, names in files.items() for own in names]
    names = [own or stems[path].removesuffix(ending or "") for path, own in samples]
    if len(set(names)) < len(names):
        names = [f"{stems[path]}/{own}" if own else stems[path] for path, own in samples]
    folders = [Path(os.path.abspath(path)).parent for path, _ in samples]
    if len(set(folders)) == 1:
        return {"sample": names}
    common = os.path.commonpath(folders)
    return {
        "sample": names,
        "folder": ("sample", [f.relative_to(common).as_posix() for f in folders]),
    }


def _name_files(paths: Sequence[Path]) -> list[str]:
    """Return the files' stems or, if those repeat, as much of their paths as tells them apart."""
    if len({path.stem for path in paths}) == len(paths):
        return [path.stem for path in paths]
    whole = [Path(os.path.abspath(path)) for path in paths]
    common = os.path.commonpath([path.parent for path in whole])
    relative = [path.relative_to(common) for path in whole]
    names = [path.with_suffix("").as_posix() for path in relative]
    return names if len(set(names)) == len(names) else [path.as_posix() for path in relative]
