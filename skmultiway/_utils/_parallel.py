"""Independent tasks through joblib, with one progress bar, and the BLAS threads beside them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skmultiway._utils._arguments import is_integer
from skmultiway._utils._extras import import_extra

T = TypeVar("T")


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None = None,
    verbose: bool = False,
    unit: str = "fit",
    sizes: Sequence[int] | None = None,
) -> list[T]:
    """Return ``function(*task)`` for each task, in order, on joblib's active backend.

    With ``verbose``, one bar counts the ``unit``s that are done: ``sizes`` of them per task.
    """
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    tqdm = import_extra("tqdm.auto", "verbose=True").tqdm if verbose else None
    results: Iterator[T]
    if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
        results = (function(*task) for task in tasks)
    else:
        results = _dispatch(n_jobs, [delayed(function)(*task) for task in tasks])
    if tqdm is None:
        return list(results)
    sizes = [1] * len(tasks) if sizes is None else sizes
    done = []
    with tqdm(total=sum(sizes), unit=unit) as bar:
        for result, size in zip(results, sizes, strict=True):
            done.append(result)
            bar.update(size)
    return done


def _dispatch(n_jobs: int | None, calls: list[Any]) -> Iterator[Any]:
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # some backends can only hand back all results at once
        parallel = Parallel(n_jobs=n_jobs)
    yield from parallel(calls)


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """Counts its users, since the thread limit belongs to the process and fits may overlap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[int] = []

    def acquire(self) -> None:
        with self._lock:
            if self._users == 0:
                libraries = _controller().lib_controllers
                self._before = [library.get_num_threads() for library in libraries]
                for library in libraries:
                    library.set_num_threads(1)
            self._users += 1

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for library, n in zip(_controller().lib_controllers, self._before, strict=True):
                    library.set_num_threads(n)


_SINGLE_THREADED = _SingleThreadedBlas()


@contextmanager
def limit_blas_threads(active: bool = True) -> Iterator[None]:
    """Run BLAS on one thread: on small arrays, waking the others costs more than they save."""
    if not active:
        yield
        return
    _SINGLE_THREADED.acquire()
    try:
        yield
    finally:
        _SINGLE_THREADED.release()
