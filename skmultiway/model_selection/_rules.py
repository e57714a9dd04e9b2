"""Rules that choose among the candidates of a search."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection._sizes import candidate_sizes, sizes_of, spell_out
from skmultiway.model_selection._support import CHECKS, log_fit, noise_fit, weigh

_ROUNDING = 1e-10  # scores this close, relative to the best, are equal
_LEAST_GAIN = 0.01  # a component that lowers the prediction error by less is taken for noise


@public("skmultiway.model_selection")
def best_supported(cv_results: Mapping[str, Any], *, metric: str = "score") -> int:
    """Choose the number of components by the default rule of :func:`compare_ranks`.

    Pass it as ``refit`` to ``GridSearchCV`` or ``RandomizedSearchCV``, with
    ``scoring=rank_evidence``. With a single score it has no checks to go by, and takes the sharpest
    elbow of the prediction error; a component that lowers that by under 1% counts as noise. Let
    the grid reach two sizes beyond the one that you expect.

    Sizes are read as by :func:`one_standard_error`. Where other parameters are searched too, the
    candidate with the best score stands for its size. Those that failed in a split are passed over.

    Parameters
    ----------
    cv_results : dict
        The search's ``cv_results_``.
    metric : str, default="score"
        The name of the score, if the search has several. It must be a share explained, at most 1,
        like a decomposition's ``score`` or a regressor's R2.

    Returns
    -------
    int
        The index of the chosen candidate.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, ShuffleSplit
    >>> from skmultiway import Tucker3
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.model_selection import best_supported, rank_evidence
    >>> X, _ = make_tucker(n_components=(3, 2, 2))
    >>> grid = {"n_components": [(4, 3, 3), (3, 2, 2), (2, 2, 2)]}
    >>> halves = ShuffleSplit(3, test_size=0.5, random_state=0)
    >>> search = GridSearchCV(
    ...     Tucker3(), grid, cv=halves, scoring=rank_evidence, refit=best_supported
    ... )
    >>> search.fit(X).best_params_
    {'n_components': (3, 2, 2)}
    """
    scores, params = _split_scores(cv_results, metric), spell_out(list(cv_results["params"]))
    if (scores > 1 + _ROUNDING).any():
        raise MultiwayError(
            f"best_supported needs a share explained, but {metric!r} reaches "
            f"{np.nanmax(scores):.3g}. Use the default scoring, rank_evidence or 'r2'."
        )
    fit = log_fit(scores).mean(axis=1)
    row_of: dict[tuple[int, ...], int] = {}
    for row in _ranked(fit):
        row_of.setdefault(sizes_of(params[row]), int(row))
    if len(row_of) == 1 or () in row_of:
        return next(iter(row_of.values()))
    sizes, rows = list(row_of), list(row_of.values())
    if "split0_test_parameters_per_cell" in cv_results:
        fit = log_fit(_split_scores(cv_results, "explained_variance")).mean(axis=1)
        noise = noise_fit(_split_scores(cv_results, "parameters_per_cell")[rows]).mean(axis=1)
        checks = {name: median(_split_scores(cv_results, name)[rows]) for name in CHECKS}
    else:
        counts = np.array(candidate_sizes([params[row] for row in rows], None, None))
        noise, checks = _LEAST_GAIN * counts * max(sizes[counts.argmin()]) / counts.min(), {}
    return rows[weigh(sizes, fit[rows], noise, checks)[0]]


@public("skmultiway.model_selection")
def one_standard_error(
    cv_results: Mapping[str, Any],
    *,
    shape: Any = None,
    estimator: Any = None,
    metric: str = "score",
) -> int:
    """Choose the smallest model whose score is within one standard error of the best.

    Pass it as ``refit`` to ``GridSearchCV`` or ``RandomizedSearchCV``. The standard error is the
    SD of the best candidate's scores over the splits, divided by the root of their number; with
    one split it is 0. Candidates whose fit failed in any split are passed over.

    The smallest model is the one with the fewest free parameters; of equals, the best one wins.
    Sizes are read from every ``n_components`` among the searched parameters, in a pipeline's steps
    and in estimators that are themselves values in the grid.

    Parameters
    ----------
    cv_results : dict
        The search's ``cv_results_``.
    shape : tuple of int, or dict from mode name to int, optional
        The shape of the array, given through ``functools.partial``. Without it, all modes count
        as 100 levels long and constraints are ignored. That is exact for PARAFAC ranks, and for
        Tucker sizes of which one is nowhere larger than the other; it can misorder sizes such as
        (2, 3, 3) and (3, 3, 2) if the modes differ in length.
    estimator : estimator, optional
        The estimator that is searched, for the settings that the grid leaves alone, such as
        ``free_mode``. Without it, an integer is taken for a PARAFAC rank, a size for every mode
        for Tucker3, and one size fewer for Tucker2 with free samples.
    metric : str, default="score"
        The name of the scorer to go by, if the search has several.

    Returns
    -------
    int
        The index of the chosen candidate.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skmultiway import Tucker3
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.model_selection import one_standard_error
    >>> X, _ = make_tucker(n_components=(3, 2, 2))
    >>> grid = {"n_components": [(4, 3, 3), (3, 2, 2), (2, 2, 2)]}
    >>> GridSearchCV(Tucker3(), grid, refit=one_standard_error).fit(X).best_params_
    {'n_components': (3, 2, 2)}
    """
    scores, params = _split_scores(cv_results, metric), list(cv_results["params"])
    params = spell_out(params) if estimator is None else params
    means, errors = summarise(scores)
    close = within_one_standard_error(means, errors)
    sizes = candidate_sizes([params[row] for row in close], estimator, shape)
    return int(close[np.argmin(sizes)])


def summarise(scores: Array) -> tuple[Array, Array]:
    """Return the mean of each row and its standard error, which is 0 for a single split."""
    n_splits = scores.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):  # a surplus component can predict wildly
        spread = scores.std(axis=1, ddof=min(1, n_splits - 1))
        return scores.mean(axis=1), spread / np.sqrt(n_splits)


def median(values: Array) -> Array:
    """Return the median of what is known in each row; NaN where nothing is."""
    return np.ma.median(np.ma.masked_invalid(values), axis=1).filled(np.nan)


def within_one_standard_error(means: Array, errors: Array) -> Array:
    """Return the candidates that are about as good as the best, the best first."""
    ranked = _ranked(means)
    best = ranked[0]
    return ranked[means[ranked] >= means[best] - errors[best] - _ROUNDING * abs(means[best])]


def _ranked(means: Array) -> Array:
    scored = np.flatnonzero(np.isfinite(means))
    if not len(scored):
        raise MultiwayError(
            "No candidate has a score in every split, so none can be chosen. Search with "
            "error_score='raise' to see why the fits or the scores failed."
        )
    return scored[np.argsort(-means[scored], kind="stable")]


def _split_scores(cv_results: Mapping[str, Any], metric: str) -> Array:
    if not hasattr(cv_results, "keys"):
        raise MultiwayError(
            f"cv_results must be a search's cv_results_; got a {type(cv_results).__name__}."
        )
    keys = (f"split{split}_test_{metric}" for split in itertools.count())
    columns = [cv_results[key] for key in itertools.takewhile(cv_results.__contains__, keys)]
    if not columns:
        prefix = "split0_test_"
        found = [key.removeprefix(prefix) for key in cv_results if key.startswith(prefix)]
        raise MultiwayError(
            f"cv_results has no column {prefix + str(metric)!r}; its metrics are {found}. Name "
            "one with functools.partial(rule, metric=...)."
        )
    return np.array(columns, dtype=np.float64).T
