"""Single cells that are so far out that a fit spends a component on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._data import Multiway, Observed
from skmultiway._utils import Array, Finding

_OWNED = 0.6  # of a component's sum of squares in a mode, in one level
_STANDS_OUT = 4.0  # times any other cell in the fibres through it; no sampled peak is so narrow
_STANDS_OUT_IF_OWNED = 3.0  # enough if it owns a component in two modes; scaling shrinks a spike
_SMALL = 2**16  # cells; if no mode is long enough to tell, so many are all searched
_FEWEST_NEIGHBOURS = 10  # not zero, in those fibres; a sparse array is made of single cells
_MOST_NAMED = 5


def find_spikes(data: Multiway, observed: Observed, factors: Sequence[Any]) -> list[Finding]:
    """Find such cells. The data are read only where the loadings point."""
    levels = _suspect_levels(factors, data.shape)
    if levels is None or (not levels and observed.size > _SMALL):
        return []
    ratio = _STANDS_OUT_IF_OWNED if len(levels) > 1 else _STANDS_OUT
    sizes, cells = _sizes(data, observed, levels), []
    for _ in range(_MOST_NAMED):
        place = np.unravel_index(sizes.argmax(), sizes.shape)
        cell = [int(levels[m][i] if m in levels else i) for m, i in enumerate(place)]
        if not _stands_out(data, observed, cell, sizes[place] / ratio):
            break
        sizes[place] = 0.0
        cells.append(tuple(cell))
    if not cells:
        return []
    named = " and the cell ".join(f"({data.labels.name_cell(cell)})" for cell in cells)
    text = (
        f"The cell {named} of X is far larger than all that share a fibre with it, and the fit "
        "spends a component on it."
    )
    remedy = "If it is an error, such as a spike or a slip in typing, set it to NaN and fit again."
    return [Finding("spike", text, remedy, cells=tuple(cells))]


def _suspect_levels(factors: Sequence[Any], shape: tuple[int, ...]) -> dict[int, Array] | None:
    """Return the levels that own a component in each mode that can tell; None if one has none."""
    levels = {}
    for mode in sorted(range(len(shape)), key=lambda mode: -shape[mode]):
        factor = factors[mode]
        if getattr(factor, "ndim", 0) == 2 and 2 * factor.shape[1] <= len(factor):
            with np.errstate(invalid="ignore"):
                squares = np.fmax((factor / np.fmax.reduce(np.abs(factor))) ** 2, 0.0)
            shares = squares @ (1 / np.maximum(squares.sum(axis=0), 1.0))
            levels[mode] = np.flatnonzero(shares > _OWNED)
            if not len(levels[mode]):
                return None
    return levels


def _sizes(data: Multiway, observed: Observed, levels: dict[int, Any]) -> Array:
    """Return the weighted absolute values in some levels of some modes, and 0 where missing."""

    def take(array: Any) -> Array:
        for mode, chosen in levels.items():
            array = array[(slice(None),) * mode + (chosen,)]
        return np.asarray(array, dtype=np.float64)

    sizes = np.fmax(np.abs(take(data.values)) / observed.scale, 0.0)
    return sizes if observed.raw_weights is None else sizes * np.sqrt(take(observed.raw_weights))


def _stands_out(data: Multiway, observed: Observed, cell: list[int], limit: float) -> bool:
    """Tell whether a cell has enough neighbours in its fibres, and all are below the limit."""
    n_neighbours = 0
    for mode, level in enumerate(cell):
        held = {m: slice(i, i + 1) for m, i in enumerate(cell) if m != mode}
        fibre = _sizes(data, observed, held).ravel()
        fibre[level] = 0.0
        if fibre.max() >= limit:
            return False
        n_neighbours += int(np.count_nonzero(fibre))
    return n_neighbours >= _FEWEST_NEIGHBOURS
