"""First guesses of the factors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from skmultiway._algebra.tucker import Projector
from skmultiway._algebra.tucker_products import Factors, orthonormal, reduced_modes
from skmultiway._solvers.tucker._iteration import Sizes
from skmultiway._solvers.tucker._subspaces import sketched_basis
from skmultiway._utils import Array

_SMALL_CELLS = 2**17
_EMPHASIS = 8


class Start(NamedTuple):
    kind: str  # "hosvd", "full fibres", "random" or "given"
    seed: int = 0
    factors: Factors = ()


def plan_starts(
    init: str | Factors,
    n_init: int | None,
    rng: np.random.Generator,
    *,
    shape: Sequence[int],
    sizes: Sizes,
    gapless: bool,
    nonnegative: bool,
) -> list[Start]:
    """List the starts: those that ``init`` names, then random ones. ``n_init=None`` chooses."""
    if not isinstance(init, str):
        starts = [Start("given", factors=init)]
    elif init == "hosvd":
        starts = [Start("hosvd")] if gapless else [Start("full fibres"), Start("hosvd")]
    else:
        starts = []
    if n_init is None:
        one_optimum = gapless and not nonnegative and len(reduced_modes(sizes)) == 1
        enough = one_optimum or math.prod(shape) > _SMALL_CELLS or not isinstance(init, str)
        n_init = max(len(starts), 1 if enough else 4)
    seeds = rng.integers(2**31, size=n_init).tolist()
    return starts[:n_init] + [Start("random", seed) for seed in seeds[len(starts) :]]


def first_bases(data: Projector, sizes: Sizes, start: Start) -> list[Array | None]:
    """Return orthonormal bases.

    With cells missing in blocks, zeros in their place mislead a higher-order SVD, and one of the
    fullest fibres alone does not.
    """
    if start.kind == "given":
        return [f if f is None else orthonormal(f) for f in start.factors]
    if start.kind == "random":
        return [f if f is None else orthonormal(f) for f in _random(data, sizes, start, -1.0)]
    emphasis = _EMPHASIS if start.kind == "full fibres" else 0
    return [
        None if size is None else sketched_basis(data, mode, size, 2, emphasis)
        for mode, size in enumerate(sizes)
    ]


def random_nonnegative(data: Projector, sizes: Sizes, start: Start) -> list[Array | None]:
    return [f if f is None else f**3 for f in _random(data, sizes, start, 0.0)]


def _random(data: Projector, sizes: Sizes, start: Start, low: float) -> list[Array | None]:
    rng = np.random.default_rng(start.seed)
    lengths = zip(data.shape, sizes, strict=True)
    return [None if size is None else rng.uniform(low, 1, (n, size)) for n, size in lengths]


def purest_columns(basis: Array) -> Array:
    """Return non-negative columns near the span of ``basis``, each alone at a level of its own.

    The levels are the most distinct ones, found by a QR decomposition with pivoting.
    """
    levels = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return np.maximum(basis @ np.linalg.pinv(basis[levels]), 0.0)
