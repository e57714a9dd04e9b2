"""How often each splitter and each rule finds the true number of components.

Prints the tables of docs/choosing-components.md:

    python benchmarks/rank_study.py --simulations 100 --n-jobs 2 --data FOLDER

Every array is 20 x 24 x 16, with noise of 10% of its SD (100% in the part "noisy"). The part "real"
needs a folder with amino.npz, tongue.npz, bread.npz and dorrit.npz.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, DTLDInitializer, Tucker2, Tucker3
from skmultiway.datasets import make_fluorescence, make_tucker
from skmultiway.model_selection import (
    CaseDeletion,
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    RankComparison,
    SingleFit,
    compare_ranks,
)
from skmultiway.preprocessing import MultiwayScaler

SHAPE = (20, 24, 16)
NOISE = 0.1
SPLITTERS = {
    type(cv).__name__: cv
    for cv in (LeaveLevelsOut(), LeaveCrossedLevelsOut(), CaseDeletion(), SingleFit())
}


class Case(NamedTuple):
    estimator: Any
    X: np.ndarray
    candidates: list[Any]
    truth: Any


def spectra(
    seed: int, noise: float = NOISE, correlation: float = 0.0, centre: bool = False
) -> Case:
    rank = 2 + seed % 3
    X, _ = make_fluorescence(
        SHAPE, rank, noise=noise, noise_correlation=correlation, random_state=seed
    )
    estimator = make_pipeline(MultiwayScaler(), PARAFAC()) if centre else PARAFAC()
    return Case(estimator, X, [1, 2, 3, 4, 5], rank)


def direct(seed: int) -> Case:
    return spectra(seed)._replace(estimator=DTLDInitializer())


def tucker(seed: int, free_mode: int | None = None) -> Case:
    """Sizes of 2 to 4, against their nearest rivals: one more or less, in one mode or in all."""
    n_reduced = 3 if free_mode is None else 2
    truth = np.random.default_rng(seed).integers(2, 5, n_reduced)
    steps = [*np.eye(n_reduced, dtype=int), np.ones(n_reduced, dtype=int)]
    sizes = [truth, *(truth + step for step in steps), *(truth - step for step in steps)]
    X, _ = make_tucker(SHAPE, truth.tolist(), free_mode=free_mode, noise=NOISE, random_state=seed)
    candidates = [tuple(size.tolist()) for size in sizes]
    estimator = Tucker3() if free_mode is None else Tucker2(free_mode=free_mode)
    return Case(estimator, X, sorted(candidates), candidates[0])


SIMULATIONS: dict[str, Callable[[int], Case]] = {
    "parafac": spectra,
    "correlated": partial(spectra, correlation=0.7),
    "noisy": partial(spectra, noise=1.0),
    "centred": partial(spectra, centre=True),
    "dtld": direct,
    "tucker3": tucker,
    "tucker2": partial(tucker, free_mode=0),
}


def real_cases(folder: Path) -> Iterator[tuple[str, Case]]:
    def load(name: str) -> np.ndarray:
        return np.load(folder / f"{name}.npz")["X"].astype(float)

    tongue, bread, ranks = load("tongue"), load("bread"), [1, 2, 3, 4, 5]
    yield "amino", Case(PARAFAC(), load("amino"), ranks, 3)
    yield "tongue, centred", Case(PARAFAC(), tongue - tongue.mean(axis=0), ranks, 2)
    yield "bread, centred", Case(PARAFAC(), bread - bread.mean(axis=0), ranks, None)
    dorrit = np.delete(load("dorrit"), [1, 2, 4], axis=0)
    yield "dorrit without 1, 2, 4", Case(PARAFAC(), dorrit, [*ranks, 6], 4)
    holes = np.where(dorrit == 0, np.nan, dorrit)  # many of its zeros stand inside peaks
    yield "the same, zeros as missing", Case(PARAFAC(), holes, [*ranks, 6], 4)


def largest_where(result: RankComparison, holds: np.ndarray) -> int:
    return int(np.nanargmax(np.where(holds, result.table["n_parameters"], 0)))


def near_best_press(result: RankComparison) -> int:
    press = result.table["press"]
    near = 0.9 * press <= np.nanmin(press)
    return int(np.where(near, result.table["n_parameters"], np.inf).argmin())


RULES: dict[str, Callable[[RankComparison], int]] = {
    "one standard error": lambda result: result.best_index,
    "best mean": lambda result: int(np.nanargmax(result.table["cv_score"])),
    "PRESS within 10%": near_best_press,
    "last W > 1": lambda result: largest_where(result, result.table["w"] > 1),
}


def choose(case: Case, splitters: list[str]) -> dict[tuple[str, str], Any]:
    """Return the size that each splitter chooses by each rule, and the fit's own diagnostic."""
    rows = {}
    result = None
    for name in splitters:
        if name == "SingleFit" and isinstance(case.estimator, DTLDInitializer):
            continue  # leverages need a least-squares fit
        result = compare_ranks(case.estimator, case.X, case.candidates, cv=SPLITTERS[name])
        rows.update({(name, rule): pick(result) for rule, pick in RULES.items()})
    if result is None:
        return {}
    if "core_consistency" in result.table:
        consistent = result.table["core_consistency"] > 80
        rows["none", "last core consistency > 80"] = largest_where(result, consistent)
    else:
        rows["none", "largest scree ratio"] = int(np.nanargmax(result.table["scree_ratio"]))
    return {key: case.candidates[row] for key, row in rows.items()}


