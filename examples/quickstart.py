"""Choose the number of PARAFAC components, fit, and print the result."""

import argparse
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence
from skmultiway.metrics import core_consistency, factor_match_score
from skmultiway.model_selection import compare_ranks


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


def choose_model(X: NDArray[np.floating], most: int, constraints: str | None) -> PARAFAC:
    if X.ndim < 3 or len(X) < 3:
        raise ValueError(f"it needs three or more modes and samples; its shape is {X.shape}")
    PARAFAC(1, n_init=1).fit(X)  # bad input fails here, with its own message
    most = min(most, X[1:].size // max(X.shape) // 2 + 1)
    ranks = compare_ranks(PARAFAC(constraints=constraints), X, most)
    print(ranks)
    return ranks.best_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help=".npy or .npz, with samples on axis 0")
    parser.add_argument("--key", help="the array to read from a .npz file")
    parser.add_argument("--max-components", type=int, default=5)
    parser.add_argument("--nonnegative", action="store_true")
    arguments = parser.parse_args()
    constraints = "nonnegative" if arguments.nonnegative else None

    truth = None
    try:
        if arguments.file:
            X = load(arguments.file, arguments.key)
        else:
            X, truth = make_fluorescence(n_components=3, scatter=True)
        print(f"{arguments.file or 'Simulated spectra of 3 fluorophores'}: shape {X.shape}\n")
        model = choose_model(X, arguments.max_components, constraints)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Cannot use {arguments.file}: {error}\n")

    print(f"\nexplained variance  {model.explained_variance_:.3%}")
    print(f"sum of squares      {model.sse_:.10g}")
    print(f"core consistency    {core_consistency(model, X):.1f}%")
    scores = np.nan_to_num(model.factors_[0])
    leverage = (scores * np.linalg.pinv(scores).T).sum(axis=1)  # see also inspection.influence
    print(f"highest leverage    samples {np.argsort(-leverage)[:3].tolist()}, counted from 0")
    if truth is not None:
        print(f"match with truth    {factor_match_score(model, truth):.4f}")
    print("\ncomponent  share  level of the peak in modes 1 and up")
    for r, share in enumerate(model.explained_variance_ratio_):
        peaks = [int(np.nanargmax(np.abs(factor[:, r]))) for factor in model.factors_[1:]]
        print(f"{r:9}  {share:5.1%}  {peaks}")


if __name__ == "__main__":
    main()
