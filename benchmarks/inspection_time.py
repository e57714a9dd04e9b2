"""Time and memory of influence and the LP jackknife, against a refit without each cell.

The time of all the refits is estimated from warm refits of a random sample of cells.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from cases import Array, load_real
from measure import describe_machine, peak_bytes, seconds

from skmultiway import PARAFAC
from skmultiway.datasets import make_parafac
from skmultiway.inspection import influence, jackknife


def arrays(n_samples: int) -> Iterator[tuple[str, Array, int]]:
    try:
        yield "amino", load_real("amino"), 3
    except FileNotFoundError:
        yield "simulated", make_parafac((5, 201, 61), 3)[0], 3
    yield "simulated", make_parafac((n_samples, 100, 40), 5)[0], 5
    yield "5% missing", make_parafac((n_samples, 100, 40), 5, missing=0.05)[0], 5


def seconds_per_refit(model: PARAFAC, X: Array, n_refits: int) -> float:
    cells = np.random.default_rng(0).choice(np.flatnonzero(~np.isnan(X)), n_refits, replace=False)
    refit, total = PARAFAC(model.n_components, init=model.factors_), 0.0
    for cell in cells:
        without = X.copy()
        without.flat[cell] = np.nan
        start = time.perf_counter()
        refit.fit(without)
        total += time.perf_counter() - start
    return total / n_refits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="of the large arrays")
    parser.add_argument("--refits", type=int, default=10, help="to time for each array")
    arguments = parser.parse_args()
    print(describe_machine())
    print("\n| Array | Components | Call | Seconds | Peak MB | All refits, seconds | Ratio |")
    print("|---" * 7 + "|")
    for name, X, n_components in arrays(arguments.samples):
        model = PARAFAC(n_components).fit(X)
        refits = np.count_nonzero(~np.isnan(X)) * seconds_per_refit(model, X, arguments.refits)
        for function in (influence, jackknife):
            call = partial(function, model, X)
            taken = seconds(call)
            print(
                f"| {name}, {' x '.join(map(str, X.shape))} | {n_components} | {function.__name__} "
                f"| {taken:.3g} | {peak_bytes(call) / 1e6:.0f} | {refits:,.0f} "
                f"| {refits / taken:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
