"""Time PARAFAC2's default call beside TensorLy's ``parafac2``, to an equal fit.

    python benchmarks/parafac2_speed.py [seconds that one TensorLy run may take]

The real arrays come from the folder that SKMULTIWAY_TEST_DATA names. A fit counts if its residual
sum of squares is within 1e-3 of the best known, or below it. TensorLy runs from each of its
starts with its line search, and is stopped at the first iteration that gets there; it is credited
with the time up to that moment. Its time per fit is that of all its runs over the number that got
there, which is what restarting until then would cost.
"""

import contextlib
import io
import os
import re
import sys
import time
from pathlib import Path

import numpy as np
from measure import describe_machine, seconds
from tensorly.decomposition import parafac2

from skmultiway import PARAFAC2

CASES = {"hplc3": (3, 64738), "hplc_ragged": (3, 2160075), "hplc5": (5, 97202)}
STARTS = [("svd", 0), ("random", 0), ("random", 1), ("random", 2)]
SLACK = 1e-3


class Finished(Exception):
    pass


class Progress(io.StringIO):
    """Reads the errors that TensorLy prints, since it has no callback, and ends its run."""

    def __init__(self, target: float, limit: float) -> None:
        super().__init__()
        self.target, self.deadline, self.error = target, time.perf_counter() + limit, np.inf

    def write(self, text: str) -> int:
        if found := re.match(r"PARAFAC2 reconstruction error=([\d.e+-]*\d)", text):
            self.error = float(found[1])
            if self.error <= self.target or time.perf_counter() > self.deadline:
                raise Finished
        return len(text)


def run_tensorly(
    slabs: list[np.ndarray], size: int, target: float, start: tuple[str, int], limit: float
) -> tuple[float, float]:
    """Return the seconds and the residual sum of squares of one run."""
    total = sum(np.vdot(slab, slab) for slab in slabs)
    progress, began = Progress(np.sqrt(target / total), limit), time.perf_counter()
    with contextlib.redirect_stdout(progress), contextlib.suppress(Finished):
        parafac2(slabs, size, init=start[0], random_state=start[1], verbose=True)
    return time.perf_counter() - began, progress.error**2 * total


def main(limit: float) -> None:
    print(describe_machine("tensorly"))
    for name, (size, best) in CASES.items():
        X = np.load(Path(os.environ["SKMULTIWAY_TEST_DATA"], "data", f"{name}.npz"))["X"]
        slabs = [slab[~np.isnan(slab[:, 0])].astype(float) for slab in X]
        target = best * (1 + SLACK)
        worst = max(PARAFAC2(size, random_state=seed).fit(slabs).sse_ for seed in range(5))
        ours = seconds(lambda: PARAFAC2(size).fit(slabs))  # noqa: B023
        print(f"{name}: PARAFAC2 {ours:.3f} s; worst of five seeds {worst / best:.4f} of the best")
        runs = [run_tensorly(slabs, size, target, start, limit) for start in STARTS]
        for (init, seed), (spent, loss) in zip(STARTS, runs, strict=True):
            print(f"  TensorLy, {init} {seed}: {spent:.2f} s to {loss / best:.4f} of the best")
        spent, reached = sum(t for t, _ in runs), [t for t, loss in runs if loss <= target]
        if reached:
            ratios = spent / len(reached) / ours, min(reached) / ours
            print("  ratio per fit {:.0f}; to its fastest run {:.1f}".format(*ratios))
        else:
            print(f"  no run got there; ratio over {spent / ours:.0f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 8.0)
