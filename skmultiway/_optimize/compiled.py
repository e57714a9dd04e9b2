"""Runs that advance in a compiled kernel, on threads."""

from abc import abstractmethod
from collections.abc import Sequence
from threading import Event
from typing import Any

import numpy as np

from skmultiway._optimize.iteration import Problem, Run, iterate
from skmultiway._utils import run_on_threads

_WORTH_THREADS = 2e7  # operations; a thread takes as long to start as a tenth of them
_WORK_PER_CALL = 2**27  # operations, or about 0.1 s; Python sees Ctrl-C only between two calls


class CompiledProblem(Problem):
    """A problem whose iteration may have a kernel. Each thread needs a kernel of its own."""

    def __init__(self) -> None:
        self._idle_kernels: list[Any] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle_kernels": []}

    @property
    @abstractmethod
    def is_compiled(self) -> bool:
        """Whether to use the kernel."""

    @property
    @abstractmethod
    def work(self) -> float:
        """About how many operations a sweep takes."""

    @abstractmethod
    def new_kernel(self) -> Any:
        """Return a compiled ``Iteration`` of this problem."""

    def advance(self, runs: Sequence[Run], n_sweeps: int, max_iter: int) -> None:
        if not self.is_compiled:
            return super().advance(runs, n_sweeps, max_iter)
        cancelled = Event()

        def advance_one(run: Run) -> None:
            self._advance_in_kernel(run, min(n_sweeps, max_iter - len(run.losses)), cancelled)

        worth_threads = self.work * n_sweeps * len(runs) > _WORTH_THREADS
        run_on_threads(advance_one, runs, worth_threads, cancelled)

    def _advance_in_kernel(self, run: Run, n_sweeps: int, cancelled: Event) -> None:
        if run.done or n_sweeps <= 0:
            return
        try:
            kernel = self._idle_kernels.pop()
        except IndexError:
            kernel = self.new_kernel()
        run.point = np.array(run.point, order="C")
        sweeps_per_call, n_done = max(1, int(_WORK_PER_CALL / self.work)), 0
        while n_done < n_sweeps and not (run.done or cancelled.is_set()):
            losses = np.empty(min(sweeps_per_call, n_sweeps - n_done))
            n_new, run.converged = kernel.iterate(run.point, run.loss, losses, n_done > 0)
            n_done += n_new
            if n_new:
                run.losses += losses[:n_new].tolist()
                run.loss = run.losses[-1]
            if n_new < len(losses) and not run.done:  # the loss is too small for the kernel
                iterate(self, run, n_sweeps - n_done)
                break
        self._idle_kernels.append(kernel)
