"""From a raw three-way array to a rotated Tucker core that can be read entry by entry.

With no arguments, the data are simulated ratings: persons x scales x situations. For your own:

    python examples/tucker_rotation.py ratings.npy --sizes 3 3 2

A .npz file holds the array as X and, if you like, the labels of its levels as axis0, axis1, ...
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.pipeline import make_pipeline

from skmultiway import Tucker3
from skmultiway.preprocessing import MultiwayScaler
from skmultiway.rotation import compare_rotations

SCALES = ["tense", "worried", "restless", "cheerful", "lively", "warm", "angry", "hostile", "curt"]
SITUATIONS = ["exam", "interview", "deadline", "party", "dinner", "holiday"]


def simulate() -> tuple[NDArray[Any], dict[int, Any]]:
    """Three traits, each of which shows on one group of scales in one kind of situation."""
    rng = np.random.default_rng(0)
    scales = np.kron(np.eye(3), np.ones((3, 1)))
    situations = np.kron(np.eye(2), np.ones((3, 1)))
    core = np.zeros((3, 3, 2))
    core[0, 0, 0], core[1, 1, 1], core[2, 2, 0] = 1.0, 1.0, 0.8
    X = np.einsum("pqr,ip,jq,kr->ijk", core, rng.standard_normal((60, 3)), scales, situations)
    X += 0.3 * rng.standard_normal(X.shape)
    X = 4 + X * rng.uniform(0.5, 2, (9, 1))  # each scale has its own spread
    X[rng.random(X.shape) < 0.03] = np.nan
    return X, {1: SCALES, 2: SITUATIONS}


def load(path: Path) -> tuple[NDArray[Any], dict[int, Any]]:
    content = np.load(path)
    if isinstance(content, np.ndarray):
        return content, {}
    with content:
        if "X" not in content and len(content.files) != 1:
            raise ValueError(f"{path} holds {content.files}; store the array under the name X.")
        X = content["X" if "X" in content else content.files[0]]
        return X, {m: content[f"axis{m}"] for m in range(X.ndim) if f"axis{m}" in content}


def describe(loadings: NDArray[Any], labels: Any) -> str:
    """Name the levels that dominate a component, with their signs."""
    sizes = np.abs(np.nan_to_num(loadings))
    levels = [level for level in np.argsort(-sizes)[:4] if sizes[level] > 0.5 * sizes.max()]
    return " ".join(f"{'+' if loadings[level] > 0 else '-'}{labels[level]}" for level in levels)


def analyse(X: NDArray[Any], labels: dict[int, Any], sizes: list[int]) -> None:
    pipeline = make_pipeline(MultiwayScaler(center=0, scale=1), Tucker3(sizes)).fit(X)
    model = pipeline[-1]
    print(f"Tucker3 {tuple(sizes)} of shape {X.shape} explains {model.explained_variance_:.1%}.")
    fit = model.level_fit(pipeline[0].transform(X), mode=1)
    print(f"The levels of mode 1 are fitted from {np.nanmin(fit):.0%} to {np.nanmax(fit):.0%}.")

    print("\nSimple loadings against a simple core:")
    rotations = compare_rotations(model)
    print(rotations)

    # The samples need no names, so their mode is spent on the core.
    simple = tuple(range(1, X.ndim))
    rotated = rotations.models[rotations.loadings.index(simple)]
    entries = rotated.core_shares()
    print(f"\nThe core, with simple loadings in the modes {simple}:\n{entries}")

    print("\nThe entries that carry 80% of the fit:")
    n_needed = 1 + np.searchsorted(entries.cumulative, 0.8 * rotated.explained_variance_)
    for index, share in zip(entries.indices[:n_needed], entries.shares, strict=False):
        parts = [
            describe(rotated.factors_[m][:, index[m]], labels.get(m, range(X.shape[m])))
            for m in simple
        ]
        print(f"{share:6.1%}  sample component {index[0]}: ({') x ('.join(parts)})")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", nargs="?", type=Path, help="a .npy or .npz file")
    parser.add_argument("--sizes", nargs="+", type=int, help="components per mode")
    arguments = parser.parse_args()
    try:
        X, labels = load(arguments.file) if arguments.file else simulate()
        analyse(X, labels, arguments.sizes or ([2] * X.ndim if arguments.file else [3, 3, 2]))
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
