"""How many threads BLAS may use during a fit."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """Holds one library to one thread. The setting belongs to the process, so users are counted."""

    def __init__(self, library: Any) -> None:
        self._library, self._lock = library, threading.Lock()
        self._users = self._before = 0
        folder, name = os.path.split(os.path.dirname(library.filepath))
        self.is_scipys = name == "scipy.libs" or os.path.basename(folder) == "scipy"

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
