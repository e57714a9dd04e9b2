"""Arrays in memory made from an observed one: a subset, its symmetric part, a completion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skmultiway._data._block import Block
from skmultiway._data._observed import Observed
from skmultiway._data._sources import Scan
from skmultiway._linalg.products import parafac_array
from skmultiway._utils import Array


def subsample(data: Observed, n_samples: int) -> Observed:
    """Return a fixed random choice of the samples, in memory, in the blocks' units."""
    chosen = np.zeros(data.shape[0], dtype=bool)
    chosen[np.random.default_rng(0).permutation(len(chosen))[:n_samples]] = True
    values, weights = data.scan(_take_samples, rows=[chosen]).per_sample
    return of_block(Block(values, weights, np.arange(len(values)), data.weighted))


def _take_samples(block: Block, chosen: Array) -> Scan:
    values = block.values[chosen]
    if block.masks is None:
        return Scan(per_sample=(values, np.ones(values.shape)))
    return Scan(per_sample=(values, block.masks[block.sample_masks[chosen]]))


def of_block(block: Block) -> Observed:
    """Return a block as an array of its own."""
    squares = float(np.vdot(block.values, block.cells()))
    return Observed(block.values.shape, block, complete=block.masks is None, sum_of_squares=squares)


def symmetrized(data: Observed, first: int, second: int) -> Observed:
    """Return the array and weights averaged with their transposes in two modes.

    For a model that is symmetric in those modes, the loss differs only by a constant.
    """
    values, weights = data.scan(_take_samples, rows=[np.ones(data.shape[0], bool)]).per_sample
    values = values + values.swapaxes(first, second)
    weights = weights + weights.swapaxes(first, second)
    cells = np.divide(values, weights, out=np.zeros(values.shape), where=weights > 0)
    block = Block.prepare(cells, None if data.complete else weights / 2)
    return replace(of_block(block), scale=data.scale)


def filled(data: Observed, factors: Sequence[Array] | None) -> Array:
    """Return the cells, with the missing ones from ``(R, levels)`` factors or else the mean.

    A level with no observed cell is filled with zeros, so that it has no say in any subspace.
    """
    block = data.block
    assert block is not None
    if block.masks is None:
        return block.values
    cells, counts = block.cells(), data.level_counts
    if factors is None:
        factors = [np.ones((1, length)) for length in data.shape]
        factors[0] *= cells.sum() / counts[0].sum()
    model = parafac_array([(factor * (n > 0)).T for factor, n in zip(factors, counts, strict=True)])
    for run in block.slices():
        np.copyto(model[run], cells[run], where=block.weights(run) > 0)
    return model
