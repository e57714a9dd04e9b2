"""Where blocks come from: memory, an array read run by run, or a Dask array."""

from __future__ import annotations

import math
import mmap
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from skmultiway._data._block import Block
from skmultiway._utils import Array, format_bytes, import_extra
from skmultiway.exceptions import MultiwayError

STREAM_CELLS = 2**19  # a run of samples this large stays in cache between its two GEMMs
_FAN_IN = 8
_MOST_JOINED = 256e6  # bytes in chunks that are joined into one; a worker of 1 GB can hold it


class Scan(NamedTuple):
    """What a pass yields, for one block or for all."""

    per_sample: tuple[Any, ...] = ()  # joined along the samples
    totals: tuple[Any, ...] = ()  # added up


@dataclass(frozen=True)
class Pass:
    """One pass: ``function(block, *rows, *shared)`` on each block."""

    function: Callable[..., Scan]
    shared: tuple[Any, ...]
    axis: int  # the axis of the samples, in `rows` and in the per-sample results
    scale: float
    complete: bool
    missing_weight: float
    left_out: Sequence[Array] | None = None  # per mode, the levels whose cells count as missing

    def cut(self, rows: Sequence[Array], start: int, stop: int) -> list[Array]:
        return [r[start:stop] if self.axis == 0 else r[..., start:stop] for r in rows]

    def over(
        self, raw: Array, weights: Array | None, rows: Sequence[Array], first: int = 0
    ) -> Scan:
        """Run over the samples from ``first`` on, in memory or on disk, a short run at a time."""
        cells = min(STREAM_CELLS, max(raw.size // 16, STREAM_CELLS // 8))
        step = max(1, cells // math.prod(raw.shape[1:]))

        def visit(start: int) -> Scan:
            run = slice(start, start + step)
            run_weights = None if weights is None else weights[run]
            values = blank_levels(raw[run], self.left_out, first + start)
            block = Block.prepare(values, run_weights, self.scale, self.complete)
            block = block.with_missing_weight(self.missing_weight)
            return self.function(block, *self.cut(rows, start, start + step), *self.shared)

        return self.join(map(visit, range(0, len(raw), step)))

    def join(self, scans: Iterable[Scan]) -> Scan:
        parts = []

        def totals() -> Iterable[tuple[Any, ...]]:
            for per_sample, block_totals in scans:
                parts.append(per_sample)
                yield block_totals

        summed = reduce(lambda x, y: tuple(a + b for a, b in zip(x, y, strict=True)), totals())
        joined = (np.concatenate(part, axis=self.axis) for part in zip(*parts, strict=True))
        return Scan(tuple(joined), summed)

    def over_dask(self, array: Any, weights: Array | None, rows: Sequence[Array]) -> Scan:
        """Run one task per chunk on the active scheduler, and add the results up in a tree.

        No task keeps state, so the scheduler can redo those of a worker that it loses.
        """
        dask = import_extra("dask", "A Dask array")
        plan = dask.delayed(self, traverse=False)
        stops = np.cumsum(array.chunks[0]).tolist()
        tasks = []
        for chunk, start, stop in zip(array.to_delayed().ravel(), [0, *stops], stops, strict=False):
            if stop > start:
                chunk_weights = None if weights is None else without_repeats(weights[start:stop])
                chunk_rows = self.cut(rows, start, stop)
                visit = dask.delayed(_visit_chunk)
                tasks.append(visit(plan, chunk, chunk_weights, chunk_rows, start))
        while len(tasks) > 1:
            groups = [tasks[i : i + _FAN_IN] for i in range(0, len(tasks), _FAN_IN)]
            tasks = [dask.delayed(Pass.join)(plan, group) for group in groups]
        return Scan(*tasks[0].compute())


def _visit_chunk(
    plan: Pass, chunk: Array, weights: Array | None, rows: Sequence[Array], first: int
) -> Scan:
    weights = None if weights is None else np.broadcast_to(weights, chunk.shape)
    return plan.over(chunk, weights, rows, first)


def blank_levels(samples: Array, levels: Sequence[Array] | None, first: int = 0) -> Array:
    """Return the samples from ``first`` on, with NaN in the flagged levels of each mode."""
    if levels is None:
        return samples
    blanked = np.array(samples, dtype=np.float64)
    for mode, flags in enumerate([levels[0][first : first + len(samples)], *levels[1:]]):
        np.moveaxis(blanked, mode, 0)[flags] = np.nan
    return blanked


def without_repeats(array: Array) -> Array:
    """Undo broadcasting, which a pickle would spell out."""
    return array[tuple(slice(0, 1) if step == 0 else slice(None) for step in array.strides)]


def is_dask_array(X: Any) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def in_whole_samples(values: Any, dims: Sequence[Any] | None) -> Any:
    """Join the chunks of a Dask array that share samples, unless that makes them too large."""
    if not is_dask_array(values) or max(values.numblocks[1:]) == 1:
        return values
    others = dict.fromkeys(range(1, values.ndim), -1)
    size = max(values.chunks[0]) * values.nbytes / len(values)
    if size <= _MOST_JOINED or max(values.chunks[0]) == 1:
        return values.rechunk(others)
    remedy = f"X.rechunk({ {0: 'auto'} | others })"
    if dims:
        remedy = f"X.chunk({ {dims[0]: 'auto'} | dict.fromkeys(dims[1:], -1) })"
    raise MultiwayError(
        f"X has {values.numblocks} chunks per mode, and joining them into whole samples would "
        f"make chunks of {format_bytes(size)}. Use {remedy}, and store the result, since every "
        "pass evaluates the array again."
    )


def is_on_disk(array: Any) -> bool:
    """Tell whether the array is a view of a memory-mapped file."""
    while array is not None and not isinstance(array, mmap.mmap):
        array = getattr(array, "base", None)
    return array is not None
