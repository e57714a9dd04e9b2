"""Alternating least squares, accelerated so that the loss never rises."""

import math
from collections.abc import Sequence

import numpy as np

from skmultiway._optimize.anderson import Anderson
from skmultiway.decomposition._parafac.problem import Problem, Run

_STALL = (7, 0.1)  # gains that take more than 7 sweeps to fall to a tenth


class _Safeguard:
    """Judges one run's sweeps, and decides how far to trust the next extrapolation."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.trust = 1.0
        self.plain = True  # whether the sweep began at the best point, and so cannot fail
        self.last_gain = math.nan

    def accepts(self, loss: float) -> bool:
        problem, run = self.problem, self.run
        gain = run.loss - loss
        calm = self.last_gain <= problem.negligible(run.loss)
        if gain >= 0:
            # One small gain proves little in a swamp; it does if the gains are falling steeply.
            steep = gain < 1e-3 * self.last_gain < math.inf
            run.converged = problem.is_exact(loss) or (
                gain <= problem.negligible(loss) and (calm or steep)
            )
            run.losses.append(loss)
            self.plain = math.isnan(self.last_gain)
            self.trust, self.last_gain = min(1.0, 2 * self.trust), gain
            return True
        if -gain <= problem.resolution(run.loss):
            run.converged = self.plain or calm
        else:
            run.converged = self.plain and not problem.slow_down()
        run.losses.append(run.loss)
        self.plain, self.trust = True, self.trust / 4
        return False


def alternate(
    problem: Problem, runs: Sequence[Run], n_sweeps: int, patience: float = math.inf
) -> None:
    """Advance the runs together, each until it converges or for ``n_sweeps`` sweeps.

    After ``patience`` sweeps they also stop as soon as the first of them stalls.
    """
    guards = [_Safeguard(problem, run) for run in runs if not run.done]
    if not guards:
        return
    trial = best = problem.join(problem.split(np.array([guard.run.point for guard in guards])))
    state, units = problem.state()
    anderson = Anderson(len(guards), best[0, :, state].size)
    for sweep in range(1, n_sweeps + 1):
        swept, losses = problem.sweep(trial, best)
        step = swept[:, :, state] - trial[:, :, state]
        leap = anderson.leap(swept[:, :, state], step if units is None else step * units)
        running = []
        for i, guard in enumerate(guards):
            if not guard.accepts(losses[i]):
                swept[i] = best[i]
                anderson.forget(i)
            if guard.plain or guard.trust < 1:
                leap[i] *= 0.0 if guard.plain else guard.trust
            guard.run.point = swept[i]
            if not guard.run.converged:
                running.append(i)
        if not running or (sweep >= patience and guards[0].run.stalls(*_STALL)):
            return
        best, trial = swept, swept.copy()
        trial[:, :, state] += leap
        if len(running) < len(guards):
            anderson.keep(running)
            best, trial, guards = best[running], trial[running], [guards[i] for i in running]
