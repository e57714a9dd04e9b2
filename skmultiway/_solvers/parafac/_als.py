"""Alternating least squares with safeguarded Anderson acceleration."""

from collections.abc import Sequence

import numpy as np

from skmultiway._solvers.parafac._problem import Problem, Run
from skmultiway._utils import Array

MEMORY = 5
RIDGE = 1e-10
RESET = True
MOMENTUM = True


class Anderson:
    """Extrapolates a fixed-point iteration from its last few steps (Walker and Ni, 2011)."""

    def __init__(self, n_starts: int, size: int) -> None:
        self.output_changes = np.zeros((n_starts, MEMORY, size))
        self.residual_changes = np.zeros((n_starts, MEMORY, size))
        self.last: tuple[Array, Array] | None = None
        self.count = 0
        self.identity = np.eye(MEMORY)

    def correction(self, before: Array, after: Array) -> Array:
        """Record that ``before`` led to ``after``; return what to subtract from ``after``."""
        after = after.reshape(len(after), -1)
        residual = after - before.reshape(after.shape)
        last, self.last = self.last, (after.copy(), residual)
        if last is None:
            return np.zeros(before.shape)
        slot, self.count = self.count % MEMORY, self.count + 1
        np.subtract(after, last[0], out=self.output_changes[:, slot])
        np.subtract(residual, last[1], out=self.residual_changes[:, slot])
        changes = self.residual_changes
        gram = changes @ changes.swapaxes(1, 2)
        gram += (RIDGE * gram + 1e-200) * self.identity
        weights = np.linalg.solve(gram, changes @ residual[:, :, None])
        return (weights.swapaxes(1, 2) @ self.output_changes).reshape(before.shape)

    def keep(self, starts: list[int]) -> None:
        self.output_changes = self.output_changes[starts]
        self.residual_changes = self.residual_changes[starts]
        if self.last is not None:
            self.last = (self.last[0][starts], self.last[1][starts])


def alternate(problem: Problem, runs: Sequence[Run], n_sweeps: int) -> None:
    """Advance the runs together, each until it converges or for ``n_sweeps`` sweeps."""
    runs = [run for run in runs if not run.done]
    if not runs:
        return
    best = np.stack([run.point for run in runs])
    # Mode 0 follows from the others in the first step of a sweep, so it needs no extrapolation.
    rest = slice(problem.shape[0] if problem.conditions.by_level(0) else 0, None)
    anderson = Anderson(len(runs), best[0, :, rest].size)
    trial, plain = best, [True] * len(runs)
    reach = [1.0] * len(runs)
    calm = [0] * len(runs)
    for sweep in range(n_sweeps):
        swept, losses = problem.sweep(trial, best)
        correction = anderson.correction(trial[:, :, rest], swept[:, :, rest])
        step = swept[:, :, rest] - trial[:, :, rest]
        forward = (np.einsum("srn,srn->s", correction, step) < 0).tolist()
        trial = swept.copy()
        for i, (run, loss) in enumerate(zip(runs, losses, strict=True)):
            gain = run.loss - loss
            if gain >= 0:
                small = gain <= problem.negligible(loss)
                calm[i] = calm[i] + 1 if small else 0
                run.converged = calm[i] >= 2 or problem.is_exact(loss)
                run.losses.append(loss)
                plain[i] = sweep == 0
                reach[i] = min(1.0, reach[i] * 2)
                if MOMENTUM and not forward[i]:
                    correction[i] *= -1
                correction[i] *= reach[i]
            else:
                if plain[i] and -gain > problem.resolution(loss) and problem.slow_down():
                    plain[i] = False
                run.converged = plain[i] or (calm[i] > 0 and -gain < problem.resolution(loss))
                run.losses.append(run.loss)
                swept[i] = trial[i] = best[i]
                correction[i] = 0
                plain[i] = True
                reach[i] *= SHRINK
                if RESET:
                    anderson.output_changes[i] = anderson.residual_changes[i] = 0
            run.point = swept[i]
        best = swept
        trial[:, :, rest] -= correction
        active = [i for i, run in enumerate(runs) if not run.done]
        if len(active) < len(runs):
            if not active:
                return
            anderson.keep(active)
            best, trial = best[active], trial[active]
            runs, plain, calm, reach = ([x[i] for i in active] for x in (runs, plain, calm, reach))


SHRINK = 0.25
