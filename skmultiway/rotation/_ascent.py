"""Orthogonal matrices that maximise a criterion of an array, one mode at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from skmultiway._linalg.mode_products import Factors, cross, orthonormal, project
from skmultiway._linalg.products import mode_product, polar
from skmultiway._utils import Array


class Goal(NamedTuple):
    """The sum of fourth powers or, given a ``diagonal``, the sum of the squares on it.

    The first is quartimax for loadings, and the variance of squares plus a constant for a core.
    Both are convex, which is why no step can lower them.
    """

    modes: Sequence[int]  # those to rotate
    diagonal: Array | None = None  # 1 on it and 0 off it
    permuted: Sequence[int] = ()  # modes that may only be reordered, to suit the diagonal

    def gradient(self, array: Array) -> Array:
        """Return the gradient, scaled so that its product with the array is the criterion."""
        return array * array * array if self.diagonal is None else array * self.diagonal

    def best_step(self, array: Array, gradient: Array, mode: int) -> Array:
        identity = np.eye(array.shape[mode])
        if self.diagonal is not None and mode in self.permuted:
            gains = cross(self.diagonal, array * array, mode)
            return identity[:, linear_sum_assignment(gains, maximize=True)[1]]
        by_turn = cross(array, gradient, mode)
        # The trace is largest with no turn, so this only settles what the gradient leaves open.
        return polar(by_turn + 1e-12 * np.abs(by_turn).max() * identity)

    def random_turn(self, mode: int, size: int, rng: np.random.Generator) -> Array:
        if mode in self.permuted:
            return rng.permutation(np.eye(size))
        return orthonormal(rng.standard_normal((size, size)))


class Search(NamedTuple):
    n_init: int
    max_iter: int
    tol: float
    seed: int


class Ascent(NamedTuple):
    turns: list[Array | None]  # an orthogonal matrix for each mode that moves
    values: list[float]  # of the criterion: at the start, and after each step
    converged: bool


def maximise(array: Array, goal: Goal, search: Search) -> Ascent:
    """Return the best ascent from the array as it is and from random rotations of it."""
    rng = np.random.default_rng(search.seed)
    moving = [mode for mode in (*goal.modes, *goal.permuted) if array.shape[mode] > 1]
    turns = [np.eye(n) if mode in moving else None for mode, n in enumerate(array.shape)]
    best = ascend(array, turns, goal, search)
    for _ in range(search.n_init - 1 if moving else 0):
        for mode in moving:
            turns[mode] = goal.random_turn(mode, array.shape[mode], rng)
        other = ascend(array, turns, goal, search)
        if other.values[-1] > best.values[-1] * (1 + 1e-8):
            best = other
    return best


def ascend(array: Array, turns: Factors, goal: Goal, search: Search) -> Ascent:
    """Turn each mode to the orthogonal matrix nearest to its gradient (Henrion's steps 3, 6)."""
    turns = list(turns)
    array = project(array, turns)
    gradient = goal.gradient(array)
    values = [float(np.vdot(gradient, array))]
    for _ in range(search.max_iter):
        before = values[-1]
        for mode, turn in enumerate(turns):
            if turn is not None:
                step = goal.best_step(array, gradient, mode)
                turns[mode], array = turn @ step, mode_product(array, step.T, mode)
                gradient = goal.gradient(array)
                values.append(float(np.vdot(gradient, array)))
        if values[-1] - before <= search.tol * values[-1]:
            return Ascent(turns, values, True)
    return Ascent(turns, values, False)
