"""Time to come within 1e-6 of the best known sum of squares, beside the peers, in one run.

Each peer is tried with every method and start in peers.py, with one BLAS thread and with all. It is
credited with the fastest, in hindsight, and with only the iterations that this one needs.
skmultiway runs with its defaults, to its own much stricter stopping rule.
"""

import argparse
import gc
import json
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from cases import CASES, Array, Case
from measure import describe_machine, peak_bytes, seconds
from peers import Setting, settings
from threadpoolctl import threadpool_limits

import skmultiway

ACCURACY = 1e-6
N_ROUNDS = 3
OUR_CALLS = {"n_init=1": {"n_init": 1}, "default": {}}
Choice = dict[str, Any]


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


def search_peers(case: Case, X: Array, best: float, limit: float) -> dict[str, Choice]:
    """Find each library's fastest setting, and the iterations that it needs."""
    choices: dict[str, Choice] = {}
    fastest: dict[str, float] = {}
    for setting in settings(case, X):
        library = setting.library
        choice = choices.setdefault(library, {"setting": None, "iterations": 0, "gap": math.inf})
        to_beat = fastest.get(library, math.inf)
        n, gap = fewest_iterations(setting, X, best, min(limit, 1.5 * to_beat + 0.02))
        choice["gap"] = float(np.fmin(choice["gap"], gap))
        if n and (elapsed := peer_seconds(partial(setting.fit, n))) < to_beat:
            fastest[library] = elapsed
            choice.update(setting=setting.name, iterations=n)
    return choices


def peer_seconds(call: Callable[[], Any]) -> float:
    with threadpool_limits(1):
        single = seconds(call, budget=0.4)
    return min(single, seconds(call, budget=0.4))


def measure(case: Case, X: Array, best: float, choices: dict[str, Choice]) -> dict[str, Result]:
    """Time all in turn, for several rounds, so that a slow spell of the machine spares none."""
    results = {library: Result("", gap=choice["gap"]) for library, choice in choices.items()}
    timers: dict[str, Callable[[], float]] = {}
    for setting in settings(case, X):
        choice = choices.get(setting.library)
        if choice and choice["setting"] == setting.name:
            n = choice["iterations"]
            gap = sse(X, setting.to_array(setting.fit(n))) / best - 1
            if gap > ACCURACY:
                raise SystemExit(f"{setting.library} no longer gets there: search again.")
            peak = peak_bytes(partial(setting.fit, min(n, 10)))
            results[setting.library] = Result(f"{setting.name}, {n} iterations", gap=gap, peak=peak)
            timers[setting.library] = partial(peer_seconds, partial(setting.fit, n))
    for name, options in OUR_CALLS.items():
        fit = partial(ours(case, **options).fit, X)
        results[name] = Result("", gap=sse(X, fit().reconstruct()) / best - 1, peak=peak_bytes(fit))
        if results[name].gap <= ACCURACY:
            timers[name] = partial(seconds, fit, budget=0.4)
    for _ in range(N_ROUNDS):
        for name, timer in timers.items():
            results[name].seconds = min(results[name].seconds, timer())
    return results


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
    parser.add_argument("--limit", type=float, default=10, help="seconds before a peer gives up")
    parser.add_argument(
        "--settings", type=Path, help="a JSON file that keeps the search's outcome, but no times"
    )
    arguments = parser.parse_args()
    stored = arguments.settings and arguments.settings.exists()
    found = json.loads(arguments.settings.read_text()) if stored else {}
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
        if case.name not in found:
            found[case.name] = search_peers(case, X, best, arguments.limit)
            if arguments.settings:
                arguments.settings.write_text(json.dumps(found, indent=1))
        results = measure(case, X, best, found[case.name])
        peer = min(results[library].seconds for library in found[case.name])
        family = "PARAFAC" if case.model == "PARAFAC" else "Tucker"
        for name, result in results.items():
            if name in OUR_CALLS and peer < math.inf:
                ratios.setdefault(f"{family}, {name}", []).append(peer / result.seconds)
                result.name = f"{peer / result.seconds:.1f} times as fast as the best peer"
            elif result.gap < -ACCURACY / 10:
                result.name += f"; a better fit than the best known, by {-result.gap:.1e}"
            report(name, result, X)
    for name, values in ratios.items():
        mean = geometric_mean(values) if min(values) > 0 else 0.0
        print(f"{name}: geometric mean {mean:.1f}, least {min(values):.1f}, {len(values)} cases")


if __name__ == "__main__":
    main()
    gc.collect()  # pygenten aborts if one of its arrays outlives it
