"""Standard errors and bias of loadings, by the deletion of single cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import MEMORY_LIMIT, Array, check_choice, check_flag, public
from skmultiway.decomposition._derivatives import Derivatives
from skmultiway.decomposition._wrappers import find_training
from skmultiway.inspection._correlation import warn_if_correlated
from skmultiway.inspection._pseudovalues import approximate, ordinary
from skmultiway.inspection._uncertainty import Uncertainty, nonnegative_modes

_METHODS = ("J", "LP", "LQ", "RLQ", "RLQL", "RLQM", "MLP", "MLQ")


@public("skmultiway.inspection")
@dataclass(frozen=True, repr=False, eq=False)
class Jackknife(Uncertainty):
    """The result of :func:`jackknife`.

    Attributes
    ----------
    factors : list of ndarray of shape (levels, n_components)
        The jackknife estimates: the model's normalized factors, less their bias.
    standard_errors : list of ndarray of shape (levels, n_components)
        They are 0 for a loading that is held fixed, and NaN where the model is.
    bias : list of ndarray of shape (levels, n_components)
        The estimated bias of the model's normalized factors.
    covariance : ndarray of shape (n_loadings, n_loadings) or None
        If it was asked for; in float64, and in the order of ``np.vstack(factors).ravel()``.
    degrees_of_freedom : int
        The number of cells less that of the parameters, for :meth:`confidence_intervals`.
    method, normalization : str
        As they were asked for.
    mode_names, labels, units : tuple or None
        The model's ``mode_names_`` and ``labels_``, and the units of those labels.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import load_plastocyanin
    >>> from skmultiway.inspection import jackknife
    >>> X = load_plastocyanin()
    >>> lower, upper = jackknife(PARAFAC(1).fit(X), X).confidence_intervals(0.9)
    >>> lower[2].round(2).ravel(), upper[2].round(2).ravel()
    (array([0.73, 0.63]), array([0.78, 0.68]))
    """

    bias: list[Array]
    covariance: Array | None
    method: str
    normalization: str

    def __repr__(self) -> str:
        return f"<Jackknife: {self.method}, {self.normalization!r}, {self._describe_errors()}>"


@public("skmultiway.inspection")
def jackknife(
    model: Any,
    X: Any,
    *,
    method: str = "LP",
    normalization: str = "unit",
    covariance: bool = False,
    cell_weight: Any = None,
    memory_limit: float = MEMORY_LIMIT,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Jackknife:
    """Return standard errors and bias for the loadings of a PARAFAC model, by deleting cells.

    The standard errors assume that the errors of the cells are independent. Those of real spectra
    seldom are, and then the standard errors are too small; use :func:`bootstrap`.

    If ``missing_weight_`` is above 0, the missing cells count as zeros of that weight, which are
    never deleted. Only "J" takes a fit with ``alpha`` above 0.

    Parameters
    ----------
    model : PARAFAC
        A fitted model, or a ``Pipeline`` or search that contains one. Only "J" allows other
        constraints than non-negativity; the others hold loadings at a bound of zero fixed.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to.
    method : str, default="LP"
        One of the kinds in chapter V of Arboleda (1991). All but "J" need no refit.

        - "J": the ordinary jackknife, with a refit for each cell.
        - "LP": its linear approximation.
        - "LQ": the same, with each cell weighted by one minus its leverage.
        - "MLP", "MLQ": those two, modified by the second derivatives.
        - "RLQ": weighted by one minus the leverage once more, with a variance that takes the
          errors to be equally large.
        - "RLQL", "RLQM": that estimate, with the variance of least squares or of "MLP".
    normalization : {"unit", "last"}, default="unit"
        "unit" is that of ``factors_``. With "last", the last level is 1 in every mode but the
        final one, which carries the scale; a last level near zero is refused.
    covariance : bool, default=False
        Whether to return the covariance matrix of all the loadings too.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.
    n_jobs : int, optional
        The number of joblib workers for "J".
    verbose : bool, default=False
        Whether to show a progress bar over the refits of "J".

    Returns
    -------
    Jackknife

    Warns
    -----
    MultiwayWarning
        If the residuals are plainly correlated between the levels of a mode.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.inspection import jackknife
    >>> X, truth = make_parafac((20, 15, 10), 3)
    >>> result = jackknife(PARAFAC(3).fit(X), X)
    >>> bool((abs(result.factors[1] - truth[1]) < 4 * result.standard_errors[1]).all())
    True
    """
    check_choice(method, "method", _METHODS)
    full = check_flag(covariance, "covariance")
    training = find_training(model, X, "jackknife", "derivatives", cell_weight, memory_limit)
    if method != "J":
        training.model.check_smooth(f"method={method!r}", "Use level_jackknife, or method='J'")
    fit = training.model.derivatives(training, normalization)
    training.check_freedom(fit.n_parameters, "jackknife")
    _check_memory(fit, method, full)
    warn_if_correlated(training, fit.n_parameters)
    if method == "J":
        (shift, spread), rank = ordinary(fit, full, n_jobs, verbose), fit.n_parameters
    else:
        (shift, spread), rank = approximate(fit, method, full)
    return Jackknife(
        factors=fit.as_factors(fit.point + shift),
        standard_errors=fit.as_factors(
            np.sqrt(np.maximum(spread.diagonal() if full else spread, 0.0))
        ),
        degrees_of_freedom=training.n_cells - rank,
        _nonnegative=nonnegative_modes(training.model, fit.as_factors(fit.point)),
        bias=fit.as_factors(0.0 - shift),
        covariance=_in_units(spread, fit.units) if full else None,
        method=method,
        normalization=normalization,
        **training.model.names,
    )


def _in_units(covariance: Array, units: Array) -> Array:
    with np.errstate(over="ignore"):  # like sse_, a square may lie beyond float64
        covariance *= units / 2
        covariance *= units[:, None]
        return covariance + covariance.T


def _check_memory(fit: Derivatives, method: str, full: bool) -> None:
    training, size = fit.training, fit.layout.size
    request = f"The {method} jackknife of {training.n_cells} cells and {size} loadings"
    if method == "J":
        numbers, alternative = 2 * training.n_cells * size, "Use method='LP' or level_jackknife"
    else:
        numbers, alternative = fit.matrix_numbers("M" in method), "Use level_jackknife"
    training.check_memory(numbers, request, alternative)
    if full:
        request = f"{request}, with their covariance,"
        training.check_memory(numbers + 4 * size**2, request, "Use covariance=False")
