"""The parameters of a PARAFAC model, once the scale of each component is settled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._data import as_result
from skmultiway._linalg.schur import BlockMatrix, Inverse, Layout
from skmultiway._utils import Array, check_choice
from skmultiway.decomposition._parafac.derivatives.sums import (
    layout_of,
    level_equations,
    other_modes,
)
from skmultiway.inspection._training import Training

# A last level is near zero below the first share of its column's largest loading, and below the
# second if it is also within a few standard errors of zero.
_NEAR_ZERO = (1e-3, 0.05)
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Chart:
    """Normalized factors, in the units of ``training``, and the directions that they may move in.

    One mode, the *carrier*, holds the scale. In the others, a column moves at right angles to
    itself ("unit") or keeps its last level ("last").
    """

    training: Training
    normalization: str
    factors: list[Array]

    @classmethod
    def of(cls, training: Training, normalization: Any = "unit") -> Chart:
        check_choice(normalization, "normalization", ("unit", "last"))
        factors = training.factors()
        chart = cls(training, normalization, factors)
        if normalization == "last":
            chart._check_last_levels()
        return cls(training, normalization, chart.layout.split(chart.normalized(chart.point)))

    @property
    def layout(self) -> Layout:
        return layout_of(self.factors)

    @property
    def point(self) -> Array:
        """The factors as one vector."""
        return self.layout.join(self.factors)

    @property
    def carrier(self) -> int:
        return 0 if self.normalization == "unit" else len(self.factors) - 1

    @property
    def scaled_modes(self) -> list[int]:
        return other_modes(len(self.factors), self.carrier)

    @property
    def fitted(self) -> Array:
        """Whether each parameter is a number, not NaN, in the model."""
        return np.repeat(np.concatenate(self.training.fitted_levels()), self.factors[0].shape[1])

    @property
    def unbound(self) -> Array:
        """Whether each parameter is fitted, and not held at zero by non-negativity."""
        model = self.training.model
        inside = [(f > 0) | (not model._is_nonnegative(m)) for m, f in enumerate(model.factors_)]
        return self.layout.join(inside) & self.fitted

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, if the data determine them all."""
        moving = self.layout.split(self.unbound)
        settled = sum(moving[mode].any(axis=0).sum() for mode in self.scaled_modes)
        return int(self.unbound.sum() - settled)

    @property
    def is_plain(self) -> bool:
        """Whether all cells count alike and no loading is fixed, so that closed forms apply."""
        return self.training.weights is None and bool(self.unbound.all())

    def check_freedom(self, name: str) -> None:
        """Refuse a model that leaves no residuals to estimate the noise from."""
        if self.training.n_cells <= self.n_parameters:
            raise ValueError(
                f"{name} needs more cells than parameters, but there are {self.training.n_cells} "
                f"cells for {self.n_parameters}. Use fewer components."
            )

    def normals(self) -> Array:
        """Return one column for each scale that is settled, at right angles to all steps."""
        size = self.factors[0].shape[1]
        normals = np.zeros((len(self.scaled_modes), size, self.layout.size))
        for mode, part in zip(self.scaled_modes, normals, strict=True):
            view = np.einsum("rlr->lr", self.layout.split(part)[mode])
            if self.normalization == "unit":
                view[:] = self.factors[mode]
            else:
                view[-1] = 1.0
        return normals.reshape(-1, self.layout.size).T

    def invert(self, matrix: BlockMatrix) -> Inverse:
        """Invert a matrix over the directions in which the parameters may move."""
        normals = self.normals()
        alone = np.count_nonzero(normals, axis=0) == 1  # such a loading does not move at all
        return matrix.invert(self.unbound & ~normals[:, alone].any(axis=1), normals[:, ~alone])

    def normalized(self, points: Array) -> Array:
        """Return the same models, ``(..., parameters)``, with their scale in the carrier."""
        points = points.copy()
        factors = self.layout.split(points)
        for mode in self.scaled_modes:
            scale = factors[mode][..., -1:, :]
            if self.normalization == "unit":
                scale = np.linalg.norm(factors[mode], axis=-2, keepdims=True)
            scale = np.where(scale == 0, 1.0, scale)
            factors[mode] /= scale
            factors[self.carrier] *= scale
        return points

    def units(self) -> Array:
        """Return what takes each parameter to the units of X; NaN for unfitted levels."""
        units = np.where(self.fitted, 1.0, np.nan)
        self.layout.split(units)[self.carrier] *= self.training.unit
        return units

    def report(self, points: Array) -> list[Array]:
        """Return ``(..., parameters)`` as factors in the units and type of X."""
        with np.errstate(over="ignore"):
            factors = self.layout.split(points * self.units())
        return [as_result(factor, self.training.data) for factor in factors]

    def _check_last_levels(self) -> None:
        training = self.training
        grams = level_equations(self.factors, training.residuals, training.weights)[0]
        variance = training.variance(self.n_parameters)
        for mode in self.scaled_modes:
            sizes, gram = np.abs(self.factors[mode]), grams[mode]
            last, largest = sizes[-1], sizes.max(axis=0)
            inverse = np.linalg.pinv(gram if gram.ndim == 2 else gram[-1], hermitian=True)
            uncertain = last**2 <= _STANDARD_ERRORS**2 * variance * inverse.diagonal()
            small = last <= np.where(uncertain, _NEAR_ZERO[1], _NEAR_ZERO[0]) * largest
            if small.any():
                component = int(small.argmax())
                value = training.model.factors_[mode][-1, component]
                raise ValueError(
                    "normalization='last' divides each column by its last level, but that of "
                    f"component {component} in {training.data.labels.name_mode(mode)} is near zero "
                    f"or unfitted ({value:.3g}), so its error would swamp all other loadings. Use "
                    "normalization='unit', or put a level with large loadings last."
                )
