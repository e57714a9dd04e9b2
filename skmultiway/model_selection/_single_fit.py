"""Leave-one-cell-out cross-validation at one fit per candidate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skmultiway._utils import MEMORY_LIMIT, public
from skmultiway.inspection import influence
from skmultiway.model_selection._splitters import Split, check_instance, count_items


@public("skmultiway.model_selection")
class SingleFit(BaseCrossValidator):
    """One split that trains and tests on everything, for use with :func:`press_scorer`.

    Any other scorer would measure the fit to the training data, and favour the largest model.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.model_selection import SingleFit
    >>> list(SingleFit().split(np.ones((3, 4, 2))))
    [(array([0, 1, 2]), array([0, 1, 2]))]
    """

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        check_instance(self, SingleFit)
        return 1

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield all the indices into ``X``, twice; ``y`` and ``groups`` are ignored."""
        check_instance(self, SingleFit)
        yield np.arange(count_items(X)), np.arange(count_items(X))


@public("skmultiway.model_selection")
def press_scorer(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    cell_weight: Any = None,
    memory_limit: float = MEMORY_LIMIT,
) -> float:
    """Score a model by how well it would predict each of its training cells without that cell.

    Pass it as ``scoring``, with ``cv=SingleFit()``. The deleted residuals come from the linear
    approximation (Arboleda, 1991), so nothing is refitted. Like :class:`CaseDeletion`, it favours
    too many components where errors are correlated. With one split there is no standard error,
    and a surplus component often raises the score a little: look for where the gains end.

    Parameters
    ----------
    estimator : fitted PARAFAC, Tucker model, or a Pipeline or search that contains one
        Whatever :func:`~skmultiway.inspection.influence` takes. A pipeline's means and scales are
        held fixed, so the deleted cell still enters those.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The very data that ``estimator`` was fitted to; any other is refused.
    y : None
        Ignored.
    cell_weight : array-like, optional
        The weights of the fit, if it had any; give them through ``functools.partial``.
    memory_limit : float, default=2e9
        The most bytes to use; a larger request is refused at once.

    Returns
    -------
    float
        ``1 - PRESS / sum(X**2)``, on the scale of ``score``.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.model_selection import SingleFit, press_scorer
    >>> X, _ = make_parafac(n_components=2)
    >>> grid = {"n_components": [1, 2]}
    >>> search = GridSearchCV(PARAFAC(), grid, cv=SingleFit(), scoring=press_scorer).fit(X)
    >>> print(f"{search.best_score_:.3f}")
    0.997
    """
    result = influence(estimator, X, cell_weight=cell_weight, memory_limit=memory_limit)
    return float(result.predicted_variance)
