"""TUCKALS (Kroonenberg and De Leeuw, 1979), for data with no missing cell among its levels."""

import math

from skmultiway._data import Observed
from skmultiway._data._projection import project_data
from skmultiway._linalg.mode_products import (
    Factors,
    orthonormal,
    squared_norm,
    without,
)
from skmultiway._optimize.iteration import Run
from skmultiway._utils import Array
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.problem import TuckerProblem
from skmultiway.decomposition._tucker.sizes import Sizes
from skmultiway.decomposition._tucker.subspaces import best_basis, fits_in_memory, sketched_basis

_ROUGH = 1e-4  # the gain at which sweeps over a first projection end


class Tuckals(TuckerProblem):
    """A sweep is two passes: one for all modes but the one that shrinks most, and one for that."""

    def __init__(self, data: Observed, sizes: Sizes, tol: float) -> None:
        shares = {mode: size / data.shape[mode] for mode, size in enumerate(sizes) if size}
        self.main, *self.others = sorted(shares, key=shares.__getitem__)
        self._halfway = math.inf  # the loss between the last sweep's passes, if that settled
        super().__init__(data, sizes, tol, mixed=[self.main, *self.others[1:]])

    def start(self, factors: Factors) -> Run:
        """Return a run from these factors; one that is None comes from the array as it is then."""
        point, loss = self._sweep(factors)
        return Run(point, loss, [loss] if self.others else [])

    def truncated_svd(self) -> Run:
        """Return a run from the sequentially truncated higher-order SVD."""
        bases: list[Array | None] = [None] * len(self.sizes)
        if self.others and self.is_large:
            bases[self.main] = sketched_basis(self.data, self.main, self.sizes[self.main] or 0)
        elif self.others:
            self._update(self.data, bases, self.main)
        return self.start(bases)

    def sweep(self, point: Array) -> tuple[Array, float]:
        return self._sweep(self.unpack(point)[1])

    def has_ended(self, run: Run) -> bool:
        """On a large array, the two passes of one sweep may show that the gains have ended."""
        if not (self.is_large and len(run.losses) > 1 and self._halfway < run.losses[-2]):
            return False
        return self.stop.reached(run.loss, self._halfway - run.loss, run.losses[-2] - self._halfway)

    def _sweep(self, factors: Factors) -> tuple[Array, float]:
        bases = [f if f is None else orthonormal(f) for f in factors]
        data, done, total = self.data, [], self.data.sum_of_squares
        if self.others and fits_in_memory(data, only_main := without(bases, *self.others)):
            data, done = Observed.of(project_data(data, only_main)), [self.main]
        loss = self._halfway = math.inf
        # From a rough basis of the main mode, precision in the others would be wasted.
        rough = bool(self.others) and bases[self.others[0]] is None
        for _ in range(tuning.INNER_SWEEPS if done and self.is_large else 1):  # they are cheap
            cores = [self._update(data, bases, mode, *done) for mode in self.others]
            if not cores or cores[-1] is None:
                break
            before, loss = loss, total - squared_norm(cores[-1])
            enough = _ROUGH * loss if rough else tuning.INNER_TOLS * self.stop.negligible(loss)
            if len(cores) == 1 or before - loss <= enough:
                self._halfway = loss
                break
        bases[self.main] = None if rough else bases[self.main]  # no start for a few steps
        core = self._update(self.data, bases, self.main)
        core = project_data(self.data, bases) if core is None else core
        return self.measured(core, bases, total - squared_norm(core))

    def _update(
        self, data: Observed, bases: list[Array | None], mode: int, *done: int
    ) -> Array | None:
        """Replace a mode's basis, given data projected in ``done``; return the core if at hand."""
        others, size = without(bases, mode, *done), self.sizes[mode] or 0
        # The main mode's basis moves little, and several others are swept over and over.
        roughly = self.is_large and (mode == self.main or len(self.others) > 1)
        bases[mode], core = best_basis(data, others, mode, size, bases[mode], roughly)
        return core
