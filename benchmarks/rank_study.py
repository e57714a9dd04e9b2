"""How often each rule finds the true number of components.

Prints the tables of docs/choosing-components.md:

    python benchmarks/rank_study.py --simulations 100 --n-jobs 2
    python benchmarks/rank_study.py --data FOLDER --seeds 5 --n-jobs 2

The rule was developed on simulations with seeds from 1000 up; these start at 0. FOLDER holds
ranks.json, which lists measured arrays with their preparation and their known ranks, and each
array as an .npz file with X, axis1 and axis2.
"""

import argparse
import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from flawed_arrays import KINDS, Case, simulate
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline

from skmultiway import PARAFAC
from skmultiway.model_selection import best_supported, compare_ranks, rank_evidence
from skmultiway.preprocessing import ScatterMasker

QUICK = {"n_init": 3, "tol": 1e-6, "max_iter": 200}
DEFAULT, SHORTLIST, CORE = "Default", "Shortlist", "Core consistency"
SEARCH, ONE_ERROR = "GridSearchCV", "One standard error"


def measured(folder: Path, row: dict[str, Any]) -> Case:
    arrays = np.load(folder / f"{row['data']}.npz")
    X = np.delete(arrays["X"].astype(float), row.get("drop", []), axis=0)
    if row.get("mixtures_only"):
        X = X[(np.delete(arrays["y"], row.get("drop", []), axis=0) > 0).all(axis=1)]
    if row.get("scatter"):
        masker = ScatterMasker(below="zero", emission=arrays["axis1"], excitation=arrays["axis2"])
        X = masker.fit_transform(X)
    if row.get("normalize"):
        X /= np.sqrt(np.nansum(X**2, axis=(1, 2), keepdims=True))
    if row.get("centre"):
        X -= X.mean(axis=0)
    low, high = row["rank"]
    estimator = PARAFAC(constraints=row["constraints"])
    return Case(estimator, X, list(range(1, high + 3)), list(range(low, high + 1)))


def choose(case: Case, seed: int, rivals: list[str], quick: bool) -> dict[str, list[Any]]:
    """Return the sizes that each rule chooses: one, but for the shortlist."""
    estimator, X, sizes = clone(case.estimator), case.X, case.candidates
    prefix = f"{estimator.steps[-1][0]}__" if isinstance(estimator, Pipeline) else ""
    if quick:
        estimator.set_params(**{prefix + name: value for name, value in QUICK.items()})
    result = compare_ranks(estimator, X, sizes, random_state=seed)
    chosen = {DEFAULT: [result.best_n_components], SHORTLIST: result.shortlist}
    if "search" in rivals:
        search = GridSearchCV(
            estimator,
            {f"{prefix}n_components": sizes},
            cv=ShuffleSplit(3, test_size=0.5, random_state=seed),
            scoring=rank_evidence,
            refit=False,
        )
        with warnings.catch_warnings():  # of the surplus sizes
            warnings.simplefilter("ignore")
            chosen[SEARCH] = [sizes[best_supported(search.fit(X).cv_results_)]]
    if "error" in rivals:
        rival = compare_ranks(estimator, X, sizes, rule="one_standard_error")
        chosen[ONE_ERROR] = [rival.best_n_components]
    if "core_consistency" in result.table:
        chosen[CORE] = [sizes[np.flatnonzero(result.table["core_consistency"] > 80)[-1]]]
    return chosen


def print_row(cells: Iterable[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(cells: list[str]) -> None:
    print_row(cells)
    print_row(["---"] * len(cells))


def study_simulations(args: argparse.Namespace, rules: list[str]) -> None:
    print_heading(["Percent right", *rules])
    everything, lengths = [], []
    for kind in args.kinds:
        cases = [simulate(kind, seed) for seed in range(args.simulations)]
        calls = (delayed(choose)(case, 0, args.rivals, args.quick) for case in cases)
        found = Parallel(n_jobs=args.n_jobs)(calls)
        hits = [
            {rule: case.right[0] in sizes for rule, sizes in chosen.items()}
            for case, chosen in zip(cases, found, strict=True)
        ]
        print_row([kind, *(percent(hits, rule) for rule in rules)])
        everything += hits
        lengths += [len(chosen[SHORTLIST]) for chosen in found]
    print_row(["all", *(percent(everything, rule) for rule in rules)])
    print(f"\nThe shortlist has {np.mean(lengths):.2f} sizes on average.")


def percent(hits: list[dict[str, bool]], rule: str) -> str:
    known = [hit[rule] for hit in hits if rule in hit]
    return f"{100 * np.mean(known):.0f}" if known else ""


def study_measured(args: argparse.Namespace, rules: list[str]) -> None:
    """The rivals run once. The default gets a choice for each seed, and the shortlist the first."""
    print_heading(["Array", "Known", *rules])
    for row in json.loads((args.data / "ranks.json").read_text()):
        case = measured(args.data, row)
        first, *others = Parallel(n_jobs=args.n_jobs)(
            delayed(choose)(case, seed, [] if seed else args.rivals, args.quick)
            for seed in range(args.seeds)
        )
        first[DEFAULT] += [chosen[DEFAULT][0] for chosen in others]
        name = row["data"] + (", mixtures only" if row.get("mixtures_only") else "")
        known = " or ".join(map(str, case.right))
        print_row([name, known, *(", ".join(map(str, first[rule])) for rule in rules)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=100, help="of each kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--data", type=Path, help="study the measured arrays of this folder")
    parser.add_argument("--seeds", type=int, default=5, help="of the halves of a measured array")
    rivals = {"search": SEARCH, "error": ONE_ERROR}
    parser.add_argument("--rivals", nargs="*", choices=rivals, default=list(rivals))
    parser.add_argument("--quick", action="store_true", help=f"fit with {QUICK}")
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    if min(args.simulations, args.seeds) < 1:
        parser.error("--simulations and --seeds must be at least 1")
    rules = [DEFAULT, SHORTLIST, *(rivals[name] for name in args.rivals), CORE]
    (study_measured if args.data else study_simulations)(args, rules)


if __name__ == "__main__":
    main()
