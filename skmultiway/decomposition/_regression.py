"""Regression of each sample on a set of patterns, over the cells that it has."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skmultiway._data import Block, Observed, Scan
from skmultiway._linalg.products import masked_grams
from skmultiway._linalg.solves import solve_nonnegative
from skmultiway._utils import Array

_RANK_TOLERANCE = 1e-13  # of an eigenvalue of a Gram matrix, relative to the largest
_FULL_LEVERAGE = 1 - 1e-8
GRAM_NUMBERS = 2**18  # in the Gram matrices that are held at once


def regress(data: Observed, patterns: Array, nonnegative: bool = False) -> Array:
    """Return each sample's coefficients on the rows of ``patterns``, in the data's own units.

    A column of ``patterns`` with NaN is left out. A sample with fewer cells than there are
    patterns gets NaN.
    """
    scan = data.scan(_in_runs, _coefficients, *_usable(patterns), nonnegative)
    return scan.per_sample[0] * data.scale


def regression_press(data: Observed, patterns: Array, nonnegative: bool = False) -> Array:
    """Return each sample's squared error in predicting each cell from the others, in block units.

    A cell that the others of its sample do not determine is predicted as 0.
    """
    return data.scan(_in_runs, _press, *_usable(patterns), nonnegative).per_sample[0]


def _usable(patterns: Array) -> tuple[Array, Array]:
    known: Any = ~np.isnan(patterns).any(axis=0)
    return np.where(known, patterns, 0.0).astype(np.float64, copy=False), known


def _in_runs(
    block: Block, function: Callable[..., Array], patterns: Array, known: Array, nonnegative: bool
) -> Scan:
    """Take few enough samples at a time that a Gram matrix for each is small."""
    step = max(1, GRAM_NUMBERS // len(patterns) ** 2)
    shares_gram = len(block.distinct_weights) == 1 and not nonnegative
    if shares_gram or len(block) <= step:
        return Scan(per_sample=(function(block, patterns, known, nonnegative),))
    results = []
    for start in range(0, len(block), step):
        samples = np.arange(start, min(start + step, len(block)))
        run = block if block.masks is None else block.masks_at(samples, 0)
        run = replace(run, values=block.values[start : start + step])
        results.append(function(run, patterns, known, nonnegative))
    return Scan(per_sample=(np.concatenate(results),))


def _pseudo_inverse(grams: Array) -> Array:
    return np.linalg.pinv(grams, _RANK_TOLERANCE, hermitian=True)


def _fit(
    block: Block, patterns: Array, known: Array, nonnegative: bool
) -> tuple[Array, Array, Array]:
    """Return the coefficients, each mask's Gram matrix, and which samples have enough cells."""
    if block.masks is None:
        grams, counts = (patterns @ patterns.T)[None], known.sum(keepdims=True)
    else:
        masks = block.masks.reshape(len(block.masks), -1)
        grams = masked_grams(masks, patterns)
        counts = masks @ known
    rhs = block.matrix @ patterns.T
    inverses = _pseudo_inverse(grams)
    if len(grams) == 1:
        scores = rhs @ inverses[0]
    else:
        scores = np.einsum("nrs,ns->nr", inverses[block.sample_masks], rhs)
    if nonnegative:
        gram = grams[0] if len(grams) == 1 else grams[block.sample_masks]
        scores = solve_nonnegative(gram, rhs.T, scores.T).T
    return scores, grams, (counts >= len(patterns))[block.sample_masks]


def _coefficients(block: Block, patterns: Array, known: Array, nonnegative: bool) -> Array:
    scores, _, determined = _fit(block, patterns, known, nonnegative)
    return np.where(determined[:, None], scores, np.nan)


def _press(block: Block, patterns: Array, known: Array, nonnegative: bool) -> Array:
    scores, grams, _ = _fit(block, patterns, known, nonnegative)
    active = scores > 0 if nonnegative else np.ones(scores.shape, dtype=bool)
    # Samples with the same mask and the same active patterns have the same leverages.
    groups: dict[tuple[int, bytes], list[int]] = {}
    for sample, mask in enumerate(block.sample_masks.tolist()):
        groups.setdefault((mask, active[sample].tobytes()), []).append(sample)
    step = max(1, 2**17 // patterns.shape[1])
    press = np.zeros(len(block))
    for (mask, _), samples in groups.items():
        used = active[samples[0]]
        inverse = _pseudo_inverse(grams[mask] * np.outer(used, used))
        leverage = np.einsum("rm,rm->m", inverse @ patterns, patterns)
        predictable = leverage < _FULL_LEVERAGE
        inflation = 1 / np.where(predictable, 1 - leverage, 1.0)
        seen = 1.0 if block.masks is None else block.masks[mask].reshape(-1)
        for start in range(0, len(samples), step):
            rows = samples[start : start + step]
            errors = block.matrix[rows] - scores[rows] @ patterns * predictable
            errors *= inflation * seen
            press[rows] = np.einsum("ij,ij->i", errors, errors)
    return press
