"""Passes that multiply the modes of an array by bases. Missing cells count as 0."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from skmultiway._data._block import Block
from skmultiway._data._observed import Observed
from skmultiway._data._sources import Scan
from skmultiway._linalg.cores import core_columns, core_grams, weight_moments
from skmultiway._linalg.mode_products import Factors, by_compression, cross, expand, project
from skmultiway._linalg.products import mode_product, pair_products
from skmultiway._linalg.sketches import eigenvectors, singular_vectors, sketch
from skmultiway._utils import Array

_RUN_CELLS = 2**18  # intermediate results of this many cells stay in the cache
_SHORT = 32  # levels; up to here, an exact eigenproblem costs no more than a sketch
_SMALL = 2**19  # cells; from here on, a second step of a sketch costs more than it saves


def project_data(data: Observed, bases: Factors) -> Array:
    """Return the array with the levels of each mode replaced by a basis. One pass."""
    first, *others = bases
    if first is None:
        return data.scan(_project_samples, bases).per_sample[0]
    return data.scan(_project, others, rows=[first]).totals[0]


def gram_times(data: Observed, bases: Factors, mode: int, probe: Array, emphasis: int = 0) -> Array:
    """Multiply ``probe`` by the cross products of the levels of ``mode`` in the projected array.

    A fibre is weighted by the share of its cells that are observed, to the power ``emphasis``.
    """
    if mode and bases[0] is None:
        return data.scan(_gram_times, bases, mode, probe, emphasis).totals[0]
    mixed = project_data(data, [*bases[:mode], probe, *bases[mode + 1 :]])
    if emphasis:
        mixed = mixed * (count_fibres(data, [mode]) / len(probe)) ** emphasis
    if mode == 0:
        return data.scan(_cross_samples, expand(mixed, bases)).per_sample[0]
    return data.scan(_cross, mixed, [None, *bases[1:]], mode, rows=[np.asarray(bases[0])]).totals[0]


def sketch_mode(data: Observed, mode: int, size: int, emphasis: int = 0) -> Array:
    """Return up to ``size`` orthonormal columns that span most of a mode, the strongest first."""
    length, block, small = data.shape[mode], data.block, data.size < _SMALL
    if small and block is not None and not emphasis and min(length, data.size // length) <= _SHORT:
        return singular_vectors(block.values, mode, size)
    times = partial(gram_times, data, [None] * data.ndim, mode, emphasis=emphasis)
    if small and length <= _SHORT:
        return eigenvectors(times(np.eye(length)), size)
    return sketch(times, length, size, n_steps=2 if small and block is not None else 1)


def count_fibres(data: Observed, modes: Sequence[int]) -> Array:
    """Count the observed cells over ``modes``, which keep a length of 1."""
    per_sample, totals = data.scan(_count_fibres, tuple(modes))
    return (per_sample + totals)[0]


def core_equations(data: Observed, factors: Factors) -> tuple[Array, Array]:
    """Return the Gram matrices and right-hand sides of a core, for factors that reduce mode 0."""
    first, *others = factors
    assert first is not None
    moments, projected = data.scan(_core_sums, [None, *others], rows=[first]).totals
    return core_grams(moments, factors), core_columns(projected, factors)


def _core_sums(block: Block, first: Array, others: Factors) -> Scan:
    pairs = block.sum_by_mask(pair_products(first.T))
    moments = mode_product(weight_moments(block.distinct_weights, others), pairs, 0)
    return Scan(totals=(moments, project(block.values, [first, *others[1:]])))


def _sum_over_runs(block: Block, term: Callable[[slice], Array]) -> Scan:
    first, *rest = block.slices(_RUN_CELLS)
    return Scan(totals=(sum(map(term, rest), term(first)),))


def _project(block: Block, first: Array, others: Factors) -> Scan:
    bases = [first, *others]
    order = [mode for mode, _ in by_compression(bases)]
    if order == [0] or (order[0] == 0 and 4 * first.shape[1] <= len(block)):
        return Scan(totals=(project(block.values, bases),))
    return _sum_over_runs(block, lambda run: project(block.values[run], [first[run], *others]))


def _project_samples(block: Block, bases: Factors) -> Scan:
    if len(by_compression(bases)) < 2 or block.values.size <= _RUN_CELLS:
        return Scan((project(block.values, bases),))
    runs = [project(block.values[run], bases) for run in block.slices(_RUN_CELLS)]
    return Scan((np.concatenate(runs),))


def _gram_times(block: Block, bases: Factors, mode: int, probe: Array, emphasis: int) -> Scan:
    def term(run: slice) -> Array:
        projected = project(block.values[run], bases)
        mixed = mode_product(projected, probe.T, mode)
        if emphasis and block.masks is not None:
            mixed *= block.weights(run).mean(axis=mode, keepdims=True) ** emphasis
        return cross(projected, mixed, mode)

    return _sum_over_runs(block, term)


def _cross_samples(block: Block, mixed: Array) -> Scan:
    return Scan(((mixed.reshape(len(mixed), -1) @ block.matrix.T).T,))


def _cross(block: Block, first: Array, mixed: Array, others: Factors, mode: int) -> Scan:
    def term(run: slice) -> Array:
        return cross(project(block.values[run], others), mode_product(mixed, first[run], 0), mode)

    return _sum_over_runs(block, term)


def _count_fibres(block: Block, modes: tuple[int, ...]) -> Scan:
    masks = np.ones((1, *block.values.shape[1:])) if block.masks is None else block.masks
    within = tuple(mode for mode in modes if mode)
    counts = masks.sum(axis=within, keepdims=True) if within else masks
    if 0 in modes:
        return Scan(totals=(mode_product(counts, np.bincount(block.sample_masks)[None], 0),))
    return Scan((counts[block.sample_masks],))