def simulate(part: str, seed: int, splitters: list[str]) -> dict[tuple[str, str], int]:
    """Return -1, 0 or 1 for a choice that is too small, right or too large."""
    case = SIMULATIONS[part](seed)
    chosen = choose(case, splitters)
    return {key: int(np.sign(np.sum(size) - np.sum(case.truth))) for key, size in chosen.items()}


def print_table(title: str, headings: list[str], rows: dict[tuple[str, str], list[Any]]) -> None:
    print(f"\n{title}\n")
    lines = [["Splitter", "Rule", *headings], ["---"] * (2 + len(headings))]
    for line in [*lines, *([*key, *row] for key, row in rows.items())]:
        print("| " + " | ".join(map(str, line)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--parts", nargs="+", choices=[*SIMULATIONS, "real"])
    parser.add_argument("--splitters", nargs="+", choices=SPLITTERS, default=list(SPLITTERS))
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--data", type=Path, help="the folder of the real arrays")
    args = parser.parse_args()
    parts = args.parts or [*SIMULATIONS, *(["real"] if args.data else [])]
    if args.simulations < 1 or ("real" in parts and args.data is None):
        parser.error('--simulations must be at least 1, and the part "real" needs --data')
    parallel = Parallel(n_jobs=args.n_jobs)
    hits: dict[str, dict[tuple[str, str], int]] = {}
    for part in parts:
        if part == "real":
            cases = dict(real_cases(args.data))
            found = parallel(delayed(choose)(case, args.splitters) for case in cases.values())
            headings = [f"{name} ({case.truth or 'unknown'})" for name, case in cases.items()]
            print_table("real", headings, {key: [f[key] for f in found] for key in found[0]})
            continue
        seeds = range(args.simulations)
        found = parallel(delayed(simulate)(part, seed, args.splitters) for seed in seeds)
        counts = {key: [sum(f[key] == s for f in found) for s in (0, -1, 1)] for key in found[0]}
        print_table(f"{part}: {len(seeds)} simulations", ["Right", "Too few", "Too many"], counts)
        hits[part] = {key: row[0] for key, row in counts.items()}
    if len(hits) > 1:
        keys = dict.fromkeys(key for column in hits.values() for key in column)
        rows = {key: [column.get(key, "") for column in hits.values()] for key in keys}
        print_table(f"Right choices in {args.simulations} simulations", list(hits), rows)


if __name__ == "__main__":
    main()
