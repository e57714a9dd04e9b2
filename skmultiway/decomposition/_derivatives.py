"""What a model that offers "derivatives" returns."""

from collections.abc import Iterator
from typing import Any, Protocol

from skmultiway._linalg.schur import BlockMatrix, Inverse, Layout
from skmultiway._utils import Array
from skmultiway.decomposition._training import Training


class Derivatives(Protocol):
    """A model near its fit, as a function of one vector of normalized loadings.

    V has a row per cell and a column per loading. All is in the units of ``training``.
    """

    training: Training
    layout: Layout
    point: Array  # the fit
    units: Array  # what takes each loading to the units of X
    n_parameters: int  # the free ones, if the cells determine them all

    def normalized(self, points: Array) -> Array:
        """Return the same models, ``(..., loadings)``, in this normalization."""

    def as_factors(self, points: Array) -> list[Array]:
        """Return ``(..., loadings)`` as factors in the units and type of X."""

    def gradient(self, values: Array) -> Array:
        """Return ``V' values``."""

    def normal_matrix(self, weights: Array | None) -> BlockMatrix:
        """Return ``V' diag(weights) V``."""

    def linearize(self) -> tuple[Inverse, Array]:
        """Return the inverse of the fit's V'V, and the diagonal of the hat matrix."""

    def inverse_hessian(self) -> Inverse:
        """Return the inverse of half the Hessian of the loss."""

    def matrix_numbers(self, hessian: bool = False) -> int:
        """Return the most numbers that work with one of those two inverses holds."""

    def cells(self, positions: Array) -> Iterator[Any]:
        """Yield the first and second derivatives of single cells, a run of cells at a time."""

    def second_order_gradients(self, steps: Array) -> Array:
        """Return the weighted ``gradient`` of the second-order change that each step makes."""

    def sweeps_without(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the loadings after one sweep without each cell, and whether it had to stay."""

    def accelerations(self, full: bool) -> tuple[Array, Array, Array | None, int | None]:
        """Return what the relative curvatures are made of, before they are scaled by the noise.

        These are the sums of squares and of squared traces of the faces within the tangent plane,
        the same outside it, the former faces if ``full``, and the dimension of the whole span.
        """

    def intrinsic_faces(self, n_faces: int) -> Array:
        """Return the faces outside the tangent plane, in an orthonormal basis of their span."""
