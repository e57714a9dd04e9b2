"""What the default rule reads from fits, and the scorer that gathers it in a search."""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import clone

from skmultiway._data import Cells
from skmultiway._utils import collect_findings, public
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import find_model, preprocess
from skmultiway.model_selection._support import log_fit


class _Metrics(dict[str, float]):
    """A search's own ``score`` looks up the metric that ``refit`` names, even if it is a rule."""

    def __missing__(self, key: Any) -> float:
        if callable(key):
            return self["score"]
        raise KeyError(key)


@public("skmultiway.model_selection")
def rank_evidence(estimator: Any, X: Any, y: Any = None) -> dict[str, float]:
    """Gather the evidence on a number of components from two parts of the samples.

    Pass it as ``scoring``, with ``refit=best_supported`` and a splitter into halves such as
    ``ShuffleSplit(3, test_size=0.5)``. It fits a clone of the estimator to the test samples,
    without ``cell_weight``, and compares the two fits. That fit gives no warnings.

    Parameters
    ----------
    estimator : fitted decomposition, or a Pipeline that contains one
        The fit to the training samples.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The test samples. Cells of training samples are scored, but give no second fit.
    y : array-like, optional
        The target, if a pipeline needs one.

    Returns
    -------
    dict of str to float
        A metric that cannot be had is NaN.

        - ``score``: the decomposition's ``score`` of the test samples.
        - ``explained_variance``, ``parameters_per_cell``: of the two fits together.
        - ``replication``: the lowest congruence between their loadings, or subspaces.
        - ``core_consistency``: of the second fit; 100 for a model whose core is free.
        - ``overlap``: the highest congruence between two components of one fit in any mode; 0 for
          a model whose components can be rotated.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.model_selection import rank_evidence
    >>> X, _ = make_parafac(n_components=2)
    >>> rank_evidence(PARAFAC(2).fit(X[:10]), X[10:])["replication"] > 0.99
    True
    """
    first = find_model(estimator, "rank_evidence")
    score, core = np.nan, np.nan if "core_consistency" in first.offers else 100.0
    # An error would leave the search with a number in place of these metrics, and stop it.
    with collect_findings():
        with suppress(ValueError):
            score = first.estimator.score(preprocess(estimator, X))
        again, replication = replicate(estimator, X, y)
        fits, cells = [first], [_training_cells(first, preprocess(estimator, X))]
        if again is not None:
            fits.append(find_model(again, "rank_evidence"))
            cells.append(_training_cells(fits[1], preprocess(again, X)))
            if np.isnan(core):
                with suppress(ValueError):
                    core = fits[1].core_consistency(preprocess(again, X))
    fit = np.average([log_fit(m.estimator.explained_variance_) for m in fits], weights=cells)
    return _Metrics(
        score=float(score),
        explained_variance=float(-np.expm1(-fit)),
        parameters_per_cell=sum(m.n_parameters for m in fits) / sum(cells),
        replication=replication,
        core_consistency=float(core),
        overlap=float(np.average([m.overlap() for m in fits], weights=cells)),
    )


def _training_cells(model: ModelInterface, test: Any) -> float:
    """A scorer does not see the training samples, so take them to be as complete as the test's."""
    counts = model.read_samples(test).observed().level_counts[0]
    whole = np.prod(model.estimator.shape_[1:]) if _shares_samples(model, test) else 1
    per_sample = max(whole, counts.sum() / max(1, np.count_nonzero(counts)))
    return float(per_sample * model.fitted_levels()[0].sum())


def _shares_samples(model: ModelInterface, X: Any) -> bool:
    if not isinstance(X, Cells) or X.array_shape != model.estimator.shape_:
        return False
    return bool(model.fitted_levels()[0][X.levels(0)].any())


def replicate(estimator: Any, X: Any, y: Any = None) -> tuple[Any, float]:
    """Fit a clone to other samples. Return it and the lowest congruence, or else None and NaN."""
    model = find_model(estimator, "rank_evidence")
    if _shares_samples(model, X):
        return None, np.nan
    try:
        with collect_findings():
            again = clone(estimator).fit(X, y)
        pair = model, find_model(again, "rank_evidence")
        first, second = (fit.factors() for fit in pair)
        modes = [mode for mode in range(1, len(first)) if first[mode] is not None]
        if model.has_size_per_mode and first[0] is not None:
            # The samples differ, so the size of their mode shows only in the patterns.
            first[0], second[0] = (fit.estimator.components_.T.astype(float) for fit in pair)
            modes.append(0)
        congruences = model.congruence(first, second, modes)[0]
    except ValueError:
        return None, np.nan
    return again, float(min(cosines.min() for cosines in congruences.values()))
