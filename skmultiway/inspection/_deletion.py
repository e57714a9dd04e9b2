"""The factors that a fit without one cell would have."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmultiway._data import Cells, Labels, Multiway
from skmultiway._data._alignment import axes_like, axes_of
from skmultiway._linalg.schur import runs
from skmultiway._utils import MEMORY_LIMIT, Array, check_choice, is_integer, public
from skmultiway.decomposition._derivatives import Derivatives
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import find_training
from skmultiway.exceptions import MultiwayError
from skmultiway.inspection._leverages import check_leverages, inflation
from skmultiway.inspection._refit import refit_without_cells, warn_levels_kept

_METHODS = ("linear", "quadratic", "one-step", "exact")


@public("skmultiway.inspection")
@dataclass(frozen=True, repr=False, eq=False)
class DeletionEstimates(Sequence[Array]):
    """The result of :func:`deletion_estimates`. It can be indexed by mode, like ``factors``.

    Attributes
    ----------
    factors : list of ndarray of shape (n_deleted, levels, n_components)
        Per mode, the factor without each of the cells.
    cells : ndarray of shape (n_deleted, n_modes)
        The levels of each deleted cell.
    method, normalization : str
        As they were asked for.
    mode_names, labels, units : tuple or None
        The model's ``mode_names_`` and ``labels_``, and the units of those labels.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import load_plastocyanin
    >>> from skmultiway.inspection import deletion_estimates
    >>> X = load_plastocyanin()
    >>> deletion_estimates(PARAFAC(1).fit(X), X)
    <DeletionEstimates: 'linear' factors of shapes (12, 2, 1), (12, 3, 1), (12, 2, 1)>
    """

    factors: list[Array]
    cells: Array
    method: str
    normalization: str
    mode_names: tuple[str, ...] | None
    labels: tuple[Array | None, ...] | None
    units: tuple[str | None, ...] | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, mode: Any) -> Any:
        return self.factors[mode]

    def __repr__(self) -> str:
        shapes = ", ".join(str(factor.shape) for factor in self.factors)
        return f"<DeletionEstimates: {self.method!r} factors of shapes {shapes}>"


@public("skmultiway.inspection")
def deletion_estimates(
    model: Any,
    X: Any,
    *,
    method: str = "linear",
    cells: Any = None,
    normalization: str = "unit",
    cell_weight: Any = None,
    memory_limit: float = MEMORY_LIMIT,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> DeletionEstimates:
    """Return the factors of a PARAFAC model without each cell in turn.

    If ``missing_weight_`` is above 0, the missing cells stay zeros of that weight, and a deleted
    cell does not join them. Only "exact" takes a fit with ``alpha`` above 0.

    Parameters
    ----------
    model : PARAFAC
        A fitted model, or a ``Pipeline`` or search that contains one. Only "exact" allows other
        constraints than non-negativity.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to.
    method : {"linear", "quadratic", "one-step", "exact"}, default="linear"
        The first two are approximations (6.3) and (6.6) of Arboleda (1991); they keep loadings at
        a bound of zero there, and may carry others past it. "one-step" is one cycle of
        alternating least squares from the fit, and "exact" a refit that starts from it.
        To compare them, fit with a small ``tol``: one cell moves a large model very little.
    cells : array-like of shape (n_deleted, n_modes), boolean array or Cells, optional
        The cells to delete: the levels of each, as from ``np.argwhere``; a mask shaped like ``X``;
        or a subset of ``as_cells(X)``. By default all that the fit used, in C order.
    normalization : {"unit", "last"}, default="unit"
        "unit" is that of ``factors_``. With "last", the last level is 1 in every mode but the
        final one, which carries the scale; a last level near zero is refused.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.
    n_jobs : int, optional
        The number of joblib workers for "exact".
    verbose : bool, default=False
        Whether to show a progress bar over the refits of "exact".

    Returns
    -------
    DeletionEstimates
        Per mode, an array of shape ``(n_deleted, levels, n_components)``.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import load_plastocyanin
    >>> from skmultiway.inspection import deletion_estimates
    >>> X = load_plastocyanin()
    >>> model = PARAFAC(1).fit(X)
    >>> without = deletion_estimates(model, X, cells=[(0, 0, 1)], normalization="last")
    >>> without[0].round(2)
    array([[[1.03],
            [1.  ]]])
    """
    check_choice(method, "method", _METHODS)
    training = find_training(
        model, X, "deletion_estimates", "derivatives", cell_weight, memory_limit
    )
    if method != "exact":
        training.model.check_smooth(f"method={method!r}", "Use method='exact'")
    positions = np.flatnonzero(training.used) if cells is None else _check_used(training, cells)
    fit, n = training.model.derivatives(training, normalization), len(positions)
    size = fit.layout.size
    training.check_memory(
        n * size + {"exact": n * size, "one-step": 0}.get(method, fit.matrix_numbers()),
        f"deletion_estimates for {n} cells and {size} loadings",
        "Choose fewer with cells=, such as those with the largest cooks_distance in influence; "
        "use jackknife for standard errors",
    )
    if method == "exact":
        parts = runs(refit_without_cells(training, positions, n_jobs, verbose)[1], size)
    elif method == "one-step":
        parts = _one_step(fit, positions)
    else:
        parts = _approximate(fit, positions, quadratic=method == "quadratic")
    factors = [np.empty((n, *shape), training.data.dtype) for shape in fit.layout.shapes]
    done = 0
    for points in parts:
        for factor, part in zip(factors, fit.as_factors(fit.normalized(points)), strict=True):
            factor[done : done + len(part)] = part
        done += len(points)
    levels = np.transpose(np.unravel_index(positions, training.data.shape))
    return DeletionEstimates(factors, levels, method, normalization, **training.model.names)


def _approximate(fit: Derivatives, positions: Array, quadratic: bool) -> Iterator[Array]:
    training, (inverse, leverages) = fit.training, fit.linearize()
    check_leverages(training, leverages, fit.n_parameters)
    errors = training.weighted(training.residuals) * inflation(leverages)
    for run in runs(positions, fit.layout.size):
        for cells in fit.cells(run):
            rows = cells.spread(cells.first() * errors.flat[cells.positions][:, None])
            steps = -(inverse @ rows.T.toarray()).T
            if quadratic:
                steps -= (inverse @ fit.second_order_gradients(steps).T).T
            yield fit.point + steps


def _one_step(fit: Derivatives, positions: Array) -> Iterator[Array]:
    n_kept = 0
    for points, kept in fit.sweeps_without(positions):
        n_kept += int(kept.sum())
        yield points
    warn_levels_kept(n_kept)


def _positions(cells: Any, data: Multiway) -> Array:
    """Return the positions of the chosen cells in the flattened array."""
    shape = data.shape
    if isinstance(cells, Cells) and cells.array_shape == shape:
        own = axes_like(Labels(cells.mode_names, cells.labels), shape)
        origins = data.align(np.arange(math.prod(shape)).reshape(shape), own, "cells")
        return np.argsort(origins, axis=None)[cells.positions]
    if isinstance(cells, tuple) and all(map(is_integer, cells)):
        cells = [cells]
    elif isinstance(cells, tuple) and all(isinstance(part, np.ndarray) for part in cells):
        cells = np.transpose(cells)  # as from np.nonzero
    given = np.asarray(cells)
    if given.dtype == bool and (axes := axes_of(cells)):
        given = data.align(given, axes, "cells")
    flat_shape = (shape[0], math.prod(shape[1:]))
    if given.dtype == bool and given.shape in (shape, flat_shape):
        return np.flatnonzero(given)
    if not given.size:
        return np.zeros(0, dtype=np.intp)
    if given.dtype.kind not in "iu" or given.ndim != 2 or given.shape[1] != len(shape):
        raise MultiwayError(
            f"cells must list the {len(shape)} levels of each cell, such as [{(0,) * len(shape)}], "
            f"or be a boolean mask of shape {shape}, or a subset such as as_cells(X)[[0, 5]]; got "
            f"{given.dtype} of shape {given.shape}."
        )
    given = given.astype(np.intp)
    outside = ((given >= shape) | (given < np.negative(shape))).any(axis=1)
    if outside.any():
        raise MultiwayError(
            f"The cell {tuple(given[outside][0].tolist())} lies outside X, of shape {shape}. "
            "Levels count from 0."
        )
    return np.asarray(np.ravel_multi_index(tuple(given.T), shape, mode="wrap"))


def _check_used(training: Training, cells: Any) -> Array:
    chosen = _positions(cells, training.data)
    if not len(chosen):
        raise MultiwayError("cells chooses no cell. Choose at least one, or pass None for all.")
    unused = chosen[~training.used.flat[chosen]]
    if len(unused):
        raise MultiwayError(
            f"The cells {training.name_cells(unused)} cannot be deleted: they are "
            "missing, have weight 0, or lie in a level with NaN loadings. Leave them out of cells."
        )
    return chosen
