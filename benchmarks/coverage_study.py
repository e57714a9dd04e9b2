"""How often the 95% intervals of a three-component PARAFAC model cover the true loadings.

Each run adds new noise to one true array and fits it from the default starts. The table gives the
share of all loadings that are covered, and in brackets its standard error over the runs. The last
column is the share of runs in which jackknife warned of correlated residuals.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.inspection import bootstrap, jackknife, level_jackknife
from skmultiway.metrics import match_components

Array = NDArray[np.float64]
Simulator = Callable[..., tuple[Array, list[Array]]]

METHODS = ("LP", "LQ", "RLQ", "RLQL", "RLQM", "MLP", "MLQ")
SPECTRA = partial(make_fluorescence, (20, 25, 12))
SIMULATORS: dict[str, Simulator] = {
    "20 x 15 x 10": make_parafac,
    "8 x 7 x 6": partial(make_parafac, (8, 7, 6)),
    "20% missing": partial(make_parafac, missing=0.2),
    "collinear (0.8)": partial(make_parafac, collinearity=0.8),
    "four ways": partial(make_parafac, (10, 8, 6, 5)),
    "unequal errors": SPECTRA,
    "correlated errors (0.7)": SPECTRA,
}


def arrays(name: str, n_runs: int) -> Iterator[tuple[Array, list[Array]]]:
    """Yield the same truth with new noise, whose SD is 5% of that of the array."""
    clean, truth = SIMULATORS[name](noise=0.0)
    for run in range(1, n_runs + 1):
        noise = np.random.default_rng(run).standard_normal(clean.shape)
        if name.startswith("correlated"):  # between neighbouring wavelengths, not between samples
            noisy = SPECTRA(noise_correlation=0.7, random_state=run)[0]
            noise = noisy - SPECTRA(noise=0.0, random_state=run)[0]
        if name == "unequal errors":  # as in photon counting
            noise *= np.sqrt(clean + 0.1 * clean.mean())
        yield clean + noise * (0.05 * np.nanstd(clean) / noise.std()), truth


def coverage(limits: tuple[list[Array], list[Array]], truth: list[Array], first: int = 0) -> float:
    lower, upper, true = (np.vstack(factors[first:]) for factors in (*limits, truth))
    return float(np.mean((lower <= true) & (true <= upper)))


def study(name: str, n_runs: int, n_resamples: int) -> Array:
    """Return each run's coverage by method, and whether jackknife warned.

    The methods that work by samples are judged over the other modes only.
    """
    rows = []
    for run, (X, truth) in enumerate(arrays(name, n_runs)):
        model = PARAFAC(3).fit(X)
        truth = match_components(model, truth).align(truth)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            drawn = bootstrap(model, X, n_resamples=n_resamples, random_state=run)
            by_samples = drawn, level_jackknife(model, X)
            by_cells = [jackknife(model, X, method=method) for method in METHODS]
        row = [coverage(result.confidence_intervals(), truth, 1) for result in by_samples]
        row += [coverage(result.confidence_intervals(), truth) for result in by_cells]
        rows.append([*row, any("correlated" in str(one.message) for one in caught)])
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--resamples", type=int, default=60)
    arguments = parser.parse_args()
    n_runs, titles = (
        max(2, arguments.runs),
        ("Array", "Bootstrap", "By samples", *METHODS, "Warned"),
    )
    print(f"| {' | '.join(titles)} |\n|{'---|' * len(titles)}")
    for name in SIMULATORS:
        shares = 100 * study(name, n_runs, arguments.resamples)
        errors = shares.std(axis=0, ddof=1) / np.sqrt(n_runs)
        figures = (f"{m:.1f} ({e:.1f})" for m, e in zip(shares.mean(axis=0), errors, strict=True))
        print(f"| {name} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
