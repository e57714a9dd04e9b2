"""Exact zeros that stand for missing cells, told by the holes that they leave in smooth peaks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skmultiway._data._labels import Labels
from skmultiway._data._sources import is_dask_array
from skmultiway._utils import Array, Finding

# Every fit runs this check, so its work is bounded: it reads evenly spaced samples, searches the
# strongest of those that have zeros, and judges some of their runs of zeros.
CELLS_READ = 2**16
_CELLS_SEARCHED = 2**13
_LARGEST_SAMPLE = 2**20
_RUNS_JUDGED = 32
# Zeros between cells under this share of the sample's largest lie on the baseline, and do no harm.
_PEAK_SHARE = 0.1
# The edges of a hole stand this many typical steps above the rest of the fibre. Noise and rough
# profiles span about three steps in all, and an honest descent to zero takes about one.
_DROP_IN_STEPS = 3.0
_FEWEST_STEPS = 8  # fewer do not show that a fibre is smooth
_FEWEST_HOLES = 3
_REACH = 12  # levels on each side of a hole that show whether it belongs to an exact low rank


def false_zeros(values: Any, labels: Labels, weights: Array | None = None) -> list[Finding]:
    """Find exact zeros inside smooth peaks, among the cells of some evenly spaced samples."""
    if is_dask_array(values) or math.prod(values.shape[1:]) > _LARGEST_SAMPLE:
        return []
    stride = math.ceil(values.size / CELLS_READ)
    X = np.asarray(values[::stride])
    zeros = X == 0
    if not zeros.any():
        return []
    counted = np.isfinite(X)
    if weights is not None:
        counted &= weights[::stride] > 0
    if not counted.all():
        X, zeros = np.where(counted, X, 0), zeros & counted
    samples = np.flatnonzero(zeros.reshape(len(X), -1).any(axis=1))
    if not len(samples):
        return []
    flat = X.reshape(len(X), -1)
    heights = np.maximum(flat.max(axis=1).astype(float), -flat.min(axis=1).astype(float))
    samples = samples[np.argsort(-heights[samples])[: math.ceil(_CELLS_SEARCHED / X[0].size)]]
    X, zeros, heights = X[samples].astype(float), zeros[samples], heights[samples]
    high = np.abs(X) > _PEAK_SHARE * heights.reshape(-1, *[1] * (X.ndim - 1))
    for mode in range(1, X.ndim):
        falls = high.swapaxes(0, mode)[:-1] & zeros.swapaxes(0, mode)[1:]
        if X.shape[mode] <= _FEWEST_STEPS or np.count_nonzero(falls) < _FEWEST_HOLES:
            continue  # the usual case, at a fraction of the cost
        holes = _holes(X, zeros, heights, mode)
        if len(holes) and not _is_multilinear(X, holes[0], mode):
            holes[:, 0] = samples[holes[:, 0]] * stride
            named = ", ".join(f"X[{labels.name_cell(cell)}]" for cell in holes[:3])
            text = (
                f"X has exact zeros inside peaks, as at {named}. If they stand for cells that "
                "were saturated, removed or not measured, they distort the components."
            )
            remedy = (
                "Mark them as missing with np.where(X == 0, np.nan, X), or X.where(X != 0) for a "
                "DataArray."
            )
            return [Finding("false_zeros", text, remedy, cells=tuple(map(tuple, holes.tolist())))]
    return []


def _holes(X: Array, zeros: Array, heights: Array, mode: int) -> Array:
    """Return the first cells of runs of zeros that break smooth fibres, the deepest first.

    There are none unless most runs between high cells do so, since a few may by chance.
    """
    none = np.empty((0, X.ndim), np.intp)
    cells, edges = _runs_between_high_cells(X, zeros, heights, mode)
    if len(cells) < _FEWEST_HOLES:
        return none
    fibres = np.moveaxis(X, mode, -1)[tuple(np.delete(cells, mode, axis=1).T)]
    fibres = fibres / heights[cells[:, :1]]
    present = fibres != 0
    pairs = present[:, 1:] & present[:, :-1]
    n_steps = pairs.sum(axis=1)
    step = np.sqrt((np.diff(fibres) ** 2 * pairs).sum(axis=1) / np.maximum(n_steps, 1))
    drop = edges - np.where(present, np.abs(fibres), np.inf).min(axis=1)
    is_hole = (n_steps >= _FEWEST_STEPS) & (drop > _DROP_IN_STEPS * step)
    # A level that is zero throughout a sample is multilinear: its loadings are zero.
    levels = X.swapaxes(1, mode)[cells[:, 0], cells[:, mode]]
    is_hole &= levels.reshape(len(cells), -1).any(axis=1)
    if is_hole.sum() < max(_FEWEST_HOLES, len(cells) / 2):
        return none
    return cells[is_hole][np.argsort(-edges[is_hole], kind="stable")]


def _runs_between_high_cells(
    X: Array, zeros: Array, heights: Array, mode: int
) -> tuple[Array, Array]:
    """Return where some runs of zeros along ``mode`` begin, and the lower cell beside each.

    That cell is given as a share of the largest of its sample.
    """
    length, inner = X.shape[mode], math.prod(X.shape[mode + 1 :])
    line = np.moveaxis(zeros, mode, -1).ravel()  # the fibres, end to end
    line = np.concatenate([[False], line, [False]])
    bounds = np.flatnonzero(line[1:] != line[:-1])
    fibre, first = np.divmod(bounds[::2], length)
    stop = first + bounds[1::2] - bounds[::2]
    inside = (first > 0) & (stop < length)
    fibre, first, stop = fibre[inside], first[inside], stop[inside]
    origin = fibre // inner * inner * length + fibre % inner
    height = heights[origin // X[0].size]
    before, after = X.take(origin + (first - 1) * inner), X.take(origin + stop * inner)
    edges = np.minimum(np.abs(before), np.abs(after))
    high = np.flatnonzero((edges > _PEAK_SHARE * height) & ((before > 0) == (after > 0)))
    high = high[:: len(high) // _RUNS_JUDGED + 1]
    cells = np.unravel_index(origin[high] + first[high] * inner, X.shape)
    return np.column_stack(cells), edges[high] / height[high]


def _is_multilinear(X: Array, cell: Array, mode: int) -> bool:
    """Tell whether the cells nearby are of an exact low rank that the zero does not raise."""
    around = [slice(max(level - _REACH, 0), level + _REACH) for level in cell]
    other = max((m for m in range(1, X.ndim) if m != mode), key=lambda m: X.shape[m])
    plane = X[tuple(around[m] if m in (mode, other) else cell[m] for m in range(X.ndim))]
    row, column = (cell[m] - around[m].start for m in sorted((mode, other)))
    both = np.stack([plane, plane])
    both[1, row] = both[1, :, column] = 0
    whole, rest = np.linalg.matrix_rank(both, tol=1e-6 * np.abs(plane).max())
    return bool(whole == rest)
