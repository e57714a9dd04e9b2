"""The derivatives of a PARAFAC model cell by cell.

A cell depends on only ``modes * R`` loadings, its *local* parameters: those of its own levels.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from skmultiway._linalg.products import pair_indices, pair_products, unfold
from skmultiway._linalg.schur import BlockMatrix, runs
from skmultiway._linalg.solves import solve_free, solve_nonnegative
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.derivatives.sums import Jacobian, products


class CellDerivatives:
    """The derivatives of the cells at ``positions`` of the flattened array."""

    def __init__(self, model: Jacobian, positions: Array) -> None:
        self.layout, self.positions = model.layout, positions
        self.levels = np.unravel_index(positions, model.shape)
        own = [factor[levels] for factor, levels in zip(model.factors, self.levels, strict=True)]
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


def cell_runs(model: Jacobian, positions: Array) -> Iterator[CellDerivatives]:
    """Yield the derivatives of runs of cells, with room for their second derivatives."""
    each = (len(model.rows) * len(model.rows[0])) ** 2
    return (CellDerivatives(model, run) for run in runs(positions, each))


def _outer_sums(left: Array, right: Array, keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys, and for each the sum of the outer products of its rows."""
    n, size = left.shape
    distinct, which = np.unique(keys, return_inverse=True)
    members = sparse.csc_array((np.ones(n), which, np.arange(n + 1)), (len(distinct), n))
    outer = (left[:, :, None] * right[:, None, :]).reshape(n, -1)
    return distinct, (members @ outer).reshape(-1, size, size)


def sweep_without_cells(
    start: Jacobian, values: Array, positions: Array, nonnegative: Sequence[bool]
) -> tuple[Array, Array]:
    """Return the parameters after one ALS cycle without each cell in turn, ``(cells, parameters)``.

    The cycles run side by side on the equations of the whole array, less one cell's term each.
    ``values`` are weighted. A level that the other cells do not determine keeps its cell; the
    second result says where.
    """
    n, size = len(positions), len(start.rows[0])
    cells, levels = np.arange(n), np.unravel_index(positions, values.shape)
    weights = np.ones(n) if start.weights is None else start.weights[levels]
    rows = [np.repeat(row[None], n, axis=0) for row in start.rows]  # (cells, R, levels) each
    kept = np.zeros(n, dtype=bool)
    for mode, own in enumerate(levels):
        design = products(rows, mode)
        rhs = np.tensordot(design, unfold(values, mode), (2, 1))
        if start.weights is None:
            grams = np.repeat((design @ design.swapaxes(1, 2))[:, None], rhs.shape[2], axis=1)
        else:
            pairs = np.tensordot(pair_products(design), unfold(start.weights, mode), (2, 1))
            grams = pairs.swapaxes(1, 2).take(pair_indices(size)[2], axis=2)
        row = np.prod([rows[m][cells, :, i] for m, i in enumerate(levels) if m != mode], axis=0)
        whole = grams[cells, own]
        rest = whole - weights[:, None, None] * row[:, :, None] * row[:, None, :]
        units = np.sqrt(np.einsum("crr->cr", whole)) + 1e-150
        scaled = np.array([whole, rest]) / units[:, :, None] / units[:, None]
        gone = np.equal(*np.linalg.matrix_rank(scaled, 1e-12, hermitian=True))
        kept |= ~gone
        grams[cells[gone], own[gone]] = rest[gone]
        rhs[cells, :, own] -= (gone * values[levels])[:, None] * row
        solve = solve_nonnegative if nonnegative[mode] else solve_free
        solved = solve(grams.reshape(-1, size, size), np.hstack([*rhs]), np.hstack([*rows[mode]]))
        rows[mode] = solved.reshape(size, n, -1).swapaxes(0, 1)
    return start.layout.join([row.swapaxes(1, 2) for row in rows]), kept
