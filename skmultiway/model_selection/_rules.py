"""The one-standard-error rule."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.model_selection._sizes import candidate_sizes, spell_out

_ROUNDING = 1e-10  # scores this close, relative to the best, are equal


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


def within_one_standard_error(means: Array, errors: Array) -> Array:
    """Return the candidates that are about as good as the best, the best first."""
    scored = np.flatnonzero(np.isfinite(means))
    if not len(scored):
        raise ValueError(
            "No candidate has a score in every split, so none can be chosen. Search with "
            "error_score='raise' to see why the fits or the scores failed."
        )
    ranked = scored[np.argsort(-means[scored], kind="stable")]
    best = ranked[0]
    return ranked[means[ranked] >= means[best] - errors[best] - _ROUNDING * abs(means[best])]


def _split_scores(cv_results: Mapping[str, Any], metric: str) -> Array:
    if not hasattr(cv_results, "keys"):
        raise ValueError(
            f"cv_results must be a search's cv_results_; got a {type(cv_results).__name__}."
        )
    keys = (f"split{split}_test_{metric}" for split in itertools.count())
    columns = [cv_results[key] for key in itertools.takewhile(cv_results.__contains__, keys)]
    if not columns:
        prefix = "split0_test_"
        found = [key.removeprefix(prefix) for key in cv_results if key.startswith(prefix)]
        raise ValueError(
            f"cv_results has no column {prefix + str(metric)!r}; its metrics are {found}. Name "
            "one with functools.partial(one_standard_error, metric=...)."
        )
    return np.array(columns, dtype=np.float64).T
