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

# scikit-learn and openpyxl change the warning filters of the process, and then put the old ones
# back. Two threads that do so at once can leave the changes in place, so such calls take turns.
WARNING_FILTERS_LOCK = threading.RLock()
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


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


def allowed_threads() -> int:
    """Return how many threads the user, or joblib in its workers, lets the BLAS have."""
    limits = [limit.allowed for limit in _limits()]
    if not limits:  # threadpoolctl does not know every BLAS, such as Apple's Accelerate
        given = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
        limits = [int(text) for text in given if text.isdecimal()]
    return min((limit for limit in limits if limit > 0), default=0) or cpu_count()


def run_on_threads(
    function: Callable[[Any], None],
    items: Sequence[Any],
    worth_it: bool,
    cancelled: threading.Event | None = None,
) -> None:
    """Call ``function`` on each item, on as many threads as the BLAS is allowed.

    After an error or an interrupt, ``cancelled`` is set, so that long calls can end early.
    """
    queue = deque(items)
    n_threads = min(len(items), allowed_threads()) if worth_it else 1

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
            for other in others:
                other.result()
        except BaseException:
            queue.clear()
            if cancelled is not None:
                cancelled.set()
            raise
