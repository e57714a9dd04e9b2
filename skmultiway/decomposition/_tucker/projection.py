"""Passes over the data that project it on the factors of a Tucker model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._linalg.mode_products import Factors, by_compression, cross, expand, project
from skmultiway._linalg.products import mode_product
from skmultiway._utils import Array

_RUN_CELLS = 2**18


@dataclass(frozen=True)
class Projector:
    """Projects an array whose modes may be stored in another order. Missing cells count as 0.

    Arguments and results have the modes in their own order, so the layout changes no answer.
    """

    data: Observed
    order: tuple[int, ...]  # the mode on each axis of `data`

    @classmethod
    def of(cls, data: Observed) -> Projector:
        return cls(data, tuple(range(data.ndim)))

    @classmethod
    def of_array(cls, array: Array) -> Projector:
        return cls.of(Observed(array.shape, block=Block(array), complete=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[self.order.index(mode)] for mode in range(len(self.order)))

    def _by_axis(self, per_mode: Sequence[Any]) -> list[Any]:
        return [per_mode[mode] for mode in self.order]

    def project(self, bases: Factors) -> Array:
        """Return the array with the levels of each mode replaced by a basis. One pass."""
        stored = _projected(self.data, self._by_axis(bases))
        axes = [self.order.index(mode) for mode in range(len(bases))]
        return np.ascontiguousarray(stored.transpose(axes))

    def has_gram(self, bases: Factors, mode: int) -> bool:
        """Tell whether one pass can give ``gram``, which must not relate two runs of samples."""
        others = [basis for basis in bases if basis is not None]
        if mode == self.order[0]:
            return self.data.block is not None and not others
        return bases[self.order[0]] is None

    def gram(self, bases: Factors, mode: int) -> Array:
        """Return the cross products of the levels of ``mode`` in the projected array."""
        if mode == self.order[0]:
            assert self.data.block is not None
            return cross(self.data.block.values, self.data.block.values, 0)
        axis = self.order.index(mode)
        return self.data.scan(_gram, self._by_axis(bases), axis).totals[0]

    def gram_times(self, bases: Factors, mode: int, probe: Array, emphasis: int = 0) -> Array:
        """Return ``gram(bases, mode) @ probe`` in one or two passes, without the Gram matrix.

        A fibre is weighted by the share of its cells that are observed, to the power ``emphasis``.
        """
        axis, stored = self.order.index(mode), self._by_axis(bases)
        if axis and stored[0] is None:
            return self.data.scan(_gram_times, stored, axis, probe, emphasis).totals[0]
        sketch = _projected(self.data, [*stored[:axis], probe, *stored[axis + 1 :]])
        if emphasis:
            sketch = sketch * (count_fibres(self.data, [axis]) / len(probe)) ** emphasis
        if axis == 0:
            return self.data.scan(_cross_samples, expand(sketch, stored)).per_sample[0]
        others = [None, *stored[1:]]
        return self.data.scan(_cross, sketch, others, axis, rows=[stored[0]]).totals[0]

    def residual_squares(self, core: Array, factors: Factors) -> float:
        """Return the loss from the residuals, which keeps its digits near an exact fit."""
        stored = np.ascontiguousarray(core.transpose(self.order))
        return float(level_squares(self.data, stored, self._by_axis(factors), 0)[0].sum())


def _projected(data: Observed, bases: Factors) -> Array:
    first, *others = bases
    if first is None:
        return data.scan(_project_samples, bases).per_sample[0]
    return data.scan(_project, others, rows=[first]).totals[0]


def _sum_over_runs(block: Block, term: Callable[[slice], Array]) -> Scan:
    first, *rest = block.slices(_RUN_CELLS)
    return Scan(totals=(sum(map(term, rest), term(first)),))


def _project(block: Block, first: Array, others: Factors) -> Scan:
    bases = [first, *others]
    order = [mode for mode, _ in by_compression(bases)]
    if order == [0] or (order[0] == 0 and 4 * first.shape[1] <= len(block)):
        return Scan(totals=(project(block.values, bases),))
    return _sum_over_runs(block, lambda run: project(block.values[run], [first[run], *others]))


def _project_samples(block: Block, bases: Factors) -> Scan:
    if len(by_compression(bases)) < 2 or block.values.size <= _RUN_CELLS:
        return Scan((project(block.values, bases),))
    runs = [project(block.values[run], bases) for run in block.slices(_RUN_CELLS)]
    return Scan((np.concatenate(runs),))


def _gram(block: Block, bases: Factors, mode: int) -> Scan:
    def term(run: slice) -> Array:
        projected = project(block.values[run], bases)
        return cross(projected, projected, mode)

    return _sum_over_runs(block, term)


def _gram_times(block: Block, bases: Factors, mode: int, probe: Array, emphasis: int) -> Scan:
    def term(run: slice) -> Array:
        projected = project(block.values[run], bases)
        sketch = mode_product(projected, probe.T, mode)
        if emphasis and block.masks is not None:
            sketch *= block.weights(run).mean(axis=mode, keepdims=True) ** emphasis
        return cross(projected, sketch, mode)

    return _sum_over_runs(block, term)


def _cross_samples(block: Block, sketch: Array) -> Scan:
    return Scan((cross(block.values, sketch, 0),))


def _cross(block: Block, first: Array, sketch: Array, others: Factors, mode: int) -> Scan:
    def term(run: slice) -> Array:
        return cross(project(block.values[run], others), mode_product(sketch, first[run], 0), mode)

    return _sum_over_runs(block, term)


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


def count_fibres(data: Observed, modes: Sequence[int]) -> Array:
    """Count the observed cells over ``modes``, which keep a length of 1."""
    per_sample, totals = data.scan(_count_fibres, tuple(modes))
    return (per_sample + totals)[0]


def _count_fibres(block: Block, modes: tuple[int, ...]) -> Scan:
    masks = np.ones((1, *block.values.shape[1:])) if block.masks is None else block.masks
    within = tuple(mode for mode in modes if mode)
    counts = masks.sum(axis=within, keepdims=True) if within else masks
    if 0 in modes:
        return Scan(totals=(mode_product(counts, np.bincount(block.sample_masks)[None], 0),))
    return Scan((counts[block.sample_masks],))
