"""The best basis for one mode, given those of the others."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._data._projection import gram_times, project_data, sketch_mode
from skmultiway._linalg.mode_products import Factors, cross, orthonormal, project, reduced_modes
from skmultiway._linalg.products import mode_product, polar, unfold
from skmultiway._linalg.sketches import eigenvectors, probe, singular_vectors, sketch
from skmultiway._utils import Array
from skmultiway.decomposition._tucker import tuning

_THINNING = 8  # three steps on every eighth level cost less than one on all, and give more


def fits_in_memory(data: Observed, bases: Factors) -> bool:
    """Tell whether the projection is small enough to keep: in itself, or beside the data."""
    lengths = zip(data.shape, bases, strict=True)
    cells = math.prod(n if basis is None else basis.shape[1] for n, basis in lengths)
    return cells <= max(tuning.FEW, min(data.size / 6, tuning.MOST_KEPT))


def best_basis(
    data: Observed,
    others: Factors,
    mode: int,
    size: int,
    current: Array | None,
    roughly: bool = False,
) -> tuple[Array, Array | None]:
    """Return the leading eigenvectors of the paper's P (4.6), and the core if it comes free.

    Where P is too large, or ``roughly`` will do, they are the best within a few subspace steps
    (6.1) from ``current``. The basis is turned to lie near that, so successive ones can be mixed.
    """
    length = data.shape[mode]
    at_hand = mode == 0 and data.block is not None and not reduced_modes(others)
    array = project_data(data, others) if at_hand or fits_in_memory(data, others) else None
    side = length if array is None else min(length, array.size // length)
    warm = (
        roughly
        and current is not None
        and side > max(tuning.WORTH_KRYLOV, 2 * tuning.KRYLOV_DEPTH * size)
    )
    if array is not None and side <= tuning.LONGEST_GRAM and not warm:
        basis = singular_vectors(array, mode, size)
    elif array is None and side <= tuning.LONGEST_GRAM and mode and others[0] is None:
        basis = eigenvectors(data.scan(_gram, others, mode).totals[0], size)
    else:
        times: Callable[[Array], Array] = partial(gram_times, data, others, mode)
        if array is not None:
            times = partial(_gram_times, unfold(array, mode))
        if (guess := current) is None:
            guess = orthonormal(probe(min(length, size + tuning.SPARE_DIRECTIONS), length).T)
        basis = _krylov(times, guess, size)
    if current is not None:
        basis = basis @ polar(basis.T @ current)
    return basis, None if array is None else mode_product(array, basis.T, mode)


def sketched_basis(data: Observed, mode: int, size: int) -> Array:
    """Return a first basis for a mode of a large array, from a share of its fibres if at hand."""
    width, length = size + tuning.SPARE_DIRECTIONS, data.shape[mode]
    if data.block is None:
        return sketch_mode(data, mode, width)[:, :size]
    across = int(mode == 0)  # keep enough fibres, and enough levels of the mode that is thinned
    step = max(1, min(_THINNING, data.size // (4 * length**2), data.shape[across] // width))
    thinned = data.block.values[:, ::step] if across else data.block.values[::step]
    times = partial(_gram_times, unfold(thinned, mode))
    return sketch(times, length, width, n_steps=1 + step // 4)[:, :size]


def _gram_times(rows: Array, basis: Array) -> Array:
    return rows @ (basis.T @ rows).T


def _gram(block: Block, bases: Factors, mode: int) -> Scan:
    projections = (project(block.values[run], bases) for run in block.slices(tuning.FEW))
    return Scan(totals=(sum(cross(each, each, mode) for each in projections),))


def _krylov(times: Callable[[Array], Array], guess: Array, size: int) -> Array:
    """Return the best vectors in the span of ``guess`` and its next few subspace steps."""
    space, products = guess, times(guess)
    for _ in range(tuning.KRYLOV_DEPTH - 1):
        grown = orthonormal(np.hstack([space, products[:, -guess.shape[1] :]]))
        new = grown[:, space.shape[1] :]
        if new.size:
            space, products = np.hstack([space, new]), np.hstack([products, times(new)])
    return space @ eigenvectors(space.T @ products, size)
