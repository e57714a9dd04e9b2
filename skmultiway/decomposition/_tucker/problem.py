"""A Tucker model as the one vector that the iteration works on."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._linalg.mode_products import Factors, expand
from skmultiway._linalg.products import mode_product
from skmultiway._optimize.iteration import Problem, Run
from skmultiway._optimize.stopping import StoppingRule
from skmultiway._utils import Array
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._tucker.sizes import Sizes, core_shape

CORE = -1  # stands for the core among the modes


class TuckerProblem(Problem):
    """A point holds the core and the factors, with the ``mixed`` ones of them last."""

    def __init__(self, data: Observed, sizes: Sizes, tol: float, mixed: Sequence[int]) -> None:
        self.data, self.sizes, self.is_large = data, sizes, data.size >= tuning.LARGE
        self.reads_dask = data.reads_dask
        self.stop = StoppingRule(tol, data.sum_of_squares, costly=self.is_large)
        shapes = {CORE: core_shape(sizes, data.shape)}
        shapes |= {mode: (data.shape[mode], size) for mode, size in enumerate(sizes) if size}
        self._shapes = {part: shapes[part] for part in sorted(shapes, key=mixed.__contains__)}
        self.mixed = slice(sum(math.prod(shapes[p]) for p in shapes if p not in mixed), None)
        self._unit = math.sqrt(data.sum_of_squares)  # the core's entries then weigh like loadings

    @abstractmethod
    def start(self, factors: Factors) -> Run:
        """Return a run from these factors."""

    def pack(self, core: Array, factors: Factors) -> Array:
        parts = [*factors, core / self._unit]
        return np.concatenate([np.ravel(np.asarray(parts[part])) for part in self._shapes])

    def unpack(self, point: Array) -> tuple[Array, list[Array | None]]:
        parts: list[Array | None] = [None] * (len(self.sizes) + 1)
        for part, shape in self._shapes.items():
            parts[part], point = point[: math.prod(shape)].reshape(shape), point[math.prod(shape) :]
        return np.asarray(parts[CORE]) * self._unit, parts[:CORE]

    def measured(self, core: Array, factors: Factors, loss: float) -> tuple[Array, float]:
        """Return the point and its loss, which is taken from the residuals near an exact fit."""
        if self.stop.needs_residuals(loss):
            loss = float(level_squares(self.data, core, factors, 0)[0].sum())
        return self.pack(core, factors), loss


def level_squares(data: Observed, core: Array, factors: Factors, mode: int) -> tuple[Array, Array]:
    """Return each level's residual and total sums of squares, over its observed cells.

    Cells where the model is NaN are left out of both.
    """
    first, *others = factors
    if first is None:
        scan = data.scan(_level_squares, None, others, mode, rows=[core])
    else:
        scan = data.scan(_level_squares, core, others, mode, rows=[first])
    residual, total = scan.per_sample + scan.totals
    return residual, total


def _level_squares(
    block: Block, rows: Array, core: Array | None, others: Factors, mode: int
) -> Scan:
    axes = tuple(axis for axis in range(block.values.ndim) if axis != mode)
    parts = []
    for run in block.slices():
        cores = rows[run] if core is None else mode_product(core, rows[run], 0)
        fitted = expand(cores, [None, *others])
        seen = block.weights(run) * ~np.isnan(fitted)
        cells = block.values[run]
        errors = np.where(seen > 0, cells - fitted, 0.0)
        parts.append([(errors**2).sum(axis=axes), (cells**2 * seen).sum(axis=axes)])
    if mode == 0:
        return Scan(tuple(np.concatenate(parts, axis=1)))
    return Scan((), tuple(np.sum(parts, axis=0)))
