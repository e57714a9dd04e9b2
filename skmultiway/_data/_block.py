"""Consecutive samples of an array, in the form that contractions need."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skmultiway._linalg.products import unfold
from skmultiway._utils import Array


@dataclass
class Block:
    """Samples in memory, as C-ordered float64 with no NaN.

    Samples that have the same cells missing share one *mask*, and so one Gram matrix.
    """

    values: Array  # (n, J, K, ...): weight * cell, and 0 where the cell is missing; never written
    masks: Array | None = None  # (n_masks, J, K, ...): weights, 0 where missing; None if all are 1
    mask_of: Array | None = None  # (n,): the mask of each sample
    weighted: bool = False  # whether masks hold other weights than 0 and 1

    @classmethod
    def prepare(
        cls, raw: Array, weights: Array | None = None, scale: float = 1.0, complete: bool = False
    ) -> Block:
        """Make a block of ``raw / scale``, sharing memory where it can.

        ``complete`` promises that there is no NaN, and saves looking for it.
        """
        values = np.ascontiguousarray(raw, dtype=np.float64)
        if scale != 1.0:
            values = values / scale
        if complete and weights is None:
            return cls(values)
        missing = np.isnan(values)
        if missing.any():
            if np.may_share_memory(values, raw):
                values = values.copy()
            np.copyto(values, 0.0, where=missing)
        elif weights is None:
            return cls(values)
        if weights is None:
            first, mask_of = distinct_rows(np.packbits(missing.reshape(len(raw), -1), axis=1))
            return cls(values, (~missing[first]).astype(np.float64), mask_of)
        weights = np.ascontiguousarray(np.where(missing, 0.0, weights))
        first, mask_of = distinct_rows(weights.reshape(len(raw), -1))
        masks = weights if len(first) == len(raw) else weights[first]
        with np.errstate(invalid="ignore", over="ignore"):  # infinity is refused by the caller
            return cls(values * weights, masks, mask_of, weighted=True)

    def with_missing_weight(self, weight: float) -> Block:
        """Return the same block, with the missing cells as zeros of this weight."""
        if self.masks is None or not weight:
            return self
        return replace(self, masks=np.where(self.masks > 0, self.masks, weight), weighted=True)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def matrix(self) -> Array:
        """The values with each sample flattened."""
        return self.values.reshape(len(self), -1)

    @property
    def distinct_weights(self) -> Array:
        """The masks, or a single 1 that broadcasts to the values."""
        return np.ones((1,) * self.values.ndim) if self.masks is None else self.masks

    def weights(self, rows: slice = slice(None)) -> Array:
        """Return the weight of each cell of some samples, or 1 for all."""
        weights = self.distinct_weights
        return weights if len(weights) == 1 else weights[self.sample_masks[rows]]

    def cells(self, rows: slice = slice(None)) -> Array:
        """Return the unweighted cells of some samples, with 0 where they are missing."""
        values = self.values[rows]
        if not self.weighted:
            return values
        weights = self.weights(rows)
        return np.divide(values, weights, out=np.zeros(values.shape), where=weights > 0)

    @cached_property
    def sample_masks(self) -> Array:
        """The mask of each sample; all 0 if there are no masks."""
        return np.zeros(len(self), dtype=np.intp) if self.mask_of is None else self.mask_of

    @cached_property
    def classes(self) -> tuple[Array, list[Array]]:
        """A table of weights with one level per class, and the class of each level of each mode.

        A *class* is a set of levels whose slabs have the same weights.
        """
        if self.masks is None:
            zeros = [np.zeros(length, dtype=np.intp) for length in self.values.shape]
            return np.ones((1,) * self.values.ndim), zeros
        table, classes = self.masks if self.weighted else self.masks > 0, [self.sample_masks]
        for mode in range(1, table.ndim):
            first, class_of = distinct_rows(unfold(table, mode))
            table = table.take(first, axis=mode)
            classes.append(class_of)
        return table.astype(np.float64, copy=False), classes

    def masks_at(self, levels: Array, mode: int) -> Block:
        """Return the same values, with the masks of just these levels of a mode."""
        assert self.masks is not None
        if mode:
            return replace(self, masks=self.masks.take(levels, axis=mode))
        used, first, mask_of = np.unique(self.sample_masks[levels], True, True)
        order = np.argsort(first)  # samples that each have their own mask keep them in order
        return replace(self, masks=self.masks[used[order]], mask_of=np.argsort(order)[mask_of])

    def sum_by_mask(self, per_sample: Array) -> Array:
        """Add up the last axis, one entry per sample, over the samples that share each mask."""
        if self.masks is None or len(self.masks) == 1:
            return per_sample.sum(axis=-1, keepdims=True)
        if len(self.masks) == per_sample.shape[-1]:
            return per_sample
        flat = per_sample.reshape(-1, per_sample.shape[-1])
        return (self._membership @ flat.T).T.reshape(*per_sample.shape[:-1], -1)

    @cached_property
    def _membership(self) -> Array:
        masks, n = np.arange(self.sample_masks.max() + 1), len(self.sample_masks)
        if len(masks) * n <= 2**14:
            return np.equal.outer(masks, self.sample_masks).astype(np.float64)
        return sparse.csr_array((np.ones(n), (self.mask_of, np.arange(n))))

    def slices(self, n_cells: int = 2**16) -> list[slice]:
        """Cut the samples into runs of about ``n_cells`` cells, to keep temporaries small."""
        step = max(1, n_cells * len(self) // self.values.size)
        return [slice(start, start + step) for start in range(0, len(self), step)]


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return where each distinct row first stands, and which of them each row equals."""
    candidates: dict[int, list[int]] = {}
    first: list[int] = []
    which = np.empty(len(rows), dtype=np.intp)
    if (rows == rows[0]).all():
        return np.zeros(1, dtype=np.intp), np.zeros(len(rows), dtype=np.intp)
    for i, row in enumerate(rows):
        content = row.tobytes()
        same_hash = candidates.setdefault(hash(content), [])
        found = next((k for k in same_hash if rows[first[k]].tobytes() == content), None)
        if found is None:
            found = len(first)
            same_hash.append(found)
            first.append(i)
        which[i] = found
    return np.array(first), which
