"""The one form in which a PARAFAC model is given: scale, signs and order."""

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array
from skmultiway.decomposition._constraints.conditions import ParafacConditions


def conventional(factors: list[Array], conditions: ParafacConditions) -> tuple[list[Array], Array]:
    """Return the same model with unit columns past mode 0, and the order that was applied.

    Factors are ``(levels, R)`` and may hold NaN. A column's largest element is positive in every
    mode but the first whose sign is free, which is mode 0 unless that is constrained.
    """
    units, lengths = zip(*map(unit_columns, factors), strict=True)
    sizes = np.prod(lengths, axis=0)
    carries = conditions.sign_carriers(len(sizes)) == np.arange(len(units))[:, None]
    free = ~carries & [constraint.free_signs(len(sizes)) for constraint in conditions.per_mode]
    scales = np.ones(free.shape)
    for mode in np.flatnonzero(free.any(axis=1)):
        scales[mode, free[mode]] = column_signs(units[mode])[free[mode]]
    scales = np.where(carries, scales.prod(axis=0), scales)
    scales[0] *= sizes
    order = np.argsort(-sizes, kind="stable")
    # Adding 0 turns -0 into 0.
    return [(u * s + 0.0)[:, order] for u, s in zip(units, scales, strict=True)], order
