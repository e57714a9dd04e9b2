"""The one form in which a PARAFAC model is given: scale, signs and order."""

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.conditions import Conditions


def conventional(factors: list[Array], conditions: Conditions) -> tuple[list[Array], Array]:
    """Return the same model with unit columns past mode 0, and the order that was applied.

    Factors are ``(levels, R)`` and may hold NaN. A column's largest element is positive in every
    mode but the first whose sign is free, which is mode 0 unless that is constrained.
    """
    n_components = factors[0].shape[1]
    units, lengths = zip(*map(unit_columns, factors), strict=True)
    sizes = np.prod(lengths, axis=0)
    carriers = conditions.sign_carriers(n_components)
    signs = []
    for mode, unit in enumerate(units):
        free = conditions.per_mode[mode].free_signs(n_components) & (carriers != mode)
        signs.append(np.where(free, column_signs(unit), 1.0))
    owed = np.prod(signs, axis=0)
    order = np.argsort(-sizes, kind="stable")
    result = []
    for mode, (unit, sign) in enumerate(zip(units, signs, strict=True)):
        scale = sign * np.where(carriers == mode, owed, 1.0) * (sizes if mode == 0 else 1.0)
        result.append((unit * scale + 0.0)[:, order])  # adding 0 turns -0 into 0
    return result, order
