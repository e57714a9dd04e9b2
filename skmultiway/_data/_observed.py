"""An array with its missing cells and weights, wherever it is kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from skmultiway._data._block import Block
from skmultiway._data._sources import (
    Pass,
    Scan,
    blank_levels,
    is_dask_array,
    is_on_disk,
    without_repeats,
)
from skmultiway._linalg.conventions import power_of_two
from skmultiway._utils import Array, has_room
from skmultiway.exceptions import MultiwayError

INFINITE_CELLS = "X contains infinity. Correct those cells, or mark them as missing with NaN."

# A float64 copy this small is always kept. A larger one is made again, run by run, in each pass,
# if it would be several times the size of the input or the input is on disk.
_SMALL_CELLS = 2**20
_REORDERED_CELLS = 2**16  # a larger transposed array is fitted in the order in which it is stored
_FEW_SAMPLES = 64  # with fewer, the products within a sample are large beside the array
# Beyond these, products of several sums of squares would leave the range of float64.
_SAFE_SQUARES = (1e-60, 1e60)


@dataclass
class Observed:
    """The data of a fit. ``scan`` is the one way to pass over it.

    Blocks hold ``X / scale``. The scale is a power of two, and is 1 unless the units are extreme;
    solvers work in the blocks' units, and the estimator multiplies back.
    """

    shape: tuple[int, ...]
    block: Block | None = None  # all the samples, where they are kept prepared
    raw: Any = None  # otherwise, the array that each pass reads
    raw_weights: Array | None = None
    scale: float = 1.0
    complete: bool = False  # no missing cell and no weights
    sum_of_squares: float = math.nan  # weighted, over the observed cells
    missing_weight: float = 0.0  # that the blocks give to zeros in place of the missing cells
    left_out: Sequence[Array] | None = None  # per mode, levels of ``raw`` that count as missing

    @classmethod
    def from_array(
        cls, raw: Any, weights: Array | None = None, left_out: Sequence[Array] | None = None
    ) -> Observed:
        """Measure a NumPy array, or a Dask array of whole samples; refuse infinity."""
        unmeasured = cls(tuple(raw.shape), raw=raw, raw_weights=weights, left_out=left_out)
        data = unmeasured._measured()
        if _SAFE_SQUARES[0] < data.sum_of_squares < _SAFE_SQUARES[1]:
            return data
        largest = float(data.scan(_largest_cell).per_sample[0].max())
        if not math.isfinite(largest):
            raise MultiwayError(INFINITE_CELLS)
        if largest == 0:
            return data
        return replace(unmeasured, scale=power_of_two(largest))._measured()

    @classmethod
    def of(cls, array: Array, sum_of_squares: float = math.nan) -> Observed:
        """Return a complete, C-ordered float64 array as it is."""
        return cls(array.shape, Block(array), complete=True, sum_of_squares=sum_of_squares)

    def _measured(self) -> Observed:
        raw, weights = self.raw, self.raw_weights
        data = self
        if not is_dask_array(raw):
            small, stored = raw.size <= _SMALL_CELLS, raw.transpose(self._stored_order())
            ready = raw.dtype == np.float64 and stored.flags.c_contiguous and self.scale == 1.0
            if weights is None and self.left_out is None and (small or ready):
                # A sum of squares that is not NaN proves that no cell is.
                in_place = ready and raw.size > _REORDERED_CELLS and not raw.flags.c_contiguous
                block = Block.prepare(stored if in_place else raw, None, self.scale, complete=True)
                squares = _sum_of_squares(block).totals[0]
                if not math.isnan(squares):
                    kept = None if in_place else block
                    return replace(self, block=kept, complete=True, sum_of_squares=squares)
            if small or (ready and _is_worth_copying(raw)):
                cells = blank_levels(raw, self.left_out)
                data = replace(self, block=Block.prepare(cells, weights, self.scale))
        squares, n_masked = data.scan(_sum_of_squares).totals
        return replace(data, complete=n_masked == 0, sum_of_squares=squares)

    def _stored_order(self) -> list[int]:
        return sorted(range(self.ndim), key=lambda mode: -abs(self.raw.strides[mode]))

    def fastest_order(self) -> list[int]:
        """Return the order of the modes in which passes take the least time and memory."""
        if self.block is not None or is_dask_array(self.raw):
            return list(range(self.ndim))
        order = self._stored_order()
        if not self.complete and self.shape[order[0]] < _FEW_SAMPLES and not is_on_disk(self.raw):
            order.insert(0, order.pop(order.index(int(np.argmax(self.shape)))))
        return order

    def transposed(self, order: list[int]) -> Observed:
        """Return the array with its modes in the ``fastest_order``, or as they are."""
        if order == sorted(order):
            return self
        raw, weights = self.raw.transpose(order), self.raw_weights
        ready = self.complete and raw.flags.c_contiguous and raw.dtype == np.float64
        block = Block(np.asarray(raw)) if ready and self.scale == 1.0 else None
        weights = None if weights is None else weights.transpose(order)
        left_out = self.left_out and [self.left_out[mode] for mode in order]
        return replace(
            self, shape=raw.shape, block=block, raw=raw, raw_weights=weights, left_out=left_out
        )

    def without_levels(self, levels: Sequence[Array]) -> Observed:
        """Return the array in which the flagged levels of each mode have no observed cell."""
        if self.left_out is not None:
            levels = [new | old for new, old in zip(levels, self.left_out, strict=True)]
        return Observed.from_array(self.raw, self.raw_weights, levels)

    def to_array(self) -> Array:
        """Return a float64 copy of the cells in the blocks' units, with NaN for the missing."""
        return np.divide(blank_levels(self.raw, self.left_out), self.scale, dtype=np.float64)

    def with_missing_weight(self, share: float) -> Observed:
        """Return the array with its missing cells as zeros, at this share of the mean weight."""
        if self.complete or not share:
            return self
        weight = share * self.mean_weight
        block = self.block and self.block.with_missing_weight(weight)
        return replace(self, block=block, missing_weight=weight)

    @cached_property
    def mean_weight(self) -> float:
        """The mean weight of the observed cells."""
        if self.raw_weights is None:
            return 1.0
        return float(self.scan(_total_weight).totals[0] / self.level_counts[0].sum())

    @property
    def weighted(self) -> bool:
        """Whether cells may have other weights than 0 and 1."""
        if self.block is not None:
            return self.block.weighted
        return self.raw_weights is not None or self.missing_weight > 0

    @property
    def nbytes(self) -> int:
        """The memory that the array takes, with any prepared copy of it."""
        in_memory = isinstance(self.raw, np.ndarray) and not is_on_disk(self.raw)
        total = without_repeats(self.raw).nbytes if in_memory else 0
        if self.block is not None and not self.complete:
            total += self.block.values.nbytes + self.block.distinct_weights.nbytes
        return total

    @property
    def reads_dask(self) -> bool:
        return self.block is None and is_dask_array(self.raw)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cell_counts(self) -> tuple[Array, Array]:
        """The number of observed cells of each sample, and at each position within a sample."""
        (per_sample,), (per_cell,) = self.scan(_count_cells)
        return per_sample, per_cell

    @cached_property
    def level_counts(self) -> list[Array]:
        """For each mode, the number of observed cells of each level."""
        if self.complete:
            return [np.full(n, self.size // n) for n in self.shape]
        order = self.fastest_order()
        if order != sorted(order):
            counts = self.transposed(order)._count_levels()
            return [counts[order.index(mode)] for mode in range(self.ndim)]
        return self._count_levels()

    def _count_levels(self) -> list[Array]:
        per_sample, per_cell = self.cell_counts
        axes = range(per_cell.ndim)
        others = (tuple(axis for axis in axes if axis != mode) for mode in axes)
        return [per_sample, *(per_cell.sum(axis=axis) for axis in others)]

    @property
    def observed_share(self) -> float:
        """The share of the cells that are observed, in the levels that have any."""
        counts = self.level_counts
        return float(counts[0].sum() / math.prod(int(np.count_nonzero(n)) for n in counts))

    @cached_property
    def nearly_complete(self) -> bool:
        """Whether at most 2% of the cells are missing, and a third of any level; no weights."""
        if self.complete or self.weighted:
            return self.complete
        counts = self.level_counts
        even = all(3 * n.min() * len(n) >= 2 * self.size for n in counts)
        return even and counts[0].sum() >= 0.98 * self.size

    def sample_squares(self) -> Array:
        """Return the weighted sum of squares of each sample."""
        return self.scan(_sample_squares).per_sample[0]

    def squares_in_levels(self, levels: Sequence[Array]) -> float:
        """Return the sum of squares of the cells that lie in a flagged level of any mode."""
        places = reduce(np.logical_or.outer, levels[1:])
        return float(self.scan(_squares_in_levels, places, rows=levels[:1]).totals[0])

    def scan(
        self, function: Callable[..., Scan], *shared: Any, rows: Sequence[Array] = (), axis: int = 0
    ) -> Scan:
        """Call ``function(block, *rows, *shared)`` on every block, and merge what it returns.

        Each of ``rows`` has one entry per sample along ``axis`` (0 or -1), and is cut to the
        block. A block has no masks if its own samples are complete. ``function`` may run in
        another process, so it is defined at module level and changes none of its arguments.
        """
        if self.block is not None:
            return function(self.block, *rows, *shared)
        plan = Pass(
            function, shared, axis, self.scale, self.complete, self.missing_weight, self.left_out
        )
        over = plan.over_dask if is_dask_array(self.raw) else plan.over
        return over(self.raw, self.raw_weights, rows)


def pass_numbers(n_cells: int) -> int:
    """Return the most numbers that passes over an array with gaps hold, in blocks and masks."""
    return 5 * min(n_cells, _SMALL_CELLS)


def _is_worth_copying(raw: Array) -> bool:
    """Tell whether there is room, and from some samples whether the masks would be few."""
    if is_on_disk(raw) or not has_room(4 * raw.nbytes):
        return False
    some = raw[:: max(1, len(raw) // 32)]
    masks = {np.packbits(np.isnan(sample)).tobytes() for sample in some}
    return len(masks) <= max(1, len(some) // 4)


def _sum_of_squares(block: Block) -> Scan:
    runs = block.slices() if block.weighted else [slice(None)]
    with np.errstate(over="ignore", invalid="ignore"):
        squares = sum(float(np.vdot(block.values[run], block.cells(run))) for run in runs)
    return Scan(totals=(squares, int(block.masks is not None)))


def _sample_squares(block: Block) -> Scan:
    cells = block.cells().reshape(len(block), -1)
    return Scan(per_sample=(np.einsum("ij,ij->i", block.matrix, cells),))


def _total_weight(block: Block) -> Scan:
    assert block.masks is not None
    return Scan(
        totals=(block.masks.reshape(len(block.masks), -1).sum(1)[block.sample_masks].sum(),)
    )


def _squares_in_levels(block: Block, samples: Array, places: Array) -> Scan:
    squares = 0.0
    for run in block.slices():
        chosen = np.logical_or.outer(samples[run], places)
        squares += float(np.vdot(block.values[run][chosen], block.cells(run)[chosen]))
    return Scan(totals=(squares,))


def _largest_cell(block: Block) -> Scan:
    return Scan(per_sample=(np.maximum(block.matrix.max(axis=1), -block.matrix.min(axis=1)),))


def _count_cells(block: Block) -> Scan:
    shape = block.values.shape
    if block.masks is None:
        return Scan((np.full(shape[0], math.prod(shape[1:])),), (np.full(shape[1:], shape[0]),))
    seen = (block.masks > 0 if block.weighted else block.masks).reshape(len(block.masks), -1)
    per_sample = seen.sum(axis=1).astype(np.int64)[block.sample_masks]
    per_cell = np.bincount(block.sample_masks).astype(np.float64) @ seen
    return Scan((per_sample,), (per_cell.astype(np.int64).reshape(block.masks.shape[1:]),))
