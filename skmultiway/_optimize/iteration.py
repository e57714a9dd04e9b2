"""Sweeps until the loss settles, accelerated so that it still never rises."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skmultiway._optimize.anderson import Anderson
from skmultiway._optimize.stopping import StoppingRule
from skmultiway._utils import Array


@dataclass(eq=False)
class Run:
    """Where the iteration from one start stands."""

    point: Array  # all the parameters
    loss: float = math.inf  # until it is measured
    losses: list[float] = field(default_factory=list)  # after each iteration
    starts: list[int] = field(default_factory=list)  # the numbers of those that have met in it
    converged: bool = False
    diverged: bool = False  # parameters grow without end, and the loss has all but stopped falling
    pruned: bool = False

    @property
    def done(self) -> bool:
        return self.converged or self.diverged

    def gain(self, window: int) -> float:
        """Return what the last ``window`` iterations gained; inf if there are too few."""
        return self.losses[-1 - window] - self.loss if len(self.losses) > window else math.inf

    def stalls(self, window: int, ratio: float) -> bool:
        """Tell whether the last ``window`` iterations gained over ``ratio`` times those before."""
        recent, both = self.gain(window), self.gain(2 * window)
        return both < math.inf and recent > ratio * (both - recent)


class Problem(ABC):
    """A loss, and a sweep that lowers it. A model needs to give no more."""

    stop: StoppingRule
    reads_dask = False  # whether a sweep passes over a Dask array
    mixed = slice(None)  # the part of a point's last axis on which a sweep's result depends
    units: Array | float = 1.0  # weights that make the entries of that part alike in size

    @abstractmethod
    def sweep(self, point: Array) -> tuple[Array, float]:
        """Return a new, feasible point and its loss, which a feasible ``point`` has no less of."""

    def advance(self, runs: Sequence[Run], n_sweeps: int, max_iter: int) -> None:
        """Give each run ``n_sweeps`` more sweeps, but no more than ``max_iter`` in all."""
        for run in runs:
            iterate(self, run, min(n_sweeps, max_iter - len(run.losses)))

    def take_turn(self, runs: Sequence[Run], max_iter: int) -> None:
        """Advance runs, the best first, for a while by whichever method suits them."""
        self.advance(runs, max_iter if len(runs) == 1 else _TURN, max_iter)

    def find_twins(self, runs: Sequence[Run]) -> Array:
        """Tell for each two runs whether they have met."""
        return np.eye(len(runs), dtype=bool)

    def has_ended(self, run: Run) -> bool:
        """Tell whether a run should end, although the stopping rule would let it go on."""
        return False

    def shorten_steps(self) -> bool:
        """Try to mend a plain sweep that raised the loss; tell whether that may have helped."""
        return False


_TURN = 40  # sweeps between comparisons of runs; each one restarts the acceleration


def iterate(problem: Problem, run: Run, n_sweeps: int) -> None:
    """Sweep from extrapolations of the last few results, until the run is done or for ``n_sweeps``.

    A sweep that raises the loss is discarded, and the extrapolation is then trusted less.
    """
    stop, mixed, anderson = problem.stop, (..., problem.mixed), Anderson()
    trial, trust, last_gain = run.point, 1.0, math.inf
    for _ in range(n_sweeps):
        if run.done:
            return
        point, loss = problem.sweep(trial)
        plain, gain = not anderson.is_ready, run.loss - loss
        anderson.record(point[mixed], (point[mixed] - trial[mixed]) * problem.units)
        if gain >= 0:
            run.converged = stop.reached(loss, gain, last_gain)
            run.point, run.loss, last_gain, trust = point, loss, gain, min(1.0, 2 * trust)
        else:
            if -gain <= stop.resolution(run.loss):
                run.converged = plain or last_gain <= stop.negligible(run.loss)
            else:
                run.converged = plain and not problem.shorten_steps()
            anderson.forget()
            trust /= 4
        run.losses.append(run.loss)
        run.converged = run.converged or problem.has_ended(run)
        trial = run.point.copy()
        if anderson.is_ready:
            trial[mixed] += trust * anderson.leap().reshape(trial[mixed].shape)
