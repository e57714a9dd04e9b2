"""Symmetric matrices over a model's parameters, such as V'V, and their inverses.

Parameters come in groups (one per mode, and perhaps a core), each ordered by level and then by
component. No cell depends on two levels of one group, so a group's own block is block diagonal.
That lets the largest group be eliminated level by level.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations

import numpy as np
from scipy.linalg import eigh

from skmultiway._utils import Array

# Of a matrix with a unit diagonal, an eigenvalue this far below the largest is rounding.
_SINGULAR = 1e-12
_NEGLIGIBLE = 1e-7  # a singular value, relative to the largest
_RUN_NUMBERS = 2**19


def runs(positions: Array, numbers_each: int) -> Iterator[Array]:
    """Cut cells into runs whose temporaries hold about ``_RUN_NUMBERS`` numbers."""
    step = max(1, _RUN_NUMBERS // numbers_each)
    return (positions[start : start + step] for start in range(0, len(positions), step))


def other_modes(n_modes: int, *modes: int) -> list[int]:
    return [mode for mode in range(n_modes) if mode not in modes]


def column_space(matrix: Array) -> Array:
    """Return an orthonormal basis of the span of the columns."""
    basis, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return basis[:, values > _NEGLIGIBLE * values[0]]


class Layout:
    """Where each group, of shape ``(levels, components)``, lies in the vector of parameters."""

    def __init__(self, shapes: Sequence[Sequence[int]]) -> None:
        self.shapes = [(levels, size) for levels, size in shapes]
        counts = [levels * size for levels, size in self.shapes]
        stops = list(accumulate(counts))
        self.slices = [slice(stop - n, stop) for stop, n in zip(stops, counts, strict=True)]
        self.size = stops[-1]
        self.longest = int(np.argmax(counts))
        self.pairs = list(combinations(range(len(counts)), 2))

    @property
    def matrix_numbers(self) -> int:
        """How many numbers an inverse holds, at most."""
        levels, size = self.shapes[self.longest]
        return self.size * (self.size - levels * size + size)

    @property
    def cross_numbers(self) -> int:
        """How many numbers the blocks between different groups hold."""
        return (self.size**2 - sum((levels * size) ** 2 for levels, size in self.shapes)) // 2

    def split(self, vectors: Array) -> list[Array]:
        """Return views of ``(..., parameters)`` as ``(..., levels, components)`` per group."""
        return [
            vectors[..., part].reshape(*vectors.shape[:-1], *shape)
            for part, shape in zip(self.slices, self.shapes, strict=True)
        ]

    def join(self, groups: Sequence[Array]) -> Array:
        """Undo ``split``."""
        flat = [g.reshape(*g.shape[:-2], g.shape[-2] * g.shape[-1]) for g in groups]
        return np.concatenate(flat, axis=-1)

    def rows(self, matrix: Array, group: int) -> Array:
        """Return a group's rows of ``(parameters, n)`` as a view, ``(levels, components, n)``."""
        return matrix[self.slices[group]].reshape(*self.shapes[group], matrix.shape[1])


