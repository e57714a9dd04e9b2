"""The derivatives of a PARAFAC model cell by cell.

A cell depends on only ``modes * R`` loadings, its *local* parameters: those of its own levels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from skmultiway._linalg.schur import BlockMatrix
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.derivatives.sums import layout_of
from skmultiway.decomposition._parafac.equations import BlockEquations

RUN_NUMBERS = 2**19


def runs(positions: Array, numbers_each: int) -> Iterator[Array]:
    """Cut cells into runs whose temporaries hold about ``RUN_NUMBERS`` numbers."""
    step = max(1, RUN_NUMBERS // numbers_each)
    return (positions[start : start + step] for start in range(0, len(positions), step))


class CellDerivatives:
    """The derivatives of the cells at ``positions`` of the flattened array."""

    def __init__(self, factors: Sequence[Array], positions: Array) -> None:
        self.layout = layout_of(factors)
        self.levels = np.unravel_index(positions, [len(factor) for factor in factors])
        own = [factor[levels] for factor, levels in zip(factors, self.levels, strict=True)]
        self.loadings = np.stack(own, axis=1)  # (cells, modes, R)

    def _product(self, *skipped: int) -> Array:
        return np.delete(self.loadings, skipped, axis=1).prod(axis=1)

    def first(self) -> Array:
        """Return the first derivatives, ``(cells, local)``."""
        return np.hstack([self._product(mode) for mode in range(len(self.levels))])

    def second(self) -> Array:
        """Return the second derivatives, ``(cells, local, local)``."""
        n, n_modes, size = self.loadings.shape
        second = np.zeros((n, n_modes, size, n_modes, size))
        diagonal = np.einsum("carbr->cabr", second)
        for row, column in self.layout.pairs:
            diagonal[:, row, column] = diagonal[:, column, row] = self._product(row, column)
        return second.reshape(n, n_modes * size, -1)

    def spread(self, local: Array) -> sparse.csr_array:
        """Return ``(cells, local)`` values as sparse rows over all the parameters."""
        size = self.loadings.shape[2]
        starts = [p.start + size * i for p, i in zip(self.layout.slices, self.levels, strict=True)]
        columns = (np.stack(starts, axis=1)[:, :, None] + np.arange(size)).ravel()
        stops = np.arange(0, local.size + 1, local.shape[1])
        return sparse.csr_array((local.ravel(), columns, stops), (len(local), self.layout.size))

    def gather(self, matrix: BlockMatrix) -> Array:
        """Return each cell's part of the matrix, ``(cells, local, local)``."""
        n, n_modes, size = self.loadings.shape
        parts = np.empty((n, n_modes, size, n_modes, size))
        for mode, levels in enumerate(self.levels):
            parts[:, mode, :, mode] = matrix.own[mode][levels]
        for (row, column), block in matrix.cross.items():
            parts[:, row, :, column] = block[self.levels[row], :, self.levels[column]]
            parts[:, column, :, row] = parts[:, row, :, column].swapaxes(1, 2)
        return parts.reshape(n, n_modes * size, -1)

    def add_outer_products(self, matrix: BlockMatrix, local: Array) -> None:
        """Add each cell's ``(cells, local)`` vector, times its transpose, to the matrix."""
        parts = local.reshape(self.loadings.shape)
        for mode, levels in enumerate(self.levels):
            distinct, sums = _outer_sums(parts[:, mode], parts[:, mode], levels)
            matrix.own[mode][distinct] += sums
        for (row, column), block in matrix.cross.items():
            keys = self.levels[row] * block.shape[2] + self.levels[column]
            distinct, sums = _outer_sums(parts[:, row], parts[:, column], keys)
            block[distinct // block.shape[2], :, distinct % block.shape[2]] += sums


def _outer_sums(left: Array, right: Array, keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys, and for each the sum of the outer products of its rows."""
    n, size = left.shape
    distinct, which = np.unique(keys, return_inverse=True)
    members = sparse.csc_array((np.ones(n), which, np.arange(n + 1)), (len(distinct), n))
    outer = (left[:, :, None] * right[:, None, :]).reshape(n, -1)
    return distinct, (members @ outer).reshape(-1, size, size)


def sweep_without_cells(
    equations: BlockEquations,
    factors: Sequence[Array],
    positions: Array,
    nonnegative: Sequence[bool],
) -> tuple[Array, Array]:
    """Return the parameters after one ALS cycle without each cell in turn, ``(cells, parameters)``.

    The cycles run side by side on the equations of the whole array, less one cell's term each.
    A level that the other cells do not determine keeps its cell; the second result says where.
    """
    n, size = len(positions), factors[0].shape[1]
    cells, levels = np.arange(n), np.unravel_index(positions, equations.shape)
    values, masks = equations.block.values[levels], equations.block.masks
    weights = np.ones(n) if masks is None else masks[levels]
    kept = np.zeros(n, dtype=bool)

    def update(mode: int, gram: Array, rhs: Array, current: Sequence[Array]) -> Array:
        own = [factor[cells, :, i] for factor, i in zip(current, levels, strict=True)]
        row = np.prod(own[:mode] + own[mode + 1 :], axis=0)
        grams = np.empty((n, rhs.shape[2], size, size))
        grams[:] = gram.reshape(n, -1, size, size)
        whole = grams[cells, levels[mode]]
        rest = whole - weights[:, None, None] * row[:, :, None] * row[:, None, :]
        units = np.sqrt(np.einsum("crr->cr", whole)) + 1e-150
        ranks = [
            np.linalg.matrix_rank(g / units[:, :, None] / units[:, None], 1e-12, hermitian=True)
            for g in (whole, rest)
        ]
        gone = ranks[0] == ranks[1]
        kept[~gone] = True
        grams[cells[gone], levels[mode][gone]] = rest[gone]
        rhs = rhs.copy()
        rhs[cells, :, levels[mode]] -= (gone * values)[:, None] * row
        return (solve_nonnegative if nonnegative[mode] else solve_free)(grams, rhs, current[mode])

    rows = [np.repeat(factor.T[None], n, axis=0) for factor in factors]
    equations.sweep(rows, update)
    return layout_of(factors).join([row.swapaxes(1, 2) for row in rows]), kept
