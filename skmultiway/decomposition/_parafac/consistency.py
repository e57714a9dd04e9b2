"""The arithmetic of Bro and Kiers's (2003) core consistency."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from skmultiway._data import Observed
from skmultiway._data._projection import core_equations, project_data
from skmultiway._data._rank_one import residual_squares
from skmultiway._guards.cells import check_something_to_explain
from skmultiway._linalg.mode_products import expand, squared_norm
from skmultiway._utils import Array, format_bytes
from skmultiway.decomposition._training import check_fitted_to
from skmultiway.exceptions import MultiwayError

_MOST_NUMBERS = 2**26  # in the core, or in its normal equations


def core_consistency(model: Any, X: Any, cell_weight: Any) -> float:
    """Return it in percent, given an estimator and the array that it was fitted to."""
    model._check_same_weighting(cell_weight)
    observed = model._read_training(X).observed(cell_weight)
    check_something_to_explain(observed)
    factors = [np.nan_to_num(factor.astype(np.float64)) for factor in model.factors_]
    with np.errstate(over="ignore"):  # if X is not the fitted array, which is found below
        factors[0] /= observed.scale
    n_components = factors[0].shape[1]
    _check_size(n_components, observed)
    _check_training(model, factors, observed)
    precision = np.finfo(model.factors_[0].dtype).eps
    bases, inverses = zip(*(_basis(factor, precision) for factor in factors), strict=True)
    core = expand(_least_squares_core(observed, list(bases)), inverses)
    # In a mode with fewer levels than components, the data show only a projection of the core.
    seen = [
        inverse @ basis.T @ factor if len(factor) < n_components else None
        for factor, basis, inverse in zip(factors, bases, inverses, strict=True)
    ]
    ideal = np.zeros(core.shape)
    ideal[(np.arange(n_components),) * core.ndim] = 1.0
    ideal = expand(ideal, seen)
    return 100 * (1 - squared_norm(core - ideal) / (squared_norm(ideal) or 1.0))


def _check_training(model: Any, factors: list[Array], observed: Observed) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        loss = residual_squares(observed, [factor.T for factor in factors])
    unfitted, lost = [model._unfitted_levels(mode) for mode in range(observed.ndim)], 0.0
    if any(levels.any() for levels in unfitted):  # their cells were predicted as 0
        lost = observed.squares_in_levels(unfitted)
    check_fitted_to(model, max(loss - lost, 0.0), lost, observed.sum_of_squares, observed.scale)


def _check_size(n_components: int, observed: Observed) -> None:
    numbers = n_components**observed.ndim
    if not observed.complete:
        numbers = max(numbers, math.prod(min(n, n_components) for n in observed.shape) ** 2)
    if numbers > _MOST_NUMBERS:
        raise MultiwayError(
            f"The core of {n_components} components in {observed.ndim} modes would take "
            f"{format_bytes(8 * numbers)} to fit. Judge a model of this size by cross-validation."
        )


def _basis(factor: Array, precision: float) -> tuple[Array, Array]:
    """Return an orthonormal basis, and the matrix that turns its coordinates into the factor's."""
    left, sizes, right = np.linalg.svd(factor, full_matrices=False)
    rank = max(1, np.count_nonzero(sizes > sizes[0] * precision * factor.shape[1]))
    return left[:, :rank], right[:rank].T / np.where(sizes[:rank] > 0, sizes[:rank], np.inf)


def _least_squares_core(observed: Observed, bases: list[Array]) -> Array:
    if observed.complete:
        return project_data(observed, bases)
    (gram,), rhs = core_equations(observed, bases)
    core = linalg.lstsq(gram, rhs, cond=1e-13, lapack_driver="gelsy")[0]
    return core.reshape([basis.shape[1] for basis in bases])
