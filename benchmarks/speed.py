"""Time to come within 1e-6 of the best known sum of squares, beside the peers, in one run.

Each peer is tried with every method and start in peers.py, with one BLAS thread and with all. It is
credited with the fastest, in hindsight, and with only the iterations that this one needs.
skmultiway runs with its defaults, to its own much stricter stopping rule.
"""

import argparse
import gc
import math
import time
import warnings
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
from cases import CASES, Array, Case
from measure import describe_machine, peak_bytes, seconds
from peers import Setting, settings
from threadpoolctl import threadpool_limits

import skmultiway

ACCURACY = 1e-6


@dataclass
class Result:
    name: str
    seconds: float = math.inf  # inf if it never got there
    gap: float = math.inf  # relative to the best known sum of squares
    peak: float = math.nan


def sse(X: Array, fitted: Array) -> float:
    return float(np.nansum((X - fitted) ** 2))


def ours(case: Case, **options: Any) -> Any:
    if case.nonnegative:
        options["constraints"] = "nonnegative"
    return getattr(skmultiway, case.model)(case.n_components, **options)


def fewest_iterations(setting: Setting, X: Array, best: float, limit: float) -> tuple[int, float]:
    """Return how many iterations reach the target (0 if none within ``limit`` s), and the gap."""

    def attempt(n: int) -> tuple[float, float]:
        start = time.perf_counter()
        try:
            model = setting.fit(n)
        except np.linalg.LinAlgError:
            return math.inf, math.inf
        elapsed = time.perf_counter() - start
        return sse(X, setting.to_array(model)) / best - 1, elapsed

    low, high, previous = 0, 2, math.inf
    gap, elapsed = attempt(high)
    while not gap <= ACCURACY:
        if (
            elapsed > 0.8 * limit or not abs(previous - gap) > 1e-9
        ):  # too slow, or in a local minimum
            return 0, gap
        growth = 2 if elapsed < 0.05 else min(4, limit / elapsed)
        low, high, previous = high, math.ceil(growth * high), gap
        gap, elapsed = attempt(high)
    while high - low > max(1, high // 32):
        middle = (low + high) // 2
        if attempt(middle)[0] <= ACCURACY:
            high = middle
        else:
            low = middle
    return high, gap


def measure_peers(case: Case, X: Array, best: float, limit: float) -> dict[str, Result]:
    results: dict[str, Result] = {}
    for setting in settings(case, X):
        so_far = results.setdefault(setting.library, Result("none"))
        n, gap = fewest_iterations(setting, X, best, min(limit, 1.5 * so_far.seconds + 0.02))
        so_far.gap = float(np.fmin(so_far.gap, gap))
        if not n:
            continue
        call = partial(setting.fit, n)
        with threadpool_limits(1):
            single = seconds(call, budget=0.5)
        fastest = min(single, seconds(call, budget=0.5))
        if fastest < so_far.seconds:
            name = f"{setting.name}, {n} iterations"
            peak = peak_bytes(partial(setting.fit, min(n, 10)))
            results[setting.library] = Result(name, fastest, so_far.gap, peak)
    return results


def measure_ours(case: Case, X: Array, best: float, name: str, **options: Any) -> Result:
    model = ours(case, **options)
    gap = sse(X, model.fit(X).reconstruct()) / best - 1
    if gap > ACCURACY:
        return Result(name, gap=gap)
    call = partial(model.fit, X)
    return Result(name, seconds(call), gap, peak_bytes(call))


def report(label: str, result: Result, X: Array) -> None:
    if result.seconds == math.inf:
        print(f"  {label:11} never: its best is {result.gap:.1e} above", flush=True)
    else:
        memory = "" if label == "pygenten" else f"{result.peak / X.nbytes:.2f} x input"
        print(
            f"  {label:11}{1000 * result.seconds:10.1f} ms {memory:>15}  {result.name}", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="first words of the cases to run (default: all)")
    parser.add_argument("--limit", type=float, default=20, help="seconds before a peer gives up")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(describe_machine("tensorly", "pyttb", "pygenten"))
    ratios: dict[str, list[float]] = {}
    for case in CASES:
        if arguments.cases and case.name.split()[0] not in arguments.cases:
            continue
        try:
            X = case.load()
        except FileNotFoundError as error:
            print(f"{case.name}: skipped ({error})")
            continue
        thorough = ours(case, n_init=64 if case.model == "PARAFAC" else 4, tol=1e-13).fit(X)
        best = min(case.published_sse(), sse(X, thorough.reconstruct()))
        print(f"{case.name}: shape {X.shape}, best sum of squares {best:.10g}", flush=True)
        peers = measure_peers(case, X, best, arguments.limit)
        for library, result in peers.items():
            report(library, result, X)
            if result.gap < -ACCURACY / 10:
                print(f"  {library} found a better fit, by {-result.gap:.1e}")
        peer = min(result.seconds for result in peers.values())
        family = "PARAFAC" if case.model == "PARAFAC" else "Tucker"
        for name, options in {"n_init=1": {"n_init": 1}, "default": {}}.items():
            result = measure_ours(case, X, best, name, **options)
            if peer < math.inf:
                ratios.setdefault(f"{family}, {name}", []).append(peer / result.seconds)
                result.name += f": {peer / result.seconds:.1f} times as fast as the best peer"
            report("skmultiway", result, X)
    for name, values in ratios.items():
        mean = geometric_mean(values) if min(values) > 0 else 0.0
        print(f"{name}: geometric mean {mean:.1f}, least {min(values):.1f}, {len(values)} cases")


if __name__ == "__main__":
    main()
    gc.collect()  # pygenten aborts if one of its arrays outlives it
