"""Which iteration to use, and when to give up on a run that diverges."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skmultiway._data import Observed
from skmultiway._utils import format_bytes
from skmultiway.decomposition._constraints.conditions import ParafacConditions
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.gauss_newton import level_classes, reduced_length
from skmultiway.decomposition._parafac.lm import levenberg_marquardt
from skmultiway.decomposition._parafac.problem import ParafacProblem, ParafacRun


def why_not_lm(data: Observed, conditions: ParafacConditions, n_components: int) -> str | None:
    """Say why Levenberg-Marquardt cannot solve this problem, if it cannot."""
    if not conditions.only_bounds:
        return "it handles no constraint but 'nonnegative'"
    if data.block is None and not data.nearly_complete:
        return "it cannot stream an array that has weights or many missing cells"
    longest, others = _system_size(data, conditions, n_components)
    if (longest + others) * others > tuning.LM_NUMBERS:
        return f"its matrix would take {format_bytes(8 * (longest + others) * others)}"
    return None


def lm_numbers(shape: tuple[int, ...], n_components: int) -> float:
    """Estimate the most numbers that a Levenberg-Marquardt step holds at once."""
    entries = n_components**2 * sum(shape) * (sum(shape) - max(shape))
    return tuning.LM_COPIES * min(entries, tuning.LM_NUMBERS)


def _system_size(
    data: Observed, conditions: ParafacConditions, n_components: int
) -> tuple[int, int]:
    classes = level_classes(None if data.nearly_complete else data.block, data.shape)
    lengths = [
        reduced_length(class_of, n_components) if conditions.is_free(mode) else len(class_of)
        for mode, class_of in enumerate(classes)
    ]
    return max(lengths) * n_components, (sum(lengths) - max(lengths)) * n_components


class ScheduledProblem(ParafacProblem):
    """With the solver "auto", it changes between sweeps and steps when the one in use stalls."""

    def __init__(self, *arguments: Any, solver: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.solver = solver

    @cached_property
    def step_price(self) -> float:
        """The time of a Levenberg-Marquardt iteration, in sweeps; inf if it is not worth it."""
        if self.solver == "als" or why_not_lm(self.data, self.conditions, self.size):
            return math.inf
        longest, others = _system_size(self.data, self.conditions, self.size)
        solve = (longest + others / 3) * others**2 + tuning.LEVEL_WORK * (longest + others) * others
        if solve > tuning.DEAREST_STEP * self.work + tuning.CALL_WORK:
            return math.inf
        sweep = self.work + (0 if self.is_compiled else tuning.CALL_WORK)
        return (3 * self.work + tuning.STEP_CALLS * tuning.CALL_WORK + solve) / sweep

    def take_turn(self, runs: Sequence[Any], max_iter: int) -> None:
        stepping = [run for run in runs if run.losses and (self.solver == "lm" or run.needs_lm)]
        for run in stepping:
            patient = self.solver == "lm" or self._cancels(run)  # sweeps are no help there
            levenberg_marquardt(self, run, min(max_iter - len(run.losses), tuning.WINDOW), patient)
        sweeping = [run for run in runs if run not in stepping]
        turn = min(
            max(tuning.TURN_IN_STEPS * self.step_price / len(runs), tuning.TURN[0]), tuning.TURN[1]
        )
        self.advance(sweeping, 1 if self.solver == "lm" else int(turn), max_iter)
        best = min(runs, key=lambda run: run.loss)
        for run in runs:
            unchecked = run is best and not run.stepped and self.step_price < math.inf
            if run.converged and unchecked and self._cancels(run):
                run.converged, run.needs_lm = False, True  # in a swamp, sweeps may only seem to end
            elif run.converged:
                self._revive(run, max_iter)
            elif run is best and run in sweeping and self.step_price < math.inf:
                # A swamp looks like divergence to sweeps, so the verdict waits for the steps.
                run.needs_lm = run.stalls(*tuning.STALL)
                run.diverged = run.stepped and self._diverges(run)
            else:
                run.diverged = self._diverges(run)

    def _cancels(self, run: ParafacRun) -> bool:
        cosines = self.cosines(run.point)
        return bool(cosines.min() < 0 and np.linalg.eigvalsh(cosines)[0] < tuning.CANCELLATION)

    def _revive(self, run: ParafacRun, max_iter: int) -> None:
        """Give components that the bounds have pushed to zero new loadings, from which to grow.

        They get random parts of the largest component. Their scores stay 0, and so does the loss.
        """
        has_room = run.revivals < tuning.REVIVALS and len(run.losses) < max_iter - tuning.TURN[0]
        bounded = self.conditions.only_bounds and not self.conditions.all_free
        if not (has_room and bounded) or self.stop.is_near_exact(run.loss):
            return
        sizes, n_samples = self.lengths(run.point)[:, 0], self.data.shape[0]
        dead = np.flatnonzero(sizes <= 1e-12 * sizes.max())
        if len(dead):
            largest = run.point[sizes.argmax(), n_samples:]
            parts = np.random.default_rng(run.revivals).uniform(size=(len(dead), len(largest))) ** 4
            run.point = run.point.copy()
            run.point[dead, :n_samples], run.point[dead, n_samples:] = 0.0, largest * parts
            run.converged, run.needs_lm, run.revivals = False, False, run.revivals + 1

    def _diverges(self, run: ParafacRun) -> bool:
        """Tell whether the loss creeps towards a bound that it cannot reach.

        Components then grow without end, and either cancel each other or hide in missing cells.
        """
        total, block = self.data.sum_of_squares, self.data.block
        if run.gain(tuning.WINDOW) > tuning.CRAWL * max(run.loss, 1e-4 * total):
            return False
        weight = 0.0 if block is None or block.masks is None else block.masks.mean()
        largest = self.lengths(run.point)[:, 0].max() * math.sqrt(weight / total)
        return largest > tuning.RUNAWAY or self._cancels(run)
