"""What RobustPARAFAC recovers and flags on simulated arrays, and its time beside PARAFAC's.

python benchmarks/robust_study.py [--seeds 10] [--first-seed 1000] [--only NAME]
python benchmarks/robust_study.py --time
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skmultiway import PARAFAC, RobustPARAFAC
from skmultiway.datasets import make_fluorescence, make_outliers, make_parafac
from skmultiway.metrics import factor_match_score

Case = tuple[np.ndarray, list[np.ndarray], np.ndarray]  # X, the true factors, the bad samples


def spoiled(seed: int, missing: float = 0.0, **options: Any) -> Case:
    X, truth, foreign, _ = make_outliers(random_state=seed, **options)
    X[np.random.default_rng(seed).random(X.shape) < missing] = np.nan
    return X, truth, foreign


def shared_foreign(seed: int, size: float) -> Case:
    """A fifth of the samples come from one other model, and 2% of the cells are spiked."""
    rng = np.random.default_rng([seed, 1])
    X, truth = make_parafac((30, 20, 15), 3, nonnegative=True, random_state=seed)
    X[:6] = size * make_parafac((6, 20, 15), 2, nonnegative=True, random_state=rng)[0]
    X += (rng.random(X.shape) < 0.02) * rng.uniform(3, 30, X.shape)
    return X, truth, np.arange(30) < 6


def scatter_left(seed: int, height: float) -> Case:
    """Every sample has a ridge along the Rayleigh line, relative to the highest peak."""
    X, truth = make_fluorescence((30, 51, 25), 3, random_state=seed)
    shift = np.linspace(300, 550, 51)[:, None] - np.linspace(240, 360, 25)
    heights = np.random.default_rng(seed).uniform(0.5, 1, (30, 1, 1)) * height * X.max()
    return X + heights * np.exp(-0.5 * (shift / 4) ** 2), truth, np.zeros(30, bool)


def unequal(seed: int, noise_grows: float, bad: int = 0) -> Case:
    """Sizes span a factor of 100 or so. The noise is constant (0), or in proportion (1)."""
    rng = np.random.default_rng([seed, 1])
    X, truth = make_fluorescence((30, 31, 15), 3, noise=0, random_state=seed)
    X[:bad] = X[:bad, ::-1]
    sizes = rng.lognormal(0, 1.2, (30, 1, 1))
    X = X * sizes + 0.03 * X.std() * sizes**noise_grows * rng.standard_normal(X.shape)
    return X, truth, np.arange(30) < bad


def clean(seed: int, shape: tuple[int, ...], **options: Any) -> Case:
    return *make_parafac(shape, 3, random_state=seed, **options), np.zeros(shape[0], bool)


def rare_component(seed: int) -> Case:
    _, truth = make_fluorescence((30, 31, 15), 3, random_state=seed)
    truth[0][4:, 2] = 0
    X = np.einsum("ir,jr,kr->ijk", *truth)
    X += 0.05 * X.std() * np.random.default_rng(seed).standard_normal(X.shape)
    return X, truth, np.zeros(30, bool)


CASES: dict[str, Callable[[int], Case]] = {
    "20% foreign, 2% spikes": spoiled,
    "the same, scatter and 20% missing": lambda seed: spoiled(seed, 0.2, scatter=True),
    "the same, 20% noise": lambda seed: spoiled(seed, noise=0.2),
    "the same, 10 samples": lambda seed: spoiled(seed, shape=(10, 31, 15)),
    "the same, no noise": lambda seed: spoiled(seed, shape=(20, 31, 15), noise=0),
    "10% spikes": lambda seed: spoiled(seed, shape=(20, 31, 15), foreign=0, spikes=0.1),
    "20% of another model": lambda seed: shared_foreign(seed, 1),
    "the same, 10 times as large": lambda seed: shared_foreign(seed, 10),
    "scatter as high as the peaks": lambda seed: scatter_left(seed, 1),
    "scatter 5 times as high": lambda seed: scatter_left(seed, 5),
    "unequal sizes, 20% foreign": lambda seed: unequal(seed, 1, 6),
    "clean": lambda seed: spoiled(seed, foreign=0, spikes=0),
    "clean, 5 samples": lambda seed: clean(seed, (5, 20, 15)),
    "clean, 8 x 6 x 5": lambda seed: clean(seed, (8, 6, 5)),
    "clean, four ways, 40% missing": lambda seed: clean(seed, (20, 8, 7, 6), missing=0.4),
    "clean, a component in 4 samples": rare_component,
    "clean, unequal sizes": lambda seed: unequal(seed, 0),
    "the same, noise as the root": lambda seed: unequal(seed, 0.5),
    "the same, noise in proportion": lambda seed: unequal(seed, 1),
}


def study(seeds: range, only: str) -> None:
    print(f"{'':36}worst match  below 0.99  PARAFAC's median  bad flagged  good flagged")
    for name, make in CASES.items():
        if only not in name:
            continue
        matches, flags, bad = [], [], []
        for seed in seeds:
            X, truth, foreign = make(seed)
            fits = RobustPARAFAC(3).fit(X), PARAFAC(3, n_init=2, tol=1e-6).fit(X)
            matches.append([factor_match_score(f, truth, modes=range(1, X.ndim)) for f in fits])
            flags.extend(fits[0].outliers_)
            bad.extend(foreign)
        (ours, plain), flagged, is_bad = np.transpose(matches), np.array(flags), np.array(bad)
        found = f"{flagged[is_bad].mean():.1%}" if is_bad.any() else ""
        print(
            f"{name:36}{ours.min():11.4f}{(ours < 0.99).sum():12}{np.median(plain):18.3f}"
            f"{found:>13}{flagged[~is_bad].mean():14.1%}",
            flush=True,
        )


def timed_arrays() -> Iterator[tuple[str, np.ndarray, int]]:
    if folder := os.environ.get("SKMULTIWAY_TEST_DATA"):
        for name in ("dorrit", "sugar"):
            yield name, np.load(Path(folder) / "data" / f"{name}.npz")["X"], 4
    yield "make_outliers()", make_outliers()[0], 3
    yield "make_fluorescence()", make_fluorescence()[0], 3
    yield "make_outliers((200, 100, 40))", make_outliers((200, 100, 40))[0], 3


def times() -> None:
    for name, X, rank in timed_arrays():
        seconds = np.empty((3, 2))
        for repeat, which in np.ndindex(seconds.shape):
            start = time.perf_counter()
            (PARAFAC, RobustPARAFAC)[which](rank).fit(X)
            seconds[repeat, which] = time.perf_counter() - start
        plain, ours = seconds.min(axis=0)
        print(f"{name:32}PARAFAC {plain:.3f} s, robust {ours:.3f} s, ratio {ours / plain:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", default="")
    parser.add_argument("--time", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.time:
        times()
    else:
        study(range(given.first_seed, given.first_seed + given.seeds), given.only)
