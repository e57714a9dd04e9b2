"""Whether a fit is sound. Troubles are values here, and the estimator reports them at the end."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmultiway._data import Multiway, Observed
from skmultiway._data._zeros import false_zeros
from skmultiway._utils import Array
from skmultiway.exceptions import MissingDataWarning

# A true spectrum can have 70% of its squares in the scatter region, and a spike has nearly all.
_LEAST_SEEN = 0.15


def is_hidden(observed: Observed, seen: Array, whole: Array) -> Array:
    """Tell which components have next to none of their ``whole`` squares in observed cells."""
    return seen < _LEAST_SEEN * observed.observed_share * whole


def find_troubles(
    name: str,
    data: Multiway,
    observed: Observed,
    unfitted: Sequence[Array],
    own: Iterable[Warning],
    stopped_at: int,
) -> Iterator[Warning]:
    """Yield the troubles that any model can have, around a model's ``own``.

    ``unfitted`` flags the levels with NaN loadings, and ``stopped_at`` is ``max_iter`` if the fit
    was cut short. A subset of ``Cells`` is expected to have gaps.
    """
    if not data.is_subset:
        yield from false_zeros(observed, data.labels)
        for mode, levels in enumerate(unfitted):
            if levels.any():
                yield MissingDataWarning(
                    f"Levels {data.labels.name_levels(mode, np.flatnonzero(levels))} of "
                    f"{data.labels.name_mode(mode)} have no observed cell, or too few for the "
                    "number of components, so their loadings are NaN. The other levels are "
                    "fitted as usual."
                )
    yield from own
    if stopped_at:
        yield ConvergenceWarning(
            f"{name} stopped at max_iter={stopped_at} before it converged. Raise max_iter or tol, "
            "or use fewer components."
        )
