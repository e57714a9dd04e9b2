"""How much each cell and each level weighs in a fit."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmultiway._data import as_result
from skmultiway._linalg.schur import column_space, other_modes
from skmultiway._utils import MEMORY_LIMIT, Array, public
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import find_training
from skmultiway.inspection._high_leverage import refit_without_spikes
from skmultiway.inspection._leverages import check_leverages, inflation


@public("skmultiway.inspection")
@dataclass(frozen=True, repr=False, eq=False)
class Influence:
    """The result of :func:`influence`.

    The first five attributes are shaped and labelled like ``X``; for ``Cells`` they are the whole
    array. They are NaN in missing cells, cells of weight 0, and levels with NaN loadings.

    Attributes
    ----------
    residuals : ndarray or DataArray
        ``e``: each cell less its fitted value, unweighted.
    leverage : ndarray or DataArray
        ``h``, from 0 to 1: the share of a change in the cell that its fitted value follows.
    deleted_residuals : ndarray or DataArray
        ``e / (1 - h)``: the error of predicting the cell from a fit without it.
    studentized_residuals : ndarray or DataArray
        ``t = sqrt(w) * e / (s * sqrt(1 - h))``, where ``w`` is the cell's weight and
        ``s**2 = sse / (n_cells - n_parameters)``.
    cooks_distance : ndarray or DataArray
        ``t**2 * h / (n_parameters * (1 - h))``: how far the cell's deletion moves the model.
    level_leverage : list of ndarray of shape (levels,)
        Per mode, the diagonal of the hat matrix of the factor. For an unreduced mode of a Tucker
        model, the unfolded core stands for the factor.
    level_sse : list of ndarray of shape (levels,)
        Per mode, the weighted residual sum of squares of each slab.
    press : float
        The weighted sum of the squared deleted residuals. An observed cell that the others cannot
        predict (of leverage 1, or in a level with NaN loadings) is predicted as 0.
    predicted_variance : float
        ``1 - press / sum(w * X**2)``, which does not depend on the units.
    n_parameters : int
        The number of free parameters that the cells determine: the sum of the leverages,
        which is rounded if the fit counts missing cells as zeros.
    n_cells : int
        The number of cells that have a leverage.
    mode_names, labels, units : tuple or None
        The model's ``mode_names_`` and ``labels_``, and the units of those labels.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import load_plastocyanin
    >>> from skmultiway.inspection import influence
    >>> X = load_plastocyanin()
    >>> influence(PARAFAC(1).fit(X), X)
    <Influence: 12 cells, 5 parameters, PRESS 0.7743, largest leverage 0.461>
    """

    residuals: Any
    leverage: Any
    deleted_residuals: Any
    studentized_residuals: Any
    cooks_distance: Any
    level_leverage: list[Array]
    level_sse: list[Array]
    press: float
    predicted_variance: float
    n_parameters: int
    n_cells: int
    mode_names: tuple[str, ...] | None
    labels: tuple[Array | None, ...] | None
    units: tuple[str | None, ...] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return (
            f"<Influence: {self.n_cells} cells, {self.n_parameters} parameters, PRESS "
            f"{self.press:.4g}, largest leverage {np.nanmax(np.asarray(self.leverage)):.3f}>"
        )


@public("skmultiway.inspection")
def influence(
    model: Any, X: Any, *, cell_weight: Any = None, memory_limit: float = MEMORY_LIMIT
) -> Influence:
    """Return the leverage and the residuals of every cell and every level, from one fit.

    The model is replaced by its tangent plane at the fit (Arboleda, 1991), which makes the
    diagnostics of linear regression apply. Loadings that non-negativity holds at zero stay there.
    If ``missing_weight_`` is above 0, the missing cells count as zeros of that weight, which are
    never deleted and enter no sum of squares. A fit with ``alpha`` above 0 is refused.

    Parameters
    ----------
    model : PARAFAC, Tucker1, Tucker2 or Tucker3
        A fitted model, or a ``Pipeline`` or search that contains one; results then refer to the
        preprocessed array. A PARAFAC's modes may be free or non-negative.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.

    Returns
    -------
    Influence

    Warns
    -----
    UniquenessWarning
        If the cells do not determine all parameters. ``n_parameters`` counts those that they do.
    MultiwayWarning
        If a leverage is 1. Such a cell is its own deleted residual, and its studentized residual
        and Cook's distance are 0. Also if a cell lies so far out that it has taken a component. It
        is then judged by one new fit without it, since it leaves no residual in this one.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.inspection import influence
    >>> X, _ = make_parafac((20, 15, 10), 3)
    >>> X[4, 7, 2] += X.std()
    >>> result = influence(PARAFAC(3).fit(X), X)
    >>> np.argwhere(np.abs(result.studentized_residuals) > 5).tolist()
    [[4, 7, 2]]
    """
    training = find_training(model, X, "influence", "leverages", cell_weight, memory_limit)
    training.model.check_smooth("influence", "Use level_jackknife, or model_selection.CaseDeletion")
    residuals, (leverage, n_expected) = training.residuals, training.model.leverages(training)
    spikes = refit_without_spikes(training, leverage, cell_weight is not None)
    n_parameters = check_leverages(training, leverage, n_expected, spikes and spikes.positions)
    inflated = inflation(leverage)
    deleted = residuals * inflated
    np.copyto(deleted, training.cells, where=leverage == 1)
    if spikes:
        deleted.flat[spikes.positions] = spikes.deleted
    press = float(np.vdot(deleted, training.weighted(deleted))) + training.unfitted_squares
    squares = training.weighted(residuals**2)
    level_sse = [
        np.where(fitted, squares.sum(axis=tuple(other_modes(squares.ndim, mode))), np.nan)
        for mode, fitted in enumerate(training.fitted_levels)
    ]
    squares *= inflated
    squares /= training.variance(n_parameters) or math.inf
    studentized = np.sqrt(squares)
    np.copysign(studentized, residuals, out=studentized)
    squares *= inflated
    squares *= leverage
    if spikes:
        studentized.flat[spikes.positions] = spikes.studentized
        squares.flat[spikes.positions] = spikes.moves
    squares /= max(1, n_parameters)
    del inflated
    deleted *= training.unit
    return Influence(
        residuals=_like_input(training, residuals * training.unit, "residuals"),
        leverage=_like_input(training, leverage, "leverage"),
        deleted_residuals=_like_input(training, deleted, "deleted_residuals"),
        studentized_residuals=_like_input(training, studentized, "studentized_residuals"),
        cooks_distance=_like_input(training, squares, "cooks_distance"),
        level_leverage=[_level_leverage(training, mode) for mode in range(residuals.ndim)],
        level_sse=[training.in_squared_units(sums) for sums in level_sse],
        press=training.in_squared_units(press),
        predicted_variance=1 - press / training.sum_of_squares,
        n_parameters=n_parameters,
        n_cells=training.n_cells,
        **training.model.names,
    )


def _level_leverage(training: Training, mode: int) -> Array:
    columns = np.nan_to_num(training.model.level_coordinates(mode))
    leverage = np.minimum((column_space(columns) ** 2).sum(axis=1), 1.0)
    return np.where(training.fitted_levels[mode], leverage, np.nan)


def _like_input(training: Training, array: Array, name: str) -> Any:
    """Blank the unused cells of ``array``, in place, and return it in the form of X."""
    data = training.data
    if training.weights is not None:
        array[~training.used] = np.nan
    array = as_result(array, data)
    result = array if data.cells is not None else data.like_source(array)
    if not isinstance(result, np.ndarray):
        result.name, result.attrs = name, {}
    return result
