"""TUCKALS (Kroonenberg and De Leeuw, 1979), for data with no missing cell among its levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skmultiway._linalg.mode_products import (
    Factors,
    orthonormal,
    reduced_modes,
    squared_norm,
    without,
)
from skmultiway._utils import Array
from skmultiway.decomposition._tucker.iteration import (
    NEARLY_EXACT,
    Model,
    Run,
    Sizes,
    Stop,
    iterate,
)
from skmultiway.decomposition._tucker.projection import Projector
from skmultiway.decomposition._tucker.subspaces import (
    LARGE_CELLS,
    best_basis,
    fits_in_memory,
    sketched_basis,
)

_INNER_SWEEPS = 3


def tuckals(data: Projector, sizes: Sizes, bases: Factors | None, stop: Stop) -> Run:
    """Fit from ``bases``, or from the sequentially truncated higher-order SVD."""
    large = data.data.size >= LARGE_CELLS
    solver = _Tuckals(data, sizes, replace(stop, costly=large), 0.0)
    first = list(bases or [None] * len(sizes))
    if bases is None:
        mode = solver.modes[0]
        if large and len(solver.modes) > 1:
            first[mode] = sketched_basis(data, mode, solver.size(mode), n_steps=1)
        else:
            first[mode] = best_basis(data, first, mode, solver.size(mode), None)[0]
    run = solver.run(solver.update_others(first))
    return run._replace(losses=run.losses or [run.model.loss])


@dataclass(frozen=True)
class _Tuckals:
    """A sweep is two passes: one for the mode that shrinks most, and one for all the others."""

    data: Projector
    sizes: Sizes
    stop: Stop
    lost: float  # the sum of squares that a projection has already left out of `data`

    @property
    def modes(self) -> list[int]:
        shape = self.data.shape
        return sorted(reduced_modes(self.sizes), key=lambda mode: self.size(mode) / shape[mode])

    def size(self, mode: int) -> int:
        return self.sizes[mode] or self.data.shape[mode]

    def run(self, model: Model) -> Run:
        losses: list[float] = []
        return iterate(partial(self.sweep, losses=losses), model, self.stop, self.modes[1:], losses)

    def sweep(self, model: Model, losses: Sequence[float] = ()) -> Model:
        bases = list(model.factors)
        if model.loss == np.inf:  # a mixture of bases is not orthonormal
            bases = [basis if basis is None else orthonormal(basis) for basis in bases]
        core = self.update(self.data, bases, self.modes[0], bases)
        if self.stop.costly and len(self.modes) == 2 and core is not None:
            # With two modes, half a sweep shows as well as a whole one that the gains have ended.
            half = self.measured(core, bases)
            if self.is_last(half, losses):
                return half
        return self.update_others(bases, losses)

    def is_last(self, model: Model, losses: Sequence[float]) -> bool:
        return bool(losses) and model.loss < losses[-1] and self.stop.reached([*losses, model.loss])

    def update(
        self, data: Projector, bases: list[Array | None], mode: int, pending: Factors
    ) -> Array | None:
        others = without(pending, mode)
        bases[mode], core = best_basis(data, others, mode, self.size(mode), bases[mode])
        return core

    def update_others(self, bases: list[Array | None], losses: Sequence[float] = ()) -> Model:
        first, *others = self.modes
        data, done = self.data, []
        only_first = without(bases, *others)
        if others and fits_in_memory(data, only_first):
            reduced = data.project(only_first)
            data, done = Projector.of_array(reduced), [first]
        core = None
        for mode in others:
            core = self.update(data, bases, mode, without(bases, *done))
        if core is None:
            core = data.project(without(bases, *done))
        model = self.measured(core, bases)
        if not (self.stop.costly and done and len(others) > 1) or self.is_last(model, losses):
            return model
        # Sweeps over the small projection are cheap beside a pass.
        lost = max(self.stop.sum_of_squares - squared_norm(reduced), 0.0)
        stop = replace(self.stop, max_iter=_INNER_SWEEPS, costly=False)
        sizes = [None if mode == first else size for mode, size in enumerate(self.sizes)]
        inner = _Tuckals(data, sizes, stop, lost)
        better = inner.run(inner.measured(core, without(bases, first))).model
        better.factors[first] = bases[first]
        return self.measured(better.core, better.factors)

    def measured(self, core: Array, bases: list[Array | None]) -> Model:
        loss = self.stop.sum_of_squares - squared_norm(core)
        if loss < NEARLY_EXACT * self.stop.sum_of_squares:
            loss = self.lost + self.data.residual_squares(core, bases)
        return Model(core, bases, loss)
