"""Fit an array on disk with two Dask workers that could not hold it between them."""

import argparse
import resource
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from measure import describe_machine
from numpy.typing import NDArray

from skmultiway import PARAFAC, Tucker2, Tucker3
from skmultiway._data._sources import Pass
from skmultiway.datasets import make_fluorescence
from skmultiway.metrics import factor_match_score

SAMPLE_SHAPE = (200, 50)
CHUNK = 1000  # samples, so 80 MB
N_COMPONENTS = 5


def write_chunks(folder: Path, n_chunks: int, scatter: bool) -> tuple[da.Array, list[NDArray]]:
    """Return the stored array, and its true factors."""
    example, truth = make_fluorescence((20, *SAMPLE_SHAPE), N_COMPONENTS, scatter=scatter)
    patterns = np.einsum("jr,kr->rjk", *truth[1:]) + 0 * example[0]  # with the same cells missing
    rng = np.random.default_rng(0)
    scores = rng.uniform(size=(n_chunks, CHUNK, N_COMPONENTS))
    chunks = []
    for i, rows in enumerate(scores):
        chunk = np.tensordot(rows, patterns, 1)
        chunk += 0.05 * np.nanstd(chunk[:50]) * rng.standard_normal(chunk.shape)
        np.save(folder / f"{i}.npy", chunk)
        chunks.append(
            da.from_delayed(dask.delayed(np.load)(folder / f"{i}.npy"), chunk.shape, float)
        )
    return da.concatenate(chunks), [scores.reshape(-1, N_COMPONENTS), *truth[1:]]


def peak_resident_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not inherit the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    n_chunks = round(parser.parse_args().gigabytes / 0.08)
    over_dask = Pass.over_dask  # each call of it is one pass
    print(describe_machine("dask"))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        for scatter in (False, True):
            X, truth = write_chunks(Path(folder), n_chunks, scatter)
            print(f"{X.shape}, {X.nbytes / 1e9:.1f} GB, scatter region missing: {scatter}")
            models = [PARAFAC(N_COMPONENTS), Tucker3(N_COMPONENTS), Tucker2(N_COMPONENTS)]
            for model in [PARAFAC(N_COMPONENTS, constraints="nonnegative")] if scatter else models:
                start = time.perf_counter()
                with mock.patch.object(
                    Pass, "over_dask", autospec=True, side_effect=over_dask
                ) as spy:
                    model.fit(X)
                elapsed, passes = time.perf_counter() - start, spy.call_count
                line = f"  {model!r}: {elapsed:.0f} s, {passes:.0f} passes, "
                line += f"explained {model.explained_variance_:.4%}"
                if isinstance(model, PARAFAC):
                    line += f", match with the truth {factor_match_score(model, truth):.5f}"
                print(line, flush=True)
        workers = [f"{peak / 1e6:.0f}" for peak in client.run(peak_resident_bytes).values()]
        print(f"peak MB: workers {', '.join(workers)}; client {peak_resident_bytes() / 1e6:.0f}")


if __name__ == "__main__":
    main()
