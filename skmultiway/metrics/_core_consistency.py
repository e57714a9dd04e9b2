"""Bro and Kiers's core consistency diagnostic."""

from typing import Any

from skmultiway._utils import public
from skmultiway.decomposition._wrappers import find_model, preprocess


@public("skmultiway.metrics")
def core_consistency(model: Any, X: Any, *, cell_weight: Any = None) -> float:
    """Return the core consistency of a PARAFAC model, in percent (Bro and Kiers, 2003).

    With the model's factors held fixed, a full Tucker core is fitted to the observed cells by
    least squares. A PARAFAC model is a core with ones on its diagonal and zeros elsewhere; the
    result is ``100 * (1 - d / n_components)``, where ``d`` is the sum of squares of the difference.
    Where a mode has fewer levels than there are components, the data determine only a part of the
    core. That part is compared, and its ideal sum of squares stands in for ``n_components``.

    Parameters
    ----------
    model : fitted PARAFAC or DTLDInitializer, or a Pipeline or search that contains one
        Its factors are used as they are, with the scale in mode 0. Constraints stay with the
        factors: the core is always free, and no penalty of the fit applies to it.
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
    found = find_model(model, "core_consistency", "core_consistency")
    return found.core_consistency(preprocess(model, X), cell_weight)
