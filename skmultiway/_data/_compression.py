"""An array in the leading subspaces of its modes, with the same pattern of missing cells.

Levels that have the same cells missing form a *class*. Any mixture of them has those cells missing
too, so each class is reduced on its own and no cell is imputed. Only ``compress_over_holes``, for
arrays with too many classes, fills cells in.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmultiway._data._block import Block, distinct_rows
from skmultiway._data._observed import Observed
from skmultiway._data._sources import Scan
from skmultiway._data._variants import of_block
from skmultiway._linalg.products import mode_product, unfold
from skmultiway._linalg.sketches import orthonormalizer, probe, sketch_mode, whitener
from skmultiway._utils import Array

_MOST_MASKS = 16
_REFILLS = 2
_FEW_CELLS = 2**20  # up to here, more than two passes for a better subspace cost little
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
        masks, mask_of = self.core.masks, self.core.sample_masks
        if masks is None:
            return self.core
        for mode, basis in enumerate(self.bases):
            if basis is None or not reduced[mode]:
                continue
            members = np.abs(basis).argmax(axis=1)  # a level of each direction's class
            if mode:
                masks = masks.take(members, axis=mode)
            else:
                used, mask_of = np.unique(mask_of[members], return_inverse=True)
                masks = masks[used]
        if (masks == 1).all():  # only whole levels were missing
            return Block(self.core.values)
        return Block(self.core.values, masks, mask_of, self.core.weighted)


def compress(data: Observed, size: int) -> Compressed | None:
    """Reduce each class of each mode to about ``size`` levels, in two passes if the array is large.

    ``None`` says that the samples have too many different masks.
    """
    masks, mask_of = _few_masks(data)
    if masks is None and not data.complete:
        return None
    bases: list[Array | None] = [None] * data.ndim
    large = data.block is None or data.size > _FEW_CELLS
    if large and (masks is None or len(masks) == 1) and _WORTH_REDUCING * size < data.shape[0]:
        bases[0], values = sketch_samples(data, size)
    else:
        values = data.scan(_all_values).per_sample[0]
    for mode in (0, *range(data.ndim - 1, 0, -1)):
        if bases[mode] is not None:
            continue
        if masks is not None:
            basis = _basis_by_class(values, mode, size, masks, mask_of)
        elif _WORTH_REDUCING * size < data.shape[mode]:
            basis = sketch_mode(values, mode, size)
        else:
            basis = None
        if basis is not None:
            bases[mode], values = basis, mode_product(values, basis, mode)
    weighted = data.block is not None and data.block.weighted
    return Compressed(Block(values, masks, mask_of, weighted), bases, data.sum_of_squares)


def compress_over_holes(data: Observed, n_components: int, size: int) -> Compressed | None:
    """Compress an array that lacks a few scattered cells, as if it had them; ``None`` otherwise.

    The holes are filled from a Tucker model with no spare direction in which to keep a bad guess.
    """
    block = data.block
    if block is None or data.size > 4 * _FEW_CELLS or not data.nearly_complete:
        return None
    holes = np.concatenate([block.weights(run) == 0 for run in block.slices()])
    per_cell = data.cell_counts[1]
    array = np.where(holes, block.values.sum(axis=0) / np.maximum(per_cell, 1), block.values)
    for _ in range(_REFILLS):
        model, bases = array, []
        for mode in range(data.ndim):
            bases.append(sketch_mode(model, mode, n_components))
            model = mode_product(model, bases[mode], mode)
        for mode in range(1, data.ndim):
            model = mode_product(model, bases[mode].T, mode)
        for run in block.slices():
            np.copyto(array[run], mode_product(model, bases[0].T[run], 0), where=holes[run])
    return compress(of_block(Block(array)), size)


def sketch_samples(data: Observed, size: int) -> tuple[Array, Array]:
    """Return orthonormal rows that span most of mode 0, and the array in them; two passes."""
    sketch = data.scan(_mix_samples, rows=[probe(size, data.shape[0])], axis=-1).totals[0]
    (scores,), (mixed,) = data.scan(_power_step, whitener(sketch) @ sketch, axis=-1)
    whiten = orthonormalizer(scores)
    return whiten @ scores, (whiten @ mixed).reshape(-1, *data.shape[1:])


def _mix_samples(block: Block, mixing: Array) -> Scan:
    return Scan(totals=(mixing @ block.matrix,))


def _power_step(block: Block, directions: Array) -> Scan:
    scores = directions @ block.matrix.T
    return Scan((scores,), (scores @ block.matrix,))


def _few_masks(data: Observed) -> tuple[Array | None, Array]:
    mask_of = np.zeros(data.shape[0], dtype=np.intp)
    if data.block is not None:
        masks = data.block.masks
        if masks is not None and len(masks) <= _MOST_MASKS:
            return masks, data.block.sample_masks
    elif not (data.complete or data.weighted):
        per_cell = data.cell_counts[1]
        if np.isin(per_cell, (0, data.shape[0])).all():
            return (per_cell[None] > 0).astype(np.float64), mask_of
    return None, mask_of


def _all_values(block: Block) -> Scan:
    return Scan(per_sample=(block.values,))


def _basis_by_class(
    values: Array, mode: int, size: int, masks: Array, mask_of: Array
) -> Array | None:
    """Return directions for each class that has observed cells; ``None`` if that saves nothing."""
    slabs = unfold(masks, mode)
    first, class_of = distinct_rows(slabs) if mode else (np.arange(len(masks)), mask_of)
    counts = np.bincount(class_of)
    seen, large = slabs[first].any(axis=1), counts > _WORTH_REDUCING * size
    if seen.all() and not large.any():
        return None
    parts = []
    for number in np.flatnonzero(seen):
        levels = np.flatnonzero(class_of == number)
        if large[number]:
            rows = sketch_mode(values.take(levels, axis=mode), mode, size)
        else:
            rows = np.eye(len(levels))
        parts.append(np.zeros((len(rows), len(class_of))))
        # A class of zeros has no directions of its own, but still pulls the model towards zero.
        parts[-1][:, levels] = rows if rows.any() else np.eye(len(rows), len(levels))
    return np.concatenate(parts)
