"""Dealing the levels of a mode into halves, with the levels of a group kept together."""

from typing import Any

import numpy as np
from scipy.linalg import hadamard

from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError


def deal_halves(
    observed: Array, groups: list[Any], n_splits: int, rng: np.random.Generator | None
) -> list[tuple[Array, Array]]:
    """Deal the observed levels into 2, 4, 8, ... parts, and join those into pairs of halves.

    The rows of a Hadamard matrix join them so that a half shares half of its parts with each half
    of any other split. Of the quarters A to D, they give AC and BD, AB and CD, AD and BC.
    """
    members: dict[Any, list[int]] = {}
    for level in np.flatnonzero(observed).tolist():
        members.setdefault(groups[level], []).append(level)
    packs, n_parts = list(members.values()), 2 ** n_splits.bit_length()
    if len(packs) < n_parts:
        raise MultiwayError(
            f"n_splits={n_splits} needs {n_parts} levels, or groups, with observed cells; got "
            f"{len(packs)}. {'Lower n_splits, split' if n_splits > 1 else 'Split'} another mode, "
            "or use more groups."
        )
    parts: list[list[int]] = [[] for _ in range(n_parts)]
    for index in range(len(packs)) if rng is None else rng.permutation(len(packs)):
        min(parts, key=len).extend(packs[index])

    def join(chosen: Array) -> Array:
        return np.sort(np.concatenate([parts[part] for part in np.flatnonzero(chosen)]))

    return [(join(row > 0), join(row < 0)) for row in hadamard(n_parts)[1 : n_splits + 1]]
