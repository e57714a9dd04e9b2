"""The normal equations of a PARAFAC model, mode by mode.

A factor is ``(R, levels)``, one row per component. A Gram matrix is ``(R, R)`` if all levels share
it, and ``(levels, R, R)`` if not. The loss gains ``ridge`` times each component's sum of squares.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._data._rank_one import SampleProducts
from skmultiway._linalg.products import pair_indices, pair_products
from skmultiway._linalg.solves import gram_times
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.tree import DimensionTree, contract_others

# update(mode, gram, rhs, factors) returns the mode's new factor.
Update = Callable[[int, Array, Array, Sequence[Array]], Array]


@dataclass(frozen=True)
class Equations:
    """An array as a PARAFAC solver sees it.

    With ``bases``, its values are coordinates in those orthonormal ``(size, levels)`` bases, while
    the factors and the masks still have all their levels.
    """

    data: Observed
    ridge: float = 0.0
    bases: Sequence[Array | None] = ()

    def sweep(self, factors: list[Array], update: Update) -> float:
        """Replace each of ``factors`` in turn by its update, and return the loss."""
        sweep = self._sweep_streamed if self.data.block is None else self._sweep_in_memory
        gram, rhs = sweep(factors, update)
        gain = np.vdot(factors[-1], 2 * rhs - gram_times(gram, factors[-1]))
        return self.data.sum_of_squares - float(gain)

    def at(self, factors: Sequence[Array]) -> list[tuple[Array, Array]]:
        """Return each mode's Gram matrix and right-hand side, all at the same point."""
        recorder = _Recorder()
        self.sweep(list(factors), recorder)
        return recorder

    def _sweep_in_memory(self, factors: list[Array], update: Update) -> tuple[Array, Array]:
        block, bases = self.data.block, self.bases or [None] * len(factors)
        assert block is not None
        values = DimensionTree(block.values)
        masks = None if block.masks is None else DimensionTree(block.masks)
        reduced, moments = list(factors), list(factors)

        def take(mode: int) -> None:
            factor, basis = factors[mode], bases[mode]
            reduced[mode] = factor if basis is None else factor @ basis.T
            moments[mode] = _gram(factor) if masks is None else pair_products(factor)
            if mode == 0 and masks is not None:
                moments[0] = block.sum_by_mask(moments[0])

        for mode in range(1, len(factors)):
            take(mode)
        for mode, basis in enumerate(bases):
            rhs = values.contract(reduced, mode)
            rhs = rhs if basis is None else rhs @ basis
            if masks is None:
                gram = _hadamard(moments, mode)
            else:
                gram = _unpack(masks.contract(moments, mode), block if mode == 0 else None)
            gram = _with_ridge(gram, self.ridge, factors, mode)
            factors[mode] = update(mode, gram, rhs, factors)
            take(mode)
        return gram, rhs

    def _sweep_streamed(self, factors: list[Array], update: Update) -> tuple[Array, Array]:
        """Take one pass, in which each block updates its own samples and contracts them.

        So the update of mode 0 must treat each level on its own.
        """
        others, complete = SampleProducts(factors[1:]), self.data.complete
        recording = isinstance(update, _Recorder)
        shared = (others, complete, self.ridge, None if recording else update)
        samples, (partial, masked) = self.data.scan(
            _update_samples, *shared, rows=factors[:1], axis=-1
        )
        if recording:
            gram = others.gram if complete else _unpack(samples[1])
            samples = (update(0, _with_ridge(gram, self.ridge, factors, 0), samples[0], factors),)
        factors[0] = samples[0]
        for mode in range(1, len(factors)):
            rhs = contract_others(partial, factors[1:], mode - 1)
            moments = list(map(_gram if complete else pair_products, factors[1:]))
            if complete:
                gram = _hadamard([masked, *moments], mode)
            else:
                gram = _unpack(contract_others(masked, moments, mode - 1))
            gram = _with_ridge(gram, self.ridge, factors, mode)
            factors[mode] = update(mode, gram, rhs, factors)
        return gram, rhs


class _Recorder(list[tuple[Array, Array]]):
    """An update that changes nothing, and keeps the equations that it is shown."""

    def __call__(self, mode: int, gram: Array, rhs: Array, factors: Sequence[Array]) -> Array:
        self.append((gram, rhs))
        return factors[mode]


def _update_samples(
    block: Block,
    scores: Array,
    others: SampleProducts,
    complete: bool,
    ridge: float,
    update: Update | None,
) -> Scan:
    """Return the new scores or, with no update, their equations; and their contractions."""
    rhs = others.patterns @ block.matrix.T
    if not complete:
        masks = np.ones_like(block.matrix[:1]) if block.masks is None else block.masks
        masks = masks.reshape(len(masks), -1)
        pairs = others.pairs @ masks.T
    if update is None:
        per_sample = (rhs,) if complete else (rhs, pairs.take(block.sample_masks, axis=1))
    else:
        factors = [scores, *others.factors]
        gram = _with_ridge(others.gram if complete else _unpack(pairs, block), ridge, factors, 0)
        scores = update(0, gram, rhs, factors)
        per_sample = (scores,)
    masked = _gram(scores) if complete else block.sum_by_mask(pair_products(scores)) @ masks
    return Scan(per_sample, (scores @ block.matrix, masked))


def _gram(factor: Array) -> Array:
    return factor @ factor.T


def _hadamard(grams: list[Array], skip: int) -> Array:
    return reduce(np.multiply, grams[:skip] + grams[skip + 1 :])


def _with_ridge(gram: Array, ridge: float, factors: list[Array], mode: int) -> Array:
    if not ridge:
        return gram
    return gram + ridge * np.diag(_hadamard([(f * f).sum(axis=1) for f in factors], mode))


def _unpack(pairs: Array, block: Block | None = None) -> Array:
    """Turn ``(pairs, levels)`` into Gram matrices; with ``block``, the levels are its masks."""
    grams = pairs.T.take(pair_indices(math.isqrt(2 * len(pairs)))[2], axis=1)
    return grams if block is None else grams[0 if len(grams) == 1 else block.sample_masks]
