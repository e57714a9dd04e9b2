"""An array in the leading subspaces of its modes, with the same pattern of missing cells.

Any mixture of the levels of a class (see ``Block.classes``) has the same cells missing, so each
class is reduced on its own and no cell is imputed. Only ``compress_over_holes``, for arrays with
too many classes, fills cells in.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmultiway._data._block import Block
from skmultiway._data._observed import Observed
from skmultiway._data._projection import project_data, sketch_mode
from skmultiway._data._sources import Scan
from skmultiway._linalg.mode_products import expand
from skmultiway._linalg.products import mode_product, unfold
from skmultiway._utils import Array

_MOST_MASKS = 16
_REFILLS = 2
_WORTH_REDUCING = 1.5  # how many times more levels than directions a class must have


@dataclass
class Compressed:
    """``core.values`` times each mode's orthonormal ``(size, levels)`` basis is near the array.

    ``core.masks`` are still those of the array. A mode without a basis is whole.
    """

    core: Block
    bases: list[Array | None]
    sum_of_squares: float  # of the array

    def block(self, reduced: Sequence[bool]) -> Block:
        """Return the core, with masks that have the core's levels in the ``reduced`` modes."""
        block = self.core
        for mode, basis in enumerate(self.bases):
            if block.masks is not None and basis is not None and reduced[mode]:
                block = block.masks_at(np.abs(basis).argmax(axis=1), mode)  # a level of each class
        whole = block.masks is None or (block.masks == 1).all()  # only whole levels were missing
        return Block(block.values) if whole else block

    def reduced_in(self, reduced: Sequence[bool]) -> Observed:
        """Return that block as an array whose other modes have all their levels."""
        block = self.block(reduced)
        sides = zip(block.values.shape, self.bases, reduced, strict=True)
        shape = tuple(n if basis is None or done else basis.shape[1] for n, basis, done in sides)
        complete = block.masks is None
        return Observed(shape, block, complete=complete, sum_of_squares=self.sum_of_squares)


def compress(data: Observed, size: int) -> Compressed | None:
    """Reduce each class of each mode to about ``size`` levels, in three passes.

    ``None`` says that the samples have so many different masks that little would be saved.
    """
    masked = data.block or _shared_mask(data)
    if masked is None:
        return None
    masks, (table, classes) = masked.masks, masked.classes
    counts = map(np.bincount, classes)
    kept = math.prod(np.where(n > _WORTH_REDUCING * size, size, n).sum() for n in counts)
    if len(table) > _MOST_MASKS and 2 * kept > data.size:
        return None
    bases: list[Array | None] = [None] * data.ndim
    if len(table) == 1 and _WORTH_REDUCING * size < data.shape[0]:
        first = sketch_mode(data, 0, size)
        bases[0], values = first.T, project_data(data, [first, *bases[1:]])
    else:
        values = data.scan(_all_values).per_sample[0]
    for mode in (0, *range(data.ndim - 1, 0, -1)):
        if bases[mode] is None:
            basis = bases[mode] = _basis_by_class(values, mode, size, table, classes[mode])
            values = values if basis is None else mode_product(values, basis, mode)
    core = Block(values, masks, masked.sample_masks, data.weighted)
    return Compressed(core, bases, data.sum_of_squares)


def compress_over_holes(data: Observed, n_components: int, size: int) -> Compressed | None:
    """Compress an array that lacks a few scattered cells, as if it had them; ``None`` otherwise.

    The holes are filled from a Tucker model with no spare direction in which to keep a bad guess.
    """
    block = data.block
    if block is None or block.masks is None or not data.nearly_complete:
        return None
    holes = np.nonzero((block.masks == 0)[block.sample_masks])
    array = block.values.copy()
    array[holes] = (block.values.sum(axis=0) / np.maximum(data.cell_counts[1], 1))[holes[1:]]
    for _ in range(_REFILLS):
        core, bases = array, []
        for mode in range(data.ndim):
            bases.append(sketch_mode(Observed.of(core), mode, n_components))
            core = mode_product(core, bases[mode].T, mode)
        patterns = np.moveaxis(expand(core, [None, *bases[1:]]), 0, -1)[holes[1:]]
        array[holes] = np.einsum("hr,hr->h", bases[0][holes[0]], patterns)
    return compress(Observed.of(array, float(np.vdot(array, array))), size)


def _shared_mask(data: Observed) -> Block | None:
    """Return a block of zeros with the mask of a streamed array, if all its samples have one."""
    zeros = np.broadcast_to(0.0, data.shape)
    if data.complete:
        return Block(zeros)
    if data.weighted or not np.isin(data.cell_counts[1], (0, data.shape[0])).all():
        return None
    return Block(zeros, (data.cell_counts[1][None] > 0).astype(np.float64))


def _all_values(block: Block) -> Scan:
    return Scan(per_sample=(block.values,))


def _basis_by_class(
    values: Array, mode: int, size: int, table: Array, class_of: Array
) -> Array | None:
    """Return directions for each class that has observed cells; ``None`` if that saves nothing."""
    seen = unfold(table, mode).sum(axis=1) > 0
    large = seen & (np.bincount(class_of) > _WORTH_REDUCING * size)
    if seen.all() and not large.any():
        return None
    if len(seen) == 1:
        return sketch_mode(Observed.of(values), mode, size).T
    alone = np.flatnonzero((seen & ~large)[class_of])
    parts = [alone[:, None] == np.arange(len(class_of))]
    for number in np.flatnonzero(large):
        levels = np.flatnonzero(class_of == number)
        rows = sketch_mode(Observed.of(values.take(levels, axis=mode)), mode, size).T
        parts.append(np.zeros((len(rows), len(class_of))))
        parts[-1][:, levels] = rows
    return np.concatenate(parts, dtype=np.float64)
