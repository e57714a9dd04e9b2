"""Alternating least squares, accelerated so that the loss never rises."""

import math
from collections.abc import Sequence

import numpy as np

from skmultiway._solvers.anderson import Anderson
from skmultiway._solvers.parafac._problem import Problem, Run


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


def alternate(problem: Problem, runs: Sequence[Run], n_sweeps: int) -> None:
    """Advance the runs together, each until it converges or for ``n_sweeps`` sweeps."""
    guards = [_Safeguard(problem, run) for run in runs if not run.done]
    if not guards:
        return
    trial = best = np.stack([guard.run.point for guard in guards])
    state, units = problem.state()
    anderson = Anderson(len(guards), best[0, :, state].size)
    for _ in range(n_sweeps):
        swept, losses = problem.sweep(trial, best)
        rejected = [i for i, guard in enumerate(guards) if not guard.accepts(losses[i])]
        running = [i for i, guard in enumerate(guards) if not guard.run.done]
        if running:
            step = swept[:, :, state] - trial[:, :, state]
            leap = anderson.leap(swept[:, :, state], step if units is None else step * units)
        for i in rejected:
            swept[i] = best[i]
        for guard, point in zip(guards, swept, strict=True):
            guard.run.point = point
        if not running:
            return
        for i in rejected:
            anderson.forget(i)
        best, trial = swept, swept.copy()
        trust = [0.0 if guard.plain else guard.trust for guard in guards]
        trial[:, :, state] += leap * np.array(trust)[:, None, None]
        if len(running) < len(guards):
            anderson.keep(running)
            best, trial, guards = best[running], trial[running], [guards[i] for i in running]
