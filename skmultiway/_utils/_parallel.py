"""Independent tasks through joblib, with one progress bar."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config

from skmultiway._utils._arguments import check_flag, is_integer
from skmultiway._utils._extras import import_extra
from skmultiway.exceptions import MultiwayError

T = TypeVar("T")


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None = None,
    verbose: bool = False,
    unit: str = "fit",
    sizes: Sequence[int] | None = None,
    reads_dask: bool = False,
) -> list[T]:
    """Return ``function(*task)`` for each task, in order, on joblib's active backend.

    With ``verbose``, one bar counts the ``unit``s that are done: ``sizes`` of them per task. Tasks
    that read a Dask array run on threads, since another process lacks our scheduler.
    """
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise MultiwayError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    verbose = check_flag(verbose, "verbose")
    tqdm = import_extra("tqdm.auto", "verbose=True").tqdm if verbose else None
    results: Iterator[T]
    if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
        results = (function(*task) for task in tasks)
    else:
        calls = [delayed(_call)(get_config(), function, *task) for task in tasks]
        results = _dispatch(calls, n_jobs=n_jobs, backend="threading" if reads_dask else None)
    if tqdm is None:
        return list(results)
    sizes = [1] * len(tasks) if sizes is None else sizes
    done = []
    with tqdm(total=sum(sizes), unit=unit) as bar:
        for result, size in zip(results, sizes, strict=True):
            done.append(result)
            bar.update(size)
    return done


def _call(config: dict[str, Any], function: Callable[..., T], *arguments: Any) -> T:
    """Pass scikit-learn's settings on. Its own ``delayed`` resets the process's warning filters."""
    with config_context(**config):
        return function(*arguments)


def _dispatch(calls: list[Any], **options: Any) -> Iterator[Any]:
    try:
        parallel = Parallel(**options, return_as="generator")
    except ValueError:  # some backends can only hand back all results at once
        parallel = Parallel(**options)
    yield from parallel(calls)
