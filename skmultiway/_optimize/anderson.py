"""Anderson acceleration of several fixed-point iterations at once (Walker and Ni, 2011)."""

import numpy as np

from skmultiway._linalg.solves import solve_damped
from skmultiway._utils import Array

MEMORY = 5


class Anderson:
    """Predicts where each iteration is heading, from its last few steps.

    The prediction is any fixed point, a saddle too. One that lies behind the step is where the
    iteration came from, so the leap then goes the opposite way, out of the swamp.
    """

    def __init__(self, n_starts: int, size: int) -> None:
        self._result_changes = np.zeros((n_starts, MEMORY, size))
        self._step_changes = np.zeros((n_starts, MEMORY, size))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def leap(self, result: Array, step: Array) -> Array:
        """Record that ``step`` led to ``result``, and return what to add to ``result``."""
        shape = result.shape
        result, step = result.copy().reshape(len(result), -1), step.reshape(len(result), -1)
        last, self._last = self._last, (result, step)
        if last is None:
            return np.zeros(shape)
        slot, self._count = self._count % MEMORY, self._count + 1
        changes = self._step_changes
        np.subtract(result, last[0], out=self._result_changes[:, slot])
        np.subtract(step, last[1], out=changes[:, slot])
        if len(step) == 1:  # the same with plain matrices, at half the overhead
            matrix, vector = changes[0], step[0]
            leap = solve_damped(matrix.dot(matrix.T), matrix.dot(vector)).dot(
                self._result_changes[0]
            )
            return (leap if leap.dot(vector) >= 0 else -leap).reshape(shape)
        step = step[:, :, None]
        weights = solve_damped(changes @ changes.swapaxes(1, 2), changes @ step)
        leap = weights.swapaxes(1, 2) @ self._result_changes
        leap *= np.sign(leap @ step)
        return leap.reshape(shape)

    def forget(self, start: int) -> None:
        self._result_changes[start] = self._step_changes[start] = 0.0

    def keep(self, starts: list[int]) -> None:
        self._result_changes = self._result_changes[starts]
        self._step_changes = self._step_changes[starts]
        if self._last is not None:
            self._last = (self._last[0][starts], self._last[1][starts])
