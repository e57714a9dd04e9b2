"""Standard errors of loadings, by refits to samples that are drawn with replacement."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._data import as_result
from skmultiway._data._per_level import read_groups
from skmultiway._utils import (
    MEMORY_LIMIT,
    Array,
    check_flag,
    check_integer,
    make_generator,
    public,
    run_tasks,
    warn,
)
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import find_model, preprocess
from skmultiway.exceptions import MultiwayError, MultiwayWarning, UniquenessWarning
from skmultiway.inspection._refit import warn_stopped
from skmultiway.inspection._resampling import Resampler, WarmResampler, earlier_steps
from skmultiway.inspection._uncertainty import Uncertainty, nonnegative_modes, scatter

_MOST_RESAMPLES = 100_000  # a standard error is then known to 0.2%
_FEWEST_DRAWN = 3  # two samples have only three different resamples
_FEW_DRAWN = 10  # with fewer, the coverage strays from the stated one
# A refit of lower congruence has other components. More than this share of them is worth a warning.
_SAME_MODEL, _MOST_OTHERS = 0.85, 0.05


@public("skmultiway.inspection")
@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Uncertainty):
    """The result of :func:`bootstrap`.

    Attributes
    ----------
    factors : list of ndarray of shape (levels, n_components)
        The model's own factors. Here and below, there is ``None`` for a mode that a Tucker model
        does not reduce, and for the profiles of PARAFAC2, which no two samples share.
    standard_errors : list of ndarray of shape (levels, n_components)
        Those of the scores show only what the other samples do to a sample's scores, not the noise
        in its own slab.
    estimates : list of ndarray of shape (n_resamples, levels, n_components)
        Per mode, the factor of each resample, in the order, signs and scale of ``factors``. The
        scores of a sample that was not drawn are NaN.
    counts : ndarray of shape (n_resamples, n_samples)
        How often each sample was drawn.
    congruence : ndarray of shape (n_resamples,)
        How well each refit's loadings agree with the fit's, from 0 to 1, as in ``split_half``.
    degrees_of_freedom : int
        One less than the number of samples or groups, for :meth:`confidence_intervals`.
    mode_names, labels, units : tuple or None
        The model's ``mode_names_`` and ``labels_``, and the units of those labels.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.inspection import bootstrap
    >>> X, _ = make_parafac((20, 15, 10), 3)
    >>> bootstrap(PARAFAC(3).fit(X), X, n_resamples=50).estimates[1].shape
    (50, 15, 3)
    """

    estimates: list[Array]
    counts: Array
    congruence: Array

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.counts)} resamples, {self._describe_errors()}>"


@public("skmultiway.inspection")
def bootstrap(
    model: Any,
    X: Any,
    *,
    n_resamples: int = 200,
    groups: Any = None,
    refit_preprocessing: bool = True,
    cell_weight: Any = None,
    random_state: Any = 0,
    memory_limit: float = MEMORY_LIMIT,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Bootstrap:
    """Refit a model to samples that are drawn with replacement, for intervals on its loadings.

    The samples, or the groups, must be independent of each other. Within them the errors may be
    unequal and correlated, as they are in measured spectra. Refits of PARAFAC and Tucker models
    start from the fit, and keep its ``missing_weight_``; other models are fitted afresh. Samples
    that a robust model has flagged as outliers are not drawn.

    Parameters
    ----------
    model : estimator
        A fitted decomposition, or a ``Pipeline`` or search that contains one. The refits of a
        Tucker model are rotated towards it, so their intervals are for the space that a factor
        spans, not for its axes.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array that the model was fitted to.
    n_resamples : int, default=200
        The number of refits, at most 100,000. With 200, a standard error is known to about 5%.
    groups : array-like of shape (n_samples,), optional
        Samples of one group, such as replicates, are drawn together. A ``Series`` or ``DataArray``
        is matched to the samples by label.
    refit_preprocessing : bool, default=True
        Whether the earlier steps of a ``Pipeline`` are fitted to each resample, without ``y``, so
        that the intervals include the uncertainty of means and scales.
    cell_weight : array-like, optional
        The weights that the model was fitted with, if any.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the draws.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.
    n_jobs : int, optional
        The number of joblib workers. It never changes the answer.
    verbose : bool, default=False
        Whether to show a progress bar over the refits.

    Returns
    -------
    Bootstrap

    Warns
    -----
    MultiwayWarning
        If there are fewer than 10 samples or groups. Fewer than 3 are refused.
    UniquenessWarning
        If more than 5% of the refits find other components than the fit has.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.inspection import bootstrap
    >>> X, truth = make_fluorescence(n_components=2, noise_correlation=0.7)
    >>> lower, upper = bootstrap(PARAFAC(2).fit(X), X, n_resamples=50).confidence_intervals()
    >>> bool(((lower[1] <= truth[1]) & (truth[1] <= upper[1])).mean() > 0.8)
    True
    """
    if check_integer(n_resamples, "n_resamples", 2) > _MOST_RESAMPLES:
        raise MultiwayError(
            f"n_resamples must be at most {_MOST_RESAMPLES}; got {n_resamples}. A few hundred are "
            "enough for standard errors."
        )
    redo, rng = check_flag(refit_preprocessing, "refit_preprocessing"), make_generator(random_state)
    found, prepared = find_model(model, "bootstrap"), preprocess(model, X)
    regular, outliers = found.without_outliers(prepared)
    training = Training(found, regular, "bootstrap", cell_weight, memory_limit)
    steps = earlier_steps(model, found.estimator) if redo else []
    kind = WarmResampler if found.refits_warm else Resampler
    resampler = kind(training, steps, X if steps else prepared)
    size = sum(resampler.factors[mode].size for mode in resampler.modes)
    training.check_memory(
        n_resamples * (4 * size + 2 * len(training.cells)),
        f"bootstrap for {n_resamples} resamples and {size} loadings",
        "Lower n_resamples",
    )
    counts, n_drawn = _draw(found, outliers, groups, n_resamples, rng)
    results = run_tasks(resampler.refit, list(zip(counts)), n_jobs=n_jobs, verbose=verbose)
    refits, congruence, converged = zip(*results, strict=True)
    warn_stopped(converged)
    _warn_other_components(np.array(congruence))
    factors = training.model.factors()
    estimates, errors = list(factors), list(factors)
    for mode in resampler.modes:
        points = np.array([refit[mode] for refit in refits])
        squares, n = scatter(points)
        # Draws from n_drawn values vary as their variance with the divisor n_drawn, not one less.
        error = np.sqrt(squares / (n - 1) * n_drawn / (n_drawn - 1))
        unit = 1.0 if mode else resampler.unit
        factors[mode], estimates[mode], errors[mode] = (
            as_result(part, training.data) for part in (factors[mode], points * unit, error * unit)
        )
    return Bootstrap(
        factors=factors,
        standard_errors=errors,
        degrees_of_freedom=n_drawn - 1,
        _nonnegative=nonnegative_modes(training.model, factors),
        estimates=estimates,
        counts=counts,
        congruence=np.array(congruence),
        **training.model.names,
    )


def _draw(
    model: ModelInterface, outliers: Array, groups: Any, n_resamples: int, rng: np.random.Generator
) -> tuple[Array, int]:
    """Return how often each resample has each sample, and the number of samples or groups."""
    fitted = model.fitted_levels()[0] & ~outliers
    given = read_groups(groups, model.labels, model.estimator.shape_)
    numbers: dict[Any, int] = {}
    group_of = [numbers.setdefault(given[i], len(numbers)) for i in np.flatnonzero(fitted)]
    n, what = len(numbers), "fitted samples" if groups is None else "groups"
    remedy = "Measure more samples, or use jackknife if the errors of the cells are independent."
    if n < _FEWEST_DRAWN:
        raise MultiwayError(f"bootstrap needs at least {_FEWEST_DRAWN} {what}; got {n}. {remedy}")
    if n < _FEW_DRAWN:
        warn(
            f"{n} {what} are too few for a bootstrap, which needs about {_FEW_DRAWN}: take its "
            f"intervals as rough. {remedy}",
            MultiwayWarning,
        )
    counts = np.zeros((n_resamples, len(fitted)), dtype=np.intp)
    counts[:, fitted] = rng.multinomial(n, np.full(n, 1 / n), n_resamples)[:, group_of]
    return counts, n


def _warn_other_components(congruence: Array) -> None:
    if (n_others := int((congruence < _SAME_MODEL).sum())) > _MOST_OTHERS * len(congruence):
        warn(
            f"{n_others} of {len(congruence)} refits found other components than the fit has "
            f"(congruence below {_SAME_MODEL}), so the intervals mix different models. A component "
            "may rest on a few samples: look for them with influence, or use fewer components.",
            UniquenessWarning,
        )
