"""Many files: finding them, and naming their samples."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skmultiway.io._source import check_path, natural_key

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
