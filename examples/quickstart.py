"""Choose the number of PARAFAC components, fit, and write a report on the model."""

import argparse
import textwrap
import warnings
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from skmultiway import PARAFAC, plot
from skmultiway.datasets import make_fluorescence
from skmultiway.io import read_eems
from skmultiway.metrics import factor_match_score
from skmultiway.model_selection import RankComparison, compare_ranks
from skmultiway.preprocessing import ScatterMasker


def load(path: Path, key: str | None) -> NDArray[np.floating]:
    """Read a .npy file, or from a .npz file the array ``key``, "X" or the only multiway one."""
    try:
        stored = np.load(path)
    except (ValueError, EOFError, BadZipFile):
        raise ValueError("it is no .npy or .npz file of numbers; save it with numpy.save") from None
    if isinstance(stored, np.ndarray):
        return stored
    with stored:
        if key is None:
            keys = ["X"] if "X" in stored else [name for name in stored if stored[name].ndim > 2]
            key = keys[0] if len(keys) == 1 else None
        if key not in stored:
            raise ValueError(f"it holds {', '.join(stored)}; name the array with --key")
        return stored[key]


def load_exports(folder: Path) -> Any:
    """Read a folder of excitation-emission matrices, without its blanks and their scatter."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        X = read_eems(folder, align="interpolate")
    for note in notes:
        say(str(note.message))
    is_blank = np.array(["blank" in name.lower() for name in X["sample"].values])
    if is_blank.any():
        say(f"Left out as blanks: {', '.join(X['sample'].values[is_blank])}.")
    if is_blank.all():
        raise ValueError("it holds only blanks")
    say(
        "The scatter is masked, and the components are non-negative. The spectra are not corrected "
        "for blanks or inner-filter effects; docs/fluorescence-study.md shows how to do that."
    )
    return ScatterMasker(below="zero").fit_transform(X[~is_blank])


def compare(X: Any, most: int, nonnegative: bool) -> RankComparison:
    if X.ndim < 3 or len(X) < 3:
        raise ValueError(f"it needs three or more modes and samples; its shape is {X.shape}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        PARAFAC(1, n_init=1).fit(X)  # bad input fails here, with its own message
    most = min(most, X[1:].size // max(X.shape) // 2 + 1)
    return compare_ranks(PARAFAC(constraints="nonnegative" if nonnegative else None), X, most)


def say(text: str) -> None:
    for line in text.splitlines():
        print(textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        help="a .npy or .npz file with samples on axis 0, or a folder of fluorescence exports",
    )
    parser.add_argument("--key", help="the array to read from a .npz file")
    parser.add_argument("--max-components", type=int, default=6)
    parser.add_argument("--nonnegative", action="store_true")
    parser.add_argument("--report", type=Path, default="report.html", help="the file to write")
    arguments = parser.parse_args()
    source, truth = arguments.file and arguments.file.expanduser(), None
    is_folder = source is not None and source.is_dir()

    try:
        if source is None:
            X, truth = make_fluorescence(n_components=3, scatter=True, as_dataarray=True)
        else:
            X = load_exports(source) if is_folder else load(source, arguments.key)
        print(f"{source or 'Simulated spectra of 3 fluorophores'}: shape {X.shape}\n")
        ranks = compare(X, arguments.max_components, arguments.nonnegative or is_folder)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Cannot use {source}: {error}\n")

    model = ranks.best_model
    print(ranks)
    print(f"\nexplained variance  {model.explained_variance_:.3%}")
    print(f"sum of squares      {model.sse_:.10g}")
    if truth is not None:
        print(f"match with truth    {factor_match_score(model, truth):.4f}")

    report = plot.report(ranks, X, arguments.report)
    print()
    say(str(report))
    print(f"\nThe report is in {report.path}\nOpen it in a browser.")


if __name__ == "__main__":
    main()
