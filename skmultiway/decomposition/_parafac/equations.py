"""The normal equations of a PARAFAC model, mode by mode.

Several starts travel together: a factor is ``(S, R, levels)``, one row per component. A Gram
matrix is ``(S, R, R)`` if all levels share it, and ``(S, levels, R, R)`` if not.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._linalg.products import khatri_rao, pair_indices, pair_products
from skmultiway._linalg.solves import gram_times
from skmultiway._utils import Array
from skmultiway.decomposition._parafac.tree import DimensionTree, contract_others, times

# update(mode, gram, rhs, factors) returns the mode's new factor.
Update = Callable[[int, Array, Array, Sequence[Array]], Array]


class Equations(ABC):
    """An array as a PARAFAC solver sees it."""

    shape: tuple[int, ...]
    sum_of_squares: float
    complete: bool
    observed: Observed | None = None  # None if the array is only known approximately
    block: Block | None = None  # None if the array is streamed
    ridge = 0.0  # the loss gains this times each component's sum of squares

    @property
    def nearly_complete(self) -> bool:
        return self.complete or (self.observed is not None and self.observed.nearly_complete)

    @abstractmethod
    def sweep(self, factors: list[Array], update: Update) -> Array:
        """Replace each of ``factors`` in turn by its update, and return each start's loss."""

    def losses(self, factors: Sequence[Array]) -> Array:
        """Return each start's loss."""
        return self.sweep(list(factors), keep_factor)

    def at(self, factors: Sequence[Array]) -> list[tuple[Array, Array]]:
        """Return each mode's Gram matrix and right-hand side, all at the same point."""
        recorder = _Recorder()
        self.sweep(list(factors), recorder)
        return recorder.equations

    def _with_ridge(self, gram: Array, factors: Sequence[Array], mode: int) -> Array:
        return add_ridge(gram, self.ridge, [*factors[:mode], *factors[mode + 1 :]])

    def _loss(self, gram: Array, rhs: Array, factor: Array) -> Array:
        gains = factor * (rhs + rhs - gram_times(gram, factor))
        return self.sum_of_squares - np.add.reduce(gains, axis=(1, 2))

    @staticmethod
    def of(data: Observed, ridge: float = 0.0) -> Equations:
        equations: Equations = StreamedEquations(data)
        if data.block is not None:
            equations = BlockEquations(data.block, data.sum_of_squares, observed=data)
        equations.ridge = ridge
        return equations


def add_ridge(gram: Array, ridge: float, others: Sequence[Array]) -> Array:
    """Add the ridge to the Gram matrix of one mode, given the factors of the others."""
    if not ridge:
        return gram
    extra = ridge * reduce(np.multiply, map(_gram, others)) * np.eye(gram.shape[-1])
    return gram + (extra if gram.ndim == 3 else extra[:, None])


def keep_factor(mode: int, gram: Array, rhs: Array, factors: Sequence[Array]) -> Array:
    return factors[mode]


class _Recorder:
    """An update that changes nothing, and keeps the equations that it is shown."""

    def __init__(self) -> None:
        self.equations: list[tuple[Array, Array]] = []

    def __call__(self, mode: int, gram: Array, rhs: Array, factors: Sequence[Array]) -> Array:
        self.equations.append((gram, rhs))
        return factors[mode]


class BlockEquations(Equations):
    """The equations of an array in memory.

    With ``bases``, the block's values are the coordinates of the array in those orthonormal
    ``(size, levels)`` bases. The factors and the masks still have all their levels.
    """

    block: Block

    def __init__(
        self,
        block: Block,
        sum_of_squares: float,
        bases: Sequence[Array | None] | None = None,
        observed: Observed | None = None,
    ) -> None:
        self.block, self.sum_of_squares, self.observed = block, sum_of_squares, observed
        self.bases = [None] * block.values.ndim if bases is None else list(bases)
        self.shape = tuple(
            n if basis is None else basis.shape[1]
            for n, basis in zip(block.values.shape, self.bases, strict=True)
        )
        self.complete = block.masks is None
        self._values = DimensionTree(block.values)
        self._masks = None if block.masks is None else DimensionTree(block.masks)

    def sweep(self, factors: list[Array], update: Update) -> Array:
        # The trees hold a sweep's partial results, so threads cannot share them.
        values = self._values.fresh()
        masks = self._masks and self._masks.fresh()
        reduced, moments = list(factors), list(factors)  # mode 0 is first used after its update
        for mode in range(1, len(factors)):
            reduced[mode] = self._reduce(factors[mode], mode)
            moments[mode] = self._moments(factors[mode], mode)
        last = len(factors) - 1
        for mode, basis in enumerate(self.bases):
            rhs = values.contract(reduced, mode)
            if basis is not None:
                rhs = rhs @ basis
            if masks is None:
                gram = _hadamard(moments, mode)
            else:
                gram = _unpack(masks.contract(moments, mode), self.block if mode == 0 else None)
            gram = self._with_ridge(gram, factors, mode)
            factor = factors[mode] = update(mode, gram, rhs, factors)
            if mode < last:
                reduced[mode] = self._reduce(factor, mode)
                moments[mode] = self._moments(factor, mode)
        return self._loss(gram, rhs, factor)

    def _reduce(self, factor: Array, mode: int) -> Array:
        basis = self.bases[mode]
        return factor if basis is None else factor @ basis.T

    def _moments(self, factor: Array, mode: int) -> Array:
        if self.complete:
            return _gram(factor)
        pairs = pair_products(factor)
        return self.block.sum_by_mask(pairs) if mode == 0 else pairs


