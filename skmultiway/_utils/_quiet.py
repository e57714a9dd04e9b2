"""Collect our own warnings, so that the caller of many fits can report them together."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from skmultiway.exceptions import MultiwayWarning

_OURS = (MultiwayWarning, ConvergenceWarning)


class _Collector:
    """Python's warning filters belong to the process, so threads that overlap share one hook."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lists: dict[int, list[list[Warning]]] = {}
        self._hook = ExitStack()

    def open(self, caught: list[Warning]) -> None:
        with self._lock:
            if not self._lists:
                self._install()
            self._lists.setdefault(threading.get_ident(), []).append(caught)

    def close(self) -> None:
        with self._lock:
            thread = threading.get_ident()
            self._lists[thread].pop()
            if not self._lists[thread]:
                del self._lists[thread]
            if not self._lists:
                self._hook.close()

    def _install(self) -> None:
        self._hook.enter_context(warnings.catch_warnings())
        show_others = warnings.showwarning

        def show(message: Any, *args: Any, **kwargs: Any) -> None:
            lists = self._lists.get(threading.get_ident())
            if lists and isinstance(message, _OURS):
                lists[-1].append(message)
            else:
                show_others(message, *args, **kwargs)

        warnings.showwarning = show
        for category in _OURS:
            warnings.simplefilter("always", category)


_COLLECTOR = _Collector()


@contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Gather this thread's multiway and convergence warnings in a list; others pass through."""
    caught: list[Warning] = []
    _COLLECTOR.open(caught)
    try:
        yield caught
    finally:
        _COLLECTOR.close()
