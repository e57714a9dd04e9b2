"""The eigenproblems of the direct trilinear decomposition, for a complete array in memory.

Two modes give the rows and columns of the *slabs*; the levels of all the others number them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmultiway._linalg.products import khatri_rao
from skmultiway._linalg.sketches import probe, singular_vectors
from skmultiway._linalg.solves import damped
from skmultiway._utils import Array

_NEGLIGIBLE = 1e-7  # a singular value, relative to the largest; Gram matrices resolve no less
_N_MIXTURES = 3


@dataclass
class Pencil:
    """The slabs in the leading subspaces of the rows and columns (Corollary 4.3).

    Numbers of steps are those of Leurgans, Ross and Abel (1993), section 5.1.
    """

    rows: Array  # (R, I), orthonormal
    columns: Array  # (R, J), orthonormal
    slabs: Array  # (K, R, R)
    reference: Array  # (R, R): a regular mixture of the slabs, which the paper takes as their sum

    @classmethod
    def of_sum(cls, array: Array, rank: int, symmetric: bool) -> Pencil | None:
        """Steps 1 to 4. ``None`` if the slabs cancel, as when their mode is centred."""
        left, values, right = np.linalg.svd(array.sum(axis=2), full_matrices=False)
        if values[rank - 1] <= _NEGLIGIBLE * np.linalg.norm(array):
            return None
        rows = left[:, :rank].T
        columns = rows if symmetric else right[:rank]
        slabs = _project(array, rows, columns)
        return cls(rows, columns, slabs, slabs.sum(axis=0))

    @classmethod
    def of_unfoldings(cls, array: Array, rank: int, symmetric: bool) -> Pencil:
        """Take the subspaces from the unfoldings, as Sanchez and Kowalski (1990) do.

        The pencil is smaller than ``rank`` if the array spans fewer directions in either mode.
        """
        rows = singular_vectors(array, 0, rank).T
        columns = rows if symmetric else singular_vectors(array, 1, rank).T
        slabs = _project(array, rows, columns)
        squares = slabs * slabs
        spans = [squares.sum(axis=(0, 2)), squares.sum(axis=(0, 1))]
        rank = min(int((span >= _NEGLIGIBLE**2 * span.max()).sum()) for span in spans)
        slabs = slabs[:, :rank, :rank]
        principal = principal_slabs(slabs)
        # The first principal slab alone is singular if the components are orthogonal in that mode.
        reference = principal[0] + _mixtures(principal[1:], 1)[0] / 4
        return cls(rows[:rank], columns[:rank], slabs, reference)

    @property
    def rank(self) -> int:
        return len(self.rows)

    def ratios(self, slabs: Array) -> Array:
        """Step 4: divide by the reference."""
        return slabs @ _inverse(self.reference)

    def candidates(self, method: str) -> tuple[Pencil, Array]:
        """Step 5: return the matrices whose eigenvectors are tried, and the pencil they are of."""
        if method == "slabs":
            return self, self.ratios(self.slabs)
        if method == "power":
            ratios = self.ratios(self.slabs)
            return self, (ratios @ ratios).mean(axis=0, keepdims=True)
        principal = principal_slabs(self.slabs)
        second = principal[min(1, len(principal) - 1)][None]
        if method == "svd":
            # Any regular mixture of the two leading slabs gives the same eigenvectors.
            pencil = Pencil(self.rows, self.columns, self.slabs, principal[0] + second[0] / np.pi)
            return pencil, pencil.ratios(second)
        others = [_mixtures(principal[1:], _N_MIXTURES + 1)[1:]] if len(principal) > 2 else []
        return self, self.ratios(np.concatenate([second, *others]))

    def decompose(
        self, matrices: Array, symmetric: bool
    ) -> tuple[Array, list[Array], Array, Array]:
        """Do steps 6 to 10' for each matrix.

        Return the eigenvalues, three factors, step 10's third factor, and the explained squares.
        """
        eigenvalues, vectors = self._eigen(matrices, symmetric)
        inverse = _inverse(vectors)
        first = vectors.swapaxes(1, 2)
        second = inverse @ self.reference
        by_diagonal = _diagonals(inverse, first @ _inverse(self.reference).T, self.slabs)
        if symmetric:
            by_diagonal *= (second * first).sum(axis=2, keepdims=True)
            second = first
        gram = (first @ first.swapaxes(1, 2)) * (second @ second.swapaxes(1, 2))
        rhs = _diagonals(first, second, self.slabs)
        by_regression = np.linalg.solve(damped(gram), rhs)
        factors = [first @ self.rows, second @ self.columns, by_regression]
        return eigenvalues, factors, by_diagonal, (rhs * by_regression).sum(axis=(1, 2))

    def _eigen(self, matrices: Array, symmetric: bool) -> tuple[Array, Array]:
        """Return the eigenvalues, and real unit vectors that span the eigenvectors."""
        values, axes = np.linalg.eigh(self.reference) if symmetric else (np.zeros(1), np.eye(1))
        if values[0] * values[-1] > 0:  # Corollary 4.4, which needs a definite reference
            root = axes * np.sqrt(np.abs(values))
            eigenvalues, vectors = np.linalg.eigh(np.linalg.solve(root, matrices @ root))
            vectors = root @ vectors
        else:
            eigenvalues, vectors = np.linalg.eig(matrices)
            # The real and imaginary parts of a conjugate pair span the same plane.
            vectors = np.where(eigenvalues.imag[:, None, :] < 0, vectors.imag, vectors.real)
        return eigenvalues, vectors / np.maximum(np.linalg.norm(vectors, axis=1)[:, None], 1e-200)


def _project(array: Array, rows: Array, columns: Array) -> Array:
    reduced = (rows @ array.reshape(len(array), -1)).reshape(len(rows), *array.shape[1:])
    return (columns @ reduced).transpose(2, 0, 1)


def _diagonals(left: Array, right: Array, slabs: Array) -> Array:
    """Return ``left[s, r] @ slabs[k] @ right[s, r]``, as ``(S, R, K)``."""
    return khatri_rao([left, right]) @ slabs.reshape(len(slabs), -1).T


def _inverse(matrices: Array) -> Array:
    try:
        inverse = np.linalg.inv(matrices)
        if np.abs(inverse).max() * np.abs(matrices).max() < 1e12:
            return inverse
    except np.linalg.LinAlgError:
        pass
    return np.linalg.pinv(matrices, 1e-12)


def principal_slabs(slabs: Array) -> Array:
    """Return the slabs in the basis of the leading singular vectors of their mode."""
    flat = slabs.reshape(len(slabs), -1)
    return (singular_vectors(flat, 0, slabs.shape[1] + 1).T @ flat).reshape(-1, *slabs.shape[1:])


def _mixtures(slabs: Array, n: int) -> Array:
    return np.einsum("nk,kab->nab", probe(n, len(slabs)), slabs)


def split_merged(factor: Array, lengths: Sequence[int]) -> list[Array]:
    """Split the factor of merged modes into one per mode, by rank-one fits (section 6).

    The paper sums over the other modes; a singular vector also works where those sums vanish.
    """
    factors = []
    for length in lengths[:-1]:
        matrices = factor.reshape(*factor.shape[:2], length, -1)
        leading = np.linalg.svd(matrices, full_matrices=False)[0][..., 0]
        factors.append(leading)
        factor = (leading[:, :, None] @ matrices)[:, :, 0]
    return [*factors, factor]
