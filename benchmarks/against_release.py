"""Searches and slow corners, timed beside an earlier commit in one run.

    python benchmarks/against_release.py [--commit eedbe3f] [first words of tasks]

Each version runs each task in a process of its own. The last column shows what it found, so that
the times can be seen to be for fits as good.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import describe_machine, seconds
from sklearn.model_selection import GridSearchCV

from skmultiway import PARAFAC, as_cells
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.model_selection import LeaveCrossedLevelsOut, compare_ranks, one_standard_error
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker

ROOT = Path(__file__).parents[1]
Task = Callable[[], Any]


def real(name: str, drop: tuple[int, ...] = (), scatter: bool = False) -> np.ndarray:
    arrays = np.load(Path(os.environ["SKMULTIWAY_TEST_DATA"], "data", f"{name}.npz"))
    X, emission, excitation = np.delete(arrays["X"], drop, 0), arrays["axis1"], arrays["axis2"]
    if scatter:  # as below="zero", which the release lacks
        X = ScatterMasker(emission=emission, excitation=excitation).fit_transform(X)
        X[:, np.subtract.outer(emission, excitation) < -15] = 0
    return X.astype(float)


def crossed_levels() -> Task:
    cells, grid = as_cells(real("amino")), {"n_components": [1, 2, 3, 4, 5]}
    search = GridSearchCV(PARAFAC(), grid, cv=LeaveCrossedLevelsOut(), refit=one_standard_error)
    return lambda: search.fit(cells).cv_results_["mean_test_score"][:3].round(5)


def default_search(X: np.ndarray, most: int) -> Task:
    def search() -> str:
        result = compare_ranks(PARAFAC(constraints="nonnegative"), X, most)
        return f"chooses {result.best_n_components}; loss at {most}: {result.models[-1].sse_:.7g}"

    return search


def fit(X: np.ndarray, n_components: int, constraints: str | None = None) -> Task:
    return lambda: f"loss {PARAFAC(n_components, constraints=constraints).fit(X).sse_:.8g}"


def dom() -> np.ndarray:
    return MultiwayScaler(None, 0).fit_transform(real("dom", (204, 207), scatter=True))


def fibres_missing() -> np.ndarray:
    X = make_parafac((30, 20, 15, 40), 4)[0]
    X[np.random.default_rng(0).uniform(size=X.shape[:3]) < 0.1] = np.nan
    return X


TASKS: dict[str, Callable[[], Task]] = {
    "amino, crossed levels, ranks 1 to 5": crossed_levels,
    "dorrit_raw, default search to 6": lambda: default_search(
        real("dorrit_raw", (1, 2, 4, 9), scatter=True), 6
    ),
    "dom, default search to 8": lambda: default_search(dom(), 8),
    "nonnegative 12, simulated 60 x 80 x 40": lambda: fit(
        make_fluorescence((60, 80, 40), 12, scatter=True)[0], 12, "nonnegative"
    ),
    "nonnegative 14, dom": lambda: fit(dom(), 14, "nonnegative"),
    "long mode, 15 x 40 x 3000, non-negative 4": lambda: fit(
        make_fluorescence((15, 40, 3000), 4)[0], 4, "nonnegative"
    ),
    "fibres missing, 30 x 20 x 15 x 40, 4": lambda: fit(fibres_missing(), 4),
    "order C, 200 x 200 x 100, 5": lambda: fit(make_parafac((200, 200, 100), 5)[0], 5),
    "order Fortran, the same": lambda: fit(make_parafac((200, 200, 100), 5)[0].copy("F"), 5),
}


def time_task(name: str) -> None:
    warnings.simplefilter("ignore")
    task, found = TASKS[name](), []
    print(seconds(lambda: found.append(task()), budget=3), found[0])


def run(folder: Path | str, name: str) -> tuple[float, str]:
    command, environment = [sys.executable, __file__, "--task", name], {"PYTHONPATH": str(folder)}
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    time, _, found = output.strip().partition(" ")
    return float(time), found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--commit", default="eedbe3f")
    parser.add_argument("--task", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.task:
        return time_task(arguments.task)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        for name in TASKS:
            if not arguments.tasks or name.startswith(tuple(arguments.tasks)):
                (then, found_then), (now, found_now) = run(folder, name), run(ROOT, name)
                print(f"{name}: {then:.3g} s, now {now:.3g} s; {then / now:.1f} times as fast")
                print(f"  then {found_then}\n  now  {found_now}", flush=True)


if __name__ == "__main__":
    main()
