"""The cost of a PARAFAC sweep against its two GEMMs, and how time and memory grow with samples."""

from functools import partial

import numpy as np
from measure import describe_machine, peak_bytes, seconds
from numpy.typing import NDArray

from skmultiway import PARAFAC
from skmultiway._data import Observed
from skmultiway._optimize.iteration import Run
from skmultiway._utils import limit_blas_threads
from skmultiway.datasets import make_fluorescence, make_parafac
from skmultiway.decomposition._constraints.conditions import check_constraints
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.problem import ParafacProblem

N_SWEEPS = 5


def sweep_seconds(X: NDArray[np.float64], n_components: int) -> float:
    """Time whole iterations on the uncompressed array, acceleration and loss included."""
    conditions = check_constraints(None, X.shape, n_components, None)
    problem = ParafacProblem(
        Equations(Observed.from_array(X)), conditions, n_components, 0.0, False
    )
    rng = np.random.default_rng(0)
    start = problem.join([rng.uniform(size=(n_components, n)) for n in X.shape])

    def iterate() -> None:
        run = Run(start)
        with limit_blas_threads(small=False):  # as in a fit
            problem.advance([run], N_SWEEPS, N_SWEEPS)
        assert len(run.losses) == N_SWEEPS

    return seconds(iterate) / N_SWEEPS


def gemm_seconds(X: NDArray[np.float64], n_components: int) -> float:
    """Time the two products alone, each in the faster of its two memory orders."""
    matrix = X.reshape(len(X), -1)
    wide, narrow = (np.ones((n_components, n)) for n in matrix.shape[::-1])
    tall, short = wide.T.copy(), narrow.T.copy()
    first = min(seconds(lambda: wide @ matrix.T), seconds(lambda: matrix @ tall))
    return first + min(seconds(lambda: narrow @ matrix), seconds(lambda: matrix.T @ short))


def main() -> None:
    print(describe_machine())
    X, _ = make_parafac((250, 250, 250), 10)
    # In turn, so that a slow spell of the machine spares neither.
    sweep, gemms = np.min([(sweep_seconds(X, 10), gemm_seconds(X, 10)) for _ in range(3)], axis=0)
    print(f"250^3, 10 components: sweep {1000 * sweep:.1f} ms, its two GEMMs {1000 * gemms:.1f} ms")
    print(f"  ratio {sweep / gemms:.2f}")

    print("n x 100 x 40, 5 components: ms per sweep, and peak memory of the default fit")
    for missing in ("none", "scatter", "random"):
        rows = []
        for n_samples in (1_000, 10_000):
            X, _ = make_fluorescence((n_samples, 100, 40), 5, scatter=missing == "scatter")
            if missing == "random":
                X[np.random.default_rng(0).uniform(size=X.shape) < 0.1] = np.nan
            rows.append((sweep_seconds(X, 5), peak_bytes(partial(PARAFAC(5).fit, X))))
            time, peak = rows[-1]
            print(
                f"  missing {missing:8} n = {n_samples:6}: {1000 * time:7.1f} ms, "
                f"{peak / X.nbytes:.2f} x input"
            )
        time, peak = np.divide(rows[1], rows[0])
        print(f"    ten times the samples: {time:.1f} x the time, {peak:.1f} x the memory")


if __name__ == "__main__":
    main()
