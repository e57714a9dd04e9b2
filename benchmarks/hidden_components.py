"""How often every spectrum is right at the true rank, with the scatter region missing.

    python benchmarks/hidden_components.py [--simulations 20] [--n-jobs 2]

Right is a congruence above 0.95 with the truth. The arrays are those of flawed_arrays.py, after
``ScatterMasker``. The last columns are for the whole array: what the flaw alone leaves right.
"""

import argparse
import warnings

import numpy as np
from flawed_arrays import EMISSION, EXCITATION, KINDS, simulate
from joblib import Parallel, delayed

from skmultiway import PARAFAC
from skmultiway.metrics import match_components
from skmultiway.preprocessing import ScatterMasker

FIRST_SEED = 1000
# The masker's arguments, and the weight of the missing cells
WAYS = {
    "least squares": ({}, 0),
    "default": ({}, "auto"),
    'below="zero"': ({"below": "zero"}, "auto"),
}


def trial(kind: str, seed: int) -> list[bool]:
    warnings.simplefilter("ignore")
    case, right = simulate(kind, seed), []
    arrays = [
        (
            ScatterMasker(emission=EMISSION, excitation=EXCITATION, **options).fit_transform(
                case.X
            ),
            w,
        )
        for options, w in WAYS.values()
    ]
    for X, weight in [*arrays, (case.X, "auto")]:
        for constraints in ("nonnegative", None):
            model = PARAFAC(case.right[0], constraints=constraints, missing_weight=weight).fit(X)
            match = match_components(model.factors_[1:], case.spectra)
            right.append(min(cosines.min() for cosines in match.congruences.values()) > 0.95)
    return right


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=20)
    parser.add_argument("--n-jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.simulations)
    print("Percent right, non-negative and free\n\n| Flaw |", " | ".join(WAYS), "| unmasked |")
    shares = {}
    for kind in KINDS:
        if simulate(kind, 0).spectra is not None:
            rights = Parallel(arguments.n_jobs)(delayed(trial)(kind, seed) for seed in seeds)
            shares[kind] = 100 * np.mean(rights, axis=0)
    shares["all"] = np.mean(list(shares.values()), axis=0)
    for kind, row in shares.items():
        print(f"| {kind} |", " | ".join(f"{a:.0f}, {b:.0f}" for a, b in row.reshape(-1, 2)), "|")


if __name__ == "__main__":
    main()
