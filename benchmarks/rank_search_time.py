"""The time of a search over the ranks 1 to 5 by the default rule.

python benchmarks/rank_search_time.py [amino.npz] [--n-jobs 2]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MultiwayWarning
from skmultiway.model_selection import best_supported, compare_ranks, rank_evidence


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="an .npz with X; else simulated spectra")
    parser.add_argument("--max-rank", type=int, default=5)
    parser.add_argument("--n-jobs", type=int)
    args = parser.parse_args()
    X = np.load(args.file)["X"].astype(float) if args.file else make_fluorescence()[0]
    ranks = list(range(1, args.max_rank + 1))
    for category in (MultiwayWarning, ConvergenceWarning):  # expected of the surplus ranks
        warnings.simplefilter("ignore", category)

    search = GridSearchCV(
        PARAFAC(),
        {"n_components": ranks},
        cv=ShuffleSplit(3, test_size=0.5, random_state=0),
        scoring=rank_evidence,
        refit=best_supported,
        n_jobs=args.n_jobs,
    )
    start = time.perf_counter()
    search.fit(X)
    seconds = time.perf_counter() - start
    print(f"X of shape {X.shape}, {search.n_splits_} splits")
    print(f"GridSearchCV:  {seconds:.1f} s, chooses {search.best_params_['n_components']}")
    for rank, fit_time in zip(ranks, search.cv_results_["mean_fit_time"], strict=True):
        print(f"  rank {rank}: {fit_time:.2f} s a fit")

    start = time.perf_counter()
    result = compare_ranks(PARAFAC(), X, ranks, n_jobs=args.n_jobs)
    print(f"compare_ranks: {time.perf_counter() - start:.1f} s, chooses {result.best_n_components}")


if __name__ == "__main__":
    main()