class StreamedEquations(Equations):
    """The equations of an array that is read block by block, in one pass per sweep.

    Each block updates its own samples and returns their contraction, from which the other modes
    follow. So the update of mode 0 must treat each level on its own.
    """

    observed: Observed

    def __init__(self, observed: Observed) -> None:
        self.observed, self.shape = observed, observed.shape
        self.sum_of_squares, self.complete = observed.sum_of_squares, observed.complete

    def sweep(self, factors: list[Array], update: Update) -> Array:
        others = SampleProducts(factors[1:])
        recording = isinstance(update, _Recorder)
        shared = (others, self.complete, self.ridge, None if recording else update)
        samples, (partial, masked) = self.observed.scan(
            _update_samples, *shared, rows=factors[:1], axis=-1
        )
        if recording:
            gram = others.gram if self.complete else _unpack(samples[1])
            samples = (update(0, self._with_ridge(gram, factors, 0), samples[0], factors),)
        factors[0] = samples[0]
        moments = [masked, *map(_gram if self.complete else pair_products, factors[1:])]
        for mode in range(1, len(factors)):
            rhs = contract_others(partial, factors[1:], mode - 1)
            if self.complete:
                gram = _hadamard(moments, mode)
            else:
                gram = _unpack(contract_others(masked, moments[1:], mode - 1))
            gram = self._with_ridge(gram, factors, mode)
            factor = factors[mode] = update(mode, gram, rhs, factors)
            moments[mode] = _gram(factor) if self.complete else pair_products(factor)
        return self._loss(gram, rhs, factor)


class SampleProducts:
    """The long products of the factors within a sample, formed once where they are used."""

    def __init__(self, factors: Sequence[Array]) -> None:
        self.factors = list(factors)

    def __reduce__(self) -> tuple[Any, ...]:
        return SampleProducts, (self.factors,)  # the factors are far smaller to send

    @cached_property
    def patterns(self) -> Array:
        return khatri_rao(self.factors)

    @cached_property
    def pairs(self) -> Array:
        return khatri_rao([pair_products(factor) for factor in self.factors])

    @cached_property
    def gram(self) -> Array:
        return reduce(np.multiply, map(_gram, self.factors))


def _update_samples(
    block: Block,
    scores: Array,
    others: SampleProducts,
    complete: bool,
    ridge: float,
    update: Update | None,
) -> Scan:
    """Return the new scores or, with no update, their equations; and their contractions."""
    rhs = times(others.patterns, block.matrix.T)
    if not complete:
        masks = np.ones_like(block.matrix[:1]) if block.masks is None else block.masks
        masks = masks.reshape(len(masks), -1)
        pairs = times(others.pairs, masks.T)
    if update is None:
        per_sample = (rhs,) if complete else (rhs, pairs.take(block.sample_masks, axis=2))
    else:
        gram = others.gram if complete else _unpack(pairs, block)
        scores = update(0, add_ridge(gram, ridge, others.factors), rhs, [scores, *others.factors])
        per_sample = (scores,)
    masked = _gram(scores) if complete else times(block.sum_by_mask(pair_products(scores)), masks)
    return Scan(per_sample, (times(scores, block.matrix), masked))


def _gram(factor: Array) -> Array:
    return factor @ factor.swapaxes(1, 2)


def _hadamard(grams: list[Array], skip: int) -> Array:
    return reduce(np.multiply, grams[:skip] + grams[skip + 1 :])


def _unpack(pairs: Array, block: Block | None = None) -> Array:
    """Turn ``(S, pairs, levels)`` into Gram matrices; with ``block``, the levels are its masks."""
    table = pair_indices(math.isqrt(2 * pairs.shape[1]))[2]
    if block is not None:
        if pairs.shape[2] == 1:
            return pairs[:, :, 0].take(table, axis=1)
        pairs = pairs.take(block.sample_masks, axis=2)
    return pairs.take(table, axis=1).transpose(0, 3, 1, 2)


def residual_losses(data: Observed, factors: Sequence[Array]) -> Array:
    """Return each start's loss from its residuals, which keeps its digits near an exact fit."""
    return data.scan(_residual_losses, SampleProducts(factors[1:]), rows=factors[:1], axis=-1)[1][0]


def _residual_losses(block: Block, scores: Array, others: SampleProducts) -> Scan:
    losses = np.zeros(len(scores))
    for run in block.slices():
        cells = block.cells(run)
        for start, patterns in enumerate(others.patterns):
            residuals = (scores[start, :, run].T @ patterns).reshape(cells.shape)
            residuals -= cells
            weighted = residuals if block.masks is None else residuals * block.weights(run)
            losses[start] += np.vdot(weighted, residuals)
    return Scan(totals=(losses,))


def observed_squares(data: Observed, factors: Sequence[Array], weighted: bool) -> Array:
    """Return each component's sum of squares over the observed cells, for ``(R, n)`` factors."""
    squares = [factor**2 for factor in factors]
    patterns = SampleProducts(squares[1:])
    return data.scan(_observed_squares, patterns, weighted, rows=squares[:1], axis=-1).totals[0]


def _observed_squares(block: Block, scores: Array, others: SampleProducts, weighted: bool) -> Scan:
    if block.masks is None:
        per_mask = others.patterns.sum(axis=1, keepdims=True)
    else:
        masks = block.masks > 0 if block.weighted and not weighted else block.masks
        per_mask = others.patterns @ masks.reshape(len(masks), -1).T
    return Scan(totals=((block.sum_by_mask(scores) * per_mask).sum(axis=1),))
