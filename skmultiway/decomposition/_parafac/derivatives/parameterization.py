"""The parameters of a PARAFAC model, once the scale of each component is settled."""

import math
from collections.abc import Iterator

import numpy as np

from skmultiway._linalg.schur import BlockMatrix, Inverse, other_modes, runs
from skmultiway._utils import Array, check_choice, names_in_figures
from skmultiway.decomposition._parafac.derivatives.cells import cell_runs, sweep_without_cells
from skmultiway.decomposition._parafac.derivatives.sums import Jacobian
from skmultiway.decomposition._training import Training
from skmultiway.exceptions import MultiwayError

# A last level is near zero below the first share of its column's largest loading, and below the
# second if it is also within a few standard errors of zero.
_NEAR_ZERO = (1e-3, 0.05)
_STANDARD_ERRORS = 3


class Parameterization(Jacobian):
    """Normalized factors, and the directions they may move in.

    One mode, the *carrier*, holds the scale. In the others, a column moves at right angles to
    itself ("unit") or keeps its last level ("last").
    """

    cells = cell_runs

    def __init__(self, training: Training, normalization: str) -> None:
        self.unit_length = check_choice(normalization, "normalization", ("unit", "last")) == "unit"
        super().__init__(training.factors(), training.loss_weights)
        self.training, layout, model = training, self.layout, training.model
        self.carrier = 0 if self.unit_length else len(self.shape) - 1
        self.scaled_modes = other_modes(len(self.shape), self.carrier)
        fitted = np.repeat(np.concatenate(training.fitted_levels), len(self.rows[0]))
        self.units = np.where(fitted, 1.0, np.nan)
        layout.split(self.units)[self.carrier] *= training.unit
        inside = [(f > 0) | (not model.is_nonnegative(m)) for m, f in enumerate(model.factors())]
        self.unbound = layout.join(inside) & fitted  # not held at zero by non-negativity
        settled = sum(layout.split(self.unbound)[m].any(axis=0).sum() for m in self.scaled_modes)
        self.n_parameters = int(self.unbound.sum() - settled)
        # Closed forms apply if all cells count alike and no loading is fixed.
        self.is_plain = self.weights is None and bool(self.unbound.all())
        if not self.unit_length:
            self._check_last_levels()
        self.point = self.normalized(layout.join(self.factors))
        super().__init__(layout.split(self.point), self.weights)

    def normals(self) -> Array:
        """Return one column for each scale that is settled, at right angles to all steps."""
        normals = np.zeros((len(self.scaled_modes), len(self.rows[0]), self.layout.size))
        for mode, part in zip(self.scaled_modes, normals, strict=True):
            view = np.einsum("rlr->lr", self.layout.split(part)[mode])
            if self.unit_length:
                view[:] = self.factors[mode]
            else:
                view[-1] = 1.0
        return normals.reshape(-1, self.layout.size).T

    def normalized(self, points: Array) -> Array:
        points = points.copy()
        factors = self.layout.split(points)
        for mode in self.scaled_modes:
            scale = factors[mode][..., -1:, :]
            if self.unit_length:
                scale = np.linalg.norm(factors[mode], axis=-2, keepdims=True)
            scale = np.where(scale == 0, 1.0, scale)
            factors[mode] /= scale
            factors[self.carrier] *= scale
        return points

    def as_factors(self, points: Array) -> list[Array]:
        return self.training.as_factors(self.layout.split(points), self.carrier)

    def _invert(self, matrix: BlockMatrix) -> Inverse:
        """Invert a matrix over the directions in which the parameters may move."""
        normals = self.normals()
        alone = np.count_nonzero(normals, axis=0) == 1  # such a loading does not move at all
        return matrix.invert(self.unbound & ~normals[:, alone].any(axis=1), normals[:, ~alone])

    def linearize(self) -> tuple[Inverse, Array]:
        if self.is_plain and self.unit_length:
            inverse = self.complete_inverse(self.normals())
        else:
            inverse = self._invert(self.normal_matrix(self.weights))
        return inverse, self.weighted(self.quadratic_forms(inverse.blocks()))

    def inverse_hessian(self) -> Inverse:
        """The matrix is V'V less the residuals times the second derivatives."""
        values, matrix = self.weighted(self.training.residuals), self.normal_matrix(self.weights)
        for pair, block in matrix.cross.items():
            np.einsum("arbr->abr", block)[:] -= self.second_derivatives(values, *pair)
        return self._invert(matrix)

    def matrix_numbers(self, hessian: bool = False) -> int:
        if hessian or not (self.is_plain and self.unit_length):
            return 6 * self.layout.matrix_numbers
        n_inside = sum(min(levels, size) * size for levels, size in self.layout.shapes)
        return 4 * self.layout.cross_numbers + 10 * self.layout.size * n_inside

    def sweeps_without(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        shape, values = self.shape, self.weighted(self.training.cells)
        start = Jacobian(self.training.factors(), self.weights)  # in the signs of the constraints
        nonnegative = [self.training.model.is_nonnegative(mode) for mode in range(len(shape))]
        each = len(self.rows[0]) ** 2 * (math.prod(shape) // min(shape) + sum(shape))
        return (sweep_without_cells(start, values, r, nonnegative) for r in runs(positions, each))

    def _check_last_levels(self) -> None:
        model, grams = self.training.model, self.grams(self.weights)
        variance = self.training.variance(self.n_parameters)
        for mode in self.scaled_modes:
            sizes, gram = np.abs(self.factors[mode]), grams[mode]
            last, largest = sizes[-1], sizes.max(axis=0)
            inverse = np.linalg.pinv(gram if gram.ndim == 2 else gram[-1], hermitian=True)
            uncertain = last**2 <= _STANDARD_ERRORS**2 * variance * inverse.diagonal()
            small = last <= np.where(uncertain, _NEAR_ZERO[1], _NEAR_ZERO[0]) * largest
            if small.any():
                component = int(small.argmax())
                raise MultiwayError(
                    "normalization='last' divides each column by its last level, but that of "
                    f"component {component} in {model.labels.name_mode(mode)} is near zero or "
                    f"unfitted ({model.factors()[mode][-1, component]:.3g}), so its error would "
                    "swamp all other loadings. Use normalization='unit', or put a level with "
                    f"large loadings last. {names_in_figures([component])}"
                )
