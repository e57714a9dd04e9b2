"""The threads of a fit: those of the BLAS, and those that its starts run on."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController


class _Limit:
    """Holds one library to one thread. The setting belongs to the process, so users are counted."""

    def __init__(self, library: Any) -> None:
        self._library, self._lock = library, threading.Lock()
        self._users = self._before = 0
        folder, name = os.path.split(os.path.dirname(library.filepath))
        self.is_scipys = name == "scipy.libs" or os.path.basename(folder) == "scipy"

    @property
    def allowed(self) -> int:
        """The threads that the user or joblib lets this library have."""
        with self._lock:
            return int(self._before if self._users else self._library.get_num_threads())

    def acquire(self) -> None:
        with self._lock:
            if self._users == 0:
                self._before = self._library.get_num_threads()
                self._library.set_num_threads(1)
            self._users += 1

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._library.set_num_threads(self._before)


@cache
def _limits() -> list[_Limit]:
    return [
        _Limit(library)
        for library in ThreadpoolController().select(user_api="blas").lib_controllers
    ]


@contextmanager
def limit_blas_threads(small: bool = True) -> Iterator[None]:
    """Run BLAS on one thread if the array is ``small``: waking others costs more than they save.

    SciPy's wheels bring a second BLAS, whose idle threads spin against NumPy's working ones and
    can make a fit several times slower. That one always gets one thread.
    """
    limits = [limit for limit in _limits() if small or limit.is_scipys]
    for limit in limits:
        limit.acquire()
    try:
        yield
    finally:
        for limit in limits:
            limit.release()


def run_on_threads(function: Callable[[Any], None], items: Sequence[Any], worth_it: bool) -> None:
    """Call ``function`` on each item, on as many threads as the BLAS is allowed."""
    queue, n_threads = deque(items), 1
    if worth_it:
        allowed = min((limit.allowed for limit in _limits()), default=0) or cpu_count()
        n_threads = min(len(items), allowed)

    def work() -> None:
        while True:
            try:
                item = queue.popleft()
            except IndexError:
                return
            function(item)

    if n_threads < 2:
        return work()
    with ThreadPoolExecutor(n_threads - 1) as pool:
        try:
            others = [pool.submit(work) for _ in range(n_threads - 1)]
            work()
        finally:
            queue.clear()  # after an error or an interrupt, the other threads take no more
    for other in others:
        other.result()
