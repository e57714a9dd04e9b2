"""Which parts of a Tucker model the observed cells determine."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skmultiway._data import Observed
from skmultiway._data._projection import count_fibres
from skmultiway._linalg.mode_products import reduced_modes
from skmultiway._linalg.products import unfold
from skmultiway._utils import Array
from skmultiway.decomposition._tucker.sizes import Sizes


@dataclass(frozen=True)
class Coverage:
    unfitted: list[Array]  # for each mode, the levels with fewer cells than unknowns
    unfitted_core: Array  # the same for the core; of length 1 in the reduced modes
    gapless: bool  # whether cells are missing only where a whole regression is

    @classmethod
    def of(cls, data: Observed, sizes: Sizes) -> Coverage:
        if data.complete:
            none = [np.zeros(length, dtype=bool) for length in data.shape]
            return cls(none, np.zeros((1,) * data.ndim, dtype=bool), True)
        order, reduced = data.fastest_order(), reduced_modes(sizes)
        moved, back = data.transposed(order), np.argsort(order).tolist()
        counts = [moved.level_counts[place] for place in back]
        fibres = count_fibres(moved, [back[mode] for mode in reduced]).transpose(back)
        unfitted_core = fibres < math.prod(size for size in sizes if size)
        unfitted = [
            counts[mode] < size if size else np.asarray(unfold(unfitted_core, mode).all(axis=1))
            for mode, size in enumerate(sizes)
        ]
        full = math.prod(np.count_nonzero(counts[mode]) for mode in reduced)
        return cls(unfitted, unfitted_core, bool(((fibres == 0) | (fibres == full)).all()))