@dataclass
class BlockMatrix:
    """A symmetric matrix, by its blocks."""

    layout: Layout
    own: list[Array]  # per group: (levels, size, size)
    cross: dict[tuple[int, int], Array]  # per pair m < n: (levels of m, size, levels of n, size)

    @classmethod
    def build(
        cls, layout: Layout, own: Sequence[Array], cross: Callable[[int, int], Array]
    ) -> BlockMatrix:
        """Collect the blocks; one of ``own`` may be a single matrix that all levels share."""
        blocks = [
            np.broadcast_to(block, (levels, size, size)).copy()
            for block, (levels, size) in zip(own, layout.shapes, strict=True)
        ]
        return cls(layout, blocks, {p: np.ascontiguousarray(cross(*p)) for p in layout.pairs})

    def diagonal(self) -> Array:
        return self.layout.join([np.einsum("lrr->lr", own) for own in self.own])

    def between(self, row: int, column: int) -> Array:
        """Return the block between two different groups, as a matrix."""
        if row > column:
            return self.between(column, row).T
        block = self.cross[row, column]
        return block.reshape(block.shape[0] * block.shape[1], -1)

    def columns(self, group: int) -> Array:
        """Return all the columns of one group, ``(parameters, levels * size)``."""
        levels, size = self.layout.shapes[group]
        own = np.zeros((levels, size, levels, size))
        own[np.arange(levels), :, np.arange(levels)] = self.own[group]
        square = own.reshape(levels * size, -1)
        groups = range(len(self.own))
        return np.vstack([square if row == group else self.between(row, group) for row in groups])

    def __matmul__(self, matrix: Array) -> Array:
        layout, product = self.layout, np.empty(matrix.shape)
        for group, own in enumerate(self.own):
            layout.rows(product, group)[:] = own @ layout.rows(matrix, group)
        for pair in layout.pairs:
            for row, column in (pair, pair[::-1]):
                part = matrix[layout.slices[column]]
                product[layout.slices[row]] += self.between(row, column) @ part
        return product

    def invert(self, free: Array | None = None, normals: Array | None = None) -> Inverse:
        """Return a generalized inverse, for steps that move only the ``free`` parameters.

        Steps are also kept at right angles to the columns of ``normals``, ``(parameters, n)``.
        These border the matrix, as Lagrange multipliers do.
        """
        layout, longest = self.layout, self.layout.longest
        others = np.delete(np.arange(layout.size), layout.slices[longest])
        free = np.ones(layout.size, dtype=bool) if free is None else free
        normals = np.zeros((layout.size, 0)) if normals is None else normals
        diagonal = self.diagonal()
        units = _inverse_root(diagonal) * free
        whiten = whiteners(self.own[longest], layout.split(free)[longest])

        groups = [group for group in range(len(self.own)) if group != longest]
        columns = np.hstack([*map(self.columns, groups), normals])
        coupling = whiten @ layout.rows(columns, longest)
        flat = coupling.reshape(-1, columns.shape[1])
        n = len(others)
        schur = -(flat.T @ flat)
        schur[:n] += columns[others]
        schur[n:, :n] = schur[:n, n:].T
        del columns
        lengths = ((normals[others] * units[others, None]) ** 2).sum(axis=0) - schur.diagonal()[n:]
        scale = np.concatenate([units[others], _inverse_root(lengths)])
        schur *= scale
        schur *= scale[:, None]

        values, vectors = eigh(schur.T, overwrite_a=True, check_finite=False, driver="evd")
        kept = np.abs(values) > _SINGULAR * max(1.0, np.abs(values).max())
        vectors = vectors[:, kept] * scale[:, None] / np.sqrt(np.abs(values[kept]))
        root = np.empty((layout.size, vectors.shape[1]))
        root[others] = vectors[:n]
        coupled = (flat @ vectors).reshape(*coupling.shape[:2], vectors.shape[1])
        np.matmul(-whiten.swapaxes(1, 2), coupled, out=layout.rows(root, longest))
        # A direction can look sound here and yet take a huge step in the eliminated group.
        sound = np.einsum("pq,pq,p->q", root, root, np.abs(diagonal)) < 1 / _SINGULAR
        local = {longest: whiten.swapaxes(1, 2) @ whiten}
        return Inverse(layout, local, root.compress(sound, axis=1), np.sign(values[kept][sound]))


@dataclass
class Inverse:
    """``local + root @ diag(signs) @ root.T``, where ``local`` is block diagonal by level."""

    layout: Layout
    local: dict[int, Array]  # for some groups: (levels or 1, size, size)
    root: Array  # (parameters, n), with n at most about the number outside the longest group
    signs: Array

    def __matmul__(self, matrix: Array) -> Array:
        layout = self.layout
        product = self.root @ (self.signs[:, None] * (self.root.T @ matrix))
        for group, local in self.local.items():
            layout.rows(product, group)[:] += local @ layout.rows(matrix, group)
        return product

    def blocks(self) -> BlockMatrix:
        """Return the entries for each two parameters that some cell depends on."""
        layout, root = self.layout, self.root
        signed = root * self.signs
        groups = range(len(layout.shapes))
        own = [layout.rows(signed, g) @ layout.rows(root, g).swapaxes(1, 2) for g in groups]
        for group, local in self.local.items():
            own[group] += local

        def cross(row: int, column: int) -> Array:
            block = signed[layout.slices[row]] @ root[layout.slices[column]].T
            return block.reshape(*layout.shapes[row], *layout.shapes[column])

        return BlockMatrix.build(layout, own, cross)

    def sandwich(self, middle: BlockMatrix, full: bool) -> Array:
        """Return ``self @ middle @ self``, or only its diagonal, without forming the rest."""
        if full:
            return self @ (middle @ (self @ np.eye(self.layout.size)))
        layout, signed = self.layout, self.root * self.signs
        half = middle @ signed
        left, diagonal = self.root @ (signed.T @ half), np.zeros(layout.size)
        for group, local in self.local.items():
            layout.rows(left, group)[:] += (2 * local) @ layout.rows(half, group)
            layout.split(diagonal)[group] += np.einsum("lrr->lr", local @ middle.own[group] @ local)
        return diagonal + np.einsum("pq,pq->p", left, self.root)


def _inverse_root(values: Array) -> Array:
    positive = values > 0
    return positive / np.sqrt(np.where(positive, values, 1.0))


def whiteners(grams: Array, free: Array | bool = True) -> Array:
    """Return, for each Gram matrix, a ``W`` such that ``W'W`` is its generalized inverse."""
    units = _inverse_root(np.einsum("lrr->lr", grams)) * free
    values, vectors = np.linalg.eigh(grams * units[:, :, None] * units[:, None, :])
    values[values <= _SINGULAR * values[:, -1:]] = 0.0
    return _inverse_root(values)[:, :, None] * vectors.swapaxes(1, 2) * units[:, None, :]
