"""Passes that compare an array with a sum of rank-one terms, given as ``(R, levels)`` factors."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from skmultiway._data._block import Block
from skmultiway._data._observed import Observed
from skmultiway._data._sources import Scan
from skmultiway._linalg.products import khatri_rao, pair_products
from skmultiway._utils import Array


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
        return reduce(np.multiply, (factor @ factor.T for factor in self.factors))


def residual_squares(data: Observed, factors: Sequence[Array]) -> float:
    """Return the weighted sum of squared residuals, which keeps its digits near an exact fit."""
    scan = data.scan(_residual_squares, SampleProducts(factors[1:]), rows=factors[:1], axis=-1)
    return float(scan.totals[0])


def _residual_squares(block: Block, scores: Array, others: SampleProducts) -> Scan:
    total = 0.0
    for run in block.slices():
        cells = block.cells(run)
        residuals = (scores[:, run].T @ others.patterns).reshape(cells.shape) - cells
        weighted = residuals if block.masks is None else residuals * block.weights(run)
        total += float(np.vdot(weighted, residuals))
    return Scan(totals=(total,))


def observed_squares(data: Observed, factors: Sequence[Array], weighted: bool) -> Array:
    """Return each component's sum of squares over the observed cells."""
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
