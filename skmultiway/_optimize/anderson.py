"""Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

from collections import deque

import numpy as np

from skmultiway._linalg.solves import solve_damped
from skmultiway._utils import Array

_MEMORY = 5  # steps; the kernels have the same


class Anderson:
    """Predicts where an iteration is heading, from its last few steps.

    The prediction is any fixed point, a saddle too. One that lies behind the step is where the
    iteration came from, so the leap then goes the opposite way, out of the swamp.
    """

    def __init__(self) -> None:
        self._history: deque[Array] = deque(maxlen=_MEMORY + 1)

    def record(self, result: Array, step: Array) -> None:
        """Take note that ``step`` led to ``result``."""
        self._history.append(np.array([result, step]).reshape(2, -1))

    def forget(self) -> None:
        """Keep only the last step."""
        self._history = deque([self._history[-1]], maxlen=_MEMORY + 1)

    @property
    def is_ready(self) -> bool:
        return len(self._history) > 1

    def leap(self) -> Array:
        """Return what to add to the last result, flattened."""
        history = np.array(self._history)
        results, steps = (history[1:] - history[:-1]).swapaxes(0, 1)
        leap = solve_damped(steps @ steps.T, steps @ history[-1, 1]) @ results
        return leap if leap @ history[-1, 1] >= 0 else -leap
