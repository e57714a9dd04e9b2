"""Bro and Kiers's core consistency diagnostic."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from skmultiway._data import Observed
from skmultiway._linalg.mode_products import expand, squared_norm
from skmultiway._utils import Array, format_bytes, public
from skmultiway.decomposition._parafac.equations import residual_losses
from skmultiway.decomposition._tucker.equations import Rereader
from skmultiway.decomposition._tucker.projection import Projector
from skmultiway.decomposition._wrappers import preprocess
from skmultiway.metrics._agreement import check_fitted_to
from skmultiway.metrics._factors import find_multilinear

_MOST_NUMBERS = 2**26  # in the core, or in its normal equations


@public("skmultiway.metrics")
def core_consistency(model: Any, X: Any, *, cell_weight: Any = None) -> float:
    """Return the core consistency of a PARAFAC model, in percent (Bro and Kiers, 2003).

    With the model's factors held fixed, a full Tucker core is fitted to the observed cells by
    least squares. A PARAFAC model is a core with ones on its diagonal and zeros elsewhere; the
    result is ``100 * (1 - d / n_components)``, where ``d`` is the sum of squares of the difference.

    Parameters
    ----------
    model : fitted PARAFAC or DTLDInitializer, or a Pipeline or search that contains one
        Its factors are used as they are, with the scale in mode 0. Constraints stay with the
        factors: the core is always free.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to; NaN or a mask marks a missing cell. Any other is
        refused.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.

    Returns
    -------
    float
        Near 100 if the components do not interact. With too many components it falls, often far
        below 0. Too few components do not lower it, and for a bilinear model it says nothing.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.metrics import core_consistency
    >>> X, _ = make_parafac(n_components=3, missing=0.2)
    >>> round(core_consistency(PARAFAC(3).fit(X), X))
    100
    """
    given, model = model, find_multilinear(model, "model", "a fitted PARAFAC or DTLDInitializer")
    model._check_same_weighting(cell_weight)
    observed = model._observe(model._read_training(preprocess(given, X)), cell_weight)
    factors = [np.nan_to_num(factor.astype(np.float64)) for factor in model.factors_]
    with np.errstate(over="ignore"):  # if X is not the fitted array, which is found below
        factors[0] /= observed.scale
    n_components = factors[0].shape[1]
    _check_size(n_components, observed)
    _check_training(model, factors, observed)
    precision = np.finfo(model.factors_[0].dtype).eps
    bases, inverses = zip(*(_basis(factor, precision) for factor in factors), strict=True)
    core = expand(_least_squares_core(observed, list(bases)), inverses)
    core[(np.arange(n_components),) * core.ndim] -= 1.0
    return 100 * (1 - squared_norm(core) / n_components)


def _check_training(model: Any, factors: list[Array], observed: Observed) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        loss = float(residual_losses(observed, [factor.T[None] for factor in factors])[0])
    unfitted, lost = [model._unfitted_levels(mode) for mode in range(observed.ndim)], 0.0
    if any(levels.any() for levels in unfitted):  # their cells were predicted as 0
        lost = observed.squares_in_levels(unfitted)
    check_fitted_to(model, max(loss - lost, 0.0), lost, observed.sum_of_squares, observed.scale)


def _check_size(n_components: int, observed: Observed) -> None:
    numbers = n_components**observed.ndim
    if not observed.complete:
        numbers = max(numbers, math.prod(min(n, n_components) for n in observed.shape) ** 2)
    if numbers > _MOST_NUMBERS:
        raise ValueError(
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
        return Projector.of(observed).project(bases)
    (gram,), rhs = Rereader(observed).core_equations(bases)
    core = linalg.lstsq(gram, rhs, cond=1e-13, lapack_driver="gelsy")[0]
    return core.reshape([basis.shape[1] for basis in bases])
