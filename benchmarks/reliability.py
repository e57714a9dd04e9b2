"""How often the default call finds the best fit, on real arrays and on simulated spectra."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
from cases import load_real

import skmultiway
from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence

N_SEEDS = 10
N_SIMULATIONS = 100


def real_arrays(folder: str) -> None:
    met = []
    for row in json.loads(Path(folder, "data", "best_fits.json").read_text()):
        X = load_real(row["data"])
        if row["prepare"]:
            X = X - X.mean(axis=0)
        if row["prepare"] == "centre_scale":
            X = X / np.sqrt((X**2).sum(axis=(0, 2), keepdims=True))
        model = getattr(skmultiway, row["model"])(row["n_components"])
        model.set_params(constraints=row.get("constraints"))
        gaps = []
        for seed in range(N_SEEDS):
            fitted = model.set_params(random_state=seed).fit(X).reconstruct()
            gaps.append(np.nansum((X - fitted) ** 2) / row["sse"] - 1)
        met += [gap <= 1e-6 for gap in gaps]
        name = f"{row['data']} {row['model']} {row['n_components']} {row.get('constraints') or ''}"
        print(
            f"{name:34}{sum(met[-N_SEEDS:]):3} of {N_SEEDS}, worst gap {max(gaps):8.1e}", flush=True
        )
    print(f"real arrays: {sum(met)} of {len(met)} within 1e-6 of the best known fit")


def simulations(constraints: str | None) -> None:
    gaps = []
    for seed in range(N_SIMULATIONS):
        X, truth = make_fluorescence((40, 60, 30), 5, noise=0.02, scatter=True, random_state=seed)
        from_truth = PARAFAC(5, constraints=constraints, init=truth).fit(X)
        gaps.append(PARAFAC(5, constraints=constraints).fit(X).sse_ / from_truth.sse_ - 1)
    print(
        f"simulated spectra, constraints={constraints!r}: {np.sum(np.array(gaps) <= 1e-3)} of "
        f"{N_SIMULATIONS} within 1e-3 of a fit started at the truth, worst gap {max(gaps):.1e}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if data_folder := os.environ.get("SKMULTIWAY_TEST_DATA"):
        real_arrays(data_folder)
    else:
        print("real arrays: skipped (SKMULTIWAY_TEST_DATA is unset)")
    simulations("nonnegative")
    simulations(None)
