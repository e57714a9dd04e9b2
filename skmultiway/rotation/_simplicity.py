"""How simple the core and the loadings of a Tucker model are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, public
from skmultiway.decomposition._wrappers import find_model


@public("skmultiway.rotation")
@dataclass(frozen=True, eq=False, repr=False)
class Simplicity:
    """The result of :func:`simplicity`. Higher is simpler.

    Attributes
    ----------
    core_variance : float
        The sum of squared deviations of the squared core entries from their mean, which is
        Henrion's "variance of squares". Its unit is the fourth power of the data's.
    quartimax : ndarray of shape (n_modes,)
        The sum of the fourth powers of each mode's loadings, at most its number of components.
        NaN for a mode that is not reduced.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.decomposition import Tucker3
    >>> from skmultiway.rotation import simplicity
    >>> simplicity(Tucker3(1).fit(np.ones((2, 4, 5)))).quartimax.round(2)
    array([0.5 , 0.25, 0.2 ])
    """

    core_variance: float
    quartimax: Array

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.quartimax)
        return f"Simplicity(core_variance={self.core_variance:.6g}, quartimax=[{values}])"


@public("skmultiway.rotation")
def simplicity(model: Any) -> Simplicity:
    """Measure how simple the core and each mode's loadings are (Henrion, 1998).

    Parameters
    ----------
    model : Tucker1, Tucker2 or Tucker3
        Fitted, with orthonormal factors, or a ``Pipeline`` or search that contains one.

    Returns
    -------
    Simplicity
        With ``core_variance``, and ``quartimax`` of shape ``(n_modes,)``.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.decomposition import Tucker3
    >>> from skmultiway.rotation import simplicity
    >>> X = np.zeros((2, 2, 2))
    >>> X[0, 0, 0], X[1, 1, 1] = 2, 1
    >>> simplicity(Tucker3(2).fit(X))
    Simplicity(core_variance=13.875, quartimax=[2, 2, 2])
    """
    found = find_model(model, "simplicity", "core")
    core, factors = found.core("simplicity"), found.factors()
    entries = core[~np.isnan(core)]
    largest = np.abs(entries).max() or 1.0
    squares = (entries / largest) ** 2
    with np.errstate(over="ignore"):  # beyond float64 it is inf, as sse_ would be
        variance = (np.linalg.norm(squares - squares.mean()) * largest * largest) ** 2
    quartimax = [np.nan if factor is None else np.nansum(factor**4) for factor in factors]
    return Simplicity(float(variance), np.array(quartimax))
