"""Small stand-ins for an array: its coordinates in the leading subspace of each mode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from skmultiway._algebra._block import Block
from skmultiway._algebra._observed import Observed
from skmultiway._algebra._products import mode_product, parafac_array
from skmultiway._algebra._sources import Scan
from skmultiway._utils import Array

_RESOLUTION = 1e-14  # of an eigenvalue of a Gram matrix, relative to the largest


@dataclass
class Compressed:
    """``core.values`` times each mode's orthonormal ``(size, levels)`` basis is near the array.

    A mode without a basis is whole. The core keeps the masks of the array.
    """

    core: Block
    bases: list[Array | None]


def compress(data: Observed, size: int) -> Compressed | None:
    """Reduce the modes to about ``size`` levels, in at most two passes.

    Missing cells leave only the samples to reduce, and only if they all have the same mask;
    ``None`` says that they do not.
    """
    mask = _shared_mask(data)
    if mask is None and not data.complete:
        return None
    bases: list[Array | None] = [None] * data.ndim
    if size * 1.5 < data.shape[0]:
        bases[0], values = _reduce_samples(data, size)
    else:
        values = data.scan(_all_values).per_sample[0]
    if mask is not None:
        weighted = data.block is not None and data.block.weighted
        return Compressed(Block(values, mask, np.zeros(len(values), np.intp), weighted), bases)
    for mode in range(data.ndim - 1, 0, -1):
        if size * 1.5 < data.shape[mode]:
            basis = bases[mode] = _sketch_basis(values, mode, size)
            values = mode_product(values, basis, mode)
    return Compressed(Block(values), bases)


def _shared_mask(data: Observed) -> Array | None:
    if data.block is not None:
        masks = data.block.masks
        return masks if masks is not None and len(masks) == 1 else None
    if not data.complete and data.raw_weights is None:
        per_cell = data.cell_counts[1]
        if np.isin(per_cell, (0, data.shape[0])).all():
            return (per_cell[None] > 0).astype(np.float64)
    return None


@lru_cache(maxsize=16)
def _small_probe(size: int, n: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, n))


def probe(size: int, n: int) -> Array:
    """Return fixed random directions, so that compression does not depend on ``random_state``."""
    return (_small_probe if size * n <= 2**15 else _small_probe.__wrapped__)(size, n)


def _whitener(rows: Array) -> Array:
    """Return the matrix that makes the rows orthonormal, largest first, without the null ones."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    rank = max(1, int(np.count_nonzero(values > _RESOLUTION * values[-1])))
    return (vectors[:, -rank:] / np.sqrt(np.maximum(values[-rank:], 1e-300))).T[::-1].copy()


def _orthonormalizer(rows: Array) -> Array:
    """Whiten twice, since one round leaves errors as large as the squared condition number."""
    first = _whitener(rows)
    return _whitener(first @ rows) @ first


def _reduce_samples(data: Observed, size: int) -> tuple[Array, Array]:
    """Find the samples' subspace by a random sketch and one power step (Halko et al., 2011)."""
    sketch = data.scan(_mix_samples, rows=[probe(size, data.shape[0])], axis=-1).totals[0]
    (scores,), (mixed,) = data.scan(_power_step, _whitener(sketch) @ sketch, axis=-1)
    whiten = _orthonormalizer(scores)
    return whiten @ scores, (whiten @ mixed).reshape(-1, *data.shape[1:])


def _mix_samples(block: Block, mixing: Array) -> Scan:
    return Scan(totals=(mixing @ block.matrix,))


def _power_step(block: Block, directions: Array) -> Scan:
    scores = directions @ block.matrix.T
    return Scan((scores,), (scores @ block.matrix,))


def _all_values(block: Block) -> Scan:
    return Scan(per_sample=(block.values,))


def unfold(array: Array, mode: int) -> Array:
    """Return the levels of ``mode`` as rows; a copy unless the mode is the first or the last."""
    if mode == array.ndim - 1:
        return array.reshape(-1, array.shape[mode]).T
    return array.swapaxes(0, mode).reshape(array.shape[mode], -1)


def _sketch_basis(array: Array, mode: int, size: int) -> Array:
    matrix = unfold(array, mode)
    if matrix.shape[1] > size:
        sketch = probe(size, len(matrix)) @ matrix
        scores = _whitener(sketch) @ sketch @ matrix.T
    else:
        scores = matrix.T
    return _orthonormalizer(scores) @ scores


def leading_directions(array: Array, mode: int, size: int) -> Array:
    """Return up to ``size`` leading singular vectors of a mode of a small array, as rows."""
    matrix = unfold(array, mode)
    if len(matrix) <= matrix.shape[1]:
        return np.linalg.eigh(matrix @ matrix.T)[1].T[::-1][:size]
    return _whitener(matrix.T)[:size] @ matrix.T


def subsample(data: Observed, n_samples: int) -> Observed:
    """Return a fixed random choice of the samples, in memory, in the blocks' units."""
    chosen = np.zeros(data.shape[0], dtype=bool)
    chosen[np.random.default_rng(0).permutation(len(chosen))[:n_samples]] = True
    cells, weights = data.scan(_take_samples, rows=[chosen]).per_sample
    if np.isin(weights, (0.0, 1.0)).all():
        return of_block(Block.prepare(np.where(weights > 0, cells, np.nan)))
    return of_block(Block.prepare(cells, weights))


def _take_samples(block: Block, chosen: Array) -> Scan:
    cells = block.cells()[chosen]
    if block.masks is None:
        return Scan(per_sample=(cells, np.ones(cells.shape)))
    return Scan(per_sample=(cells, block.masks[block.sample_masks[chosen]]))


def of_block(block: Block) -> Observed:
    """Return a block as an array of its own."""
    squares = float(np.vdot(block.values, block.cells()))
    return Observed(block.values.shape, block, complete=block.masks is None, sum_of_squares=squares)


def symmetrized(data: Observed, first: int, second: int) -> Observed:
    """Return the array and weights averaged with their transposes in two modes.

    For a model that is symmetric in those modes, the loss differs only by a constant.
    """
    cells, weights = data.scan(_take_samples, rows=[np.ones(data.shape[0], bool)]).per_sample
    values = cells * weights
    values = values + values.swapaxes(first, second)
    weights = weights + weights.swapaxes(first, second)
    cells = np.divide(values, weights, out=np.zeros(values.shape), where=weights > 0)
    block = Block.prepare(cells, None if data.complete else weights / 2)
    return replace(of_block(block), scale=data.scale)


def filled(block: Block, factors: Sequence[Array] | None) -> Array:
    """Return the cells, with the missing ones from ``(R, levels)`` factors or else the mean."""
    if block.masks is None:
        return block.values
    seen = block.weights() > 0
    cells = block.cells()
    if factors is None:
        return np.where(seen, cells, cells.sum() / np.broadcast_to(seen, cells.shape).sum())
    return np.where(seen, cells, parafac_array([factor.T for factor in factors]))
