"""Random PARAFAC arrays with a chosen collinearity."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._linalg.mode_products import orthonormal
from skmultiway._linalg.products import parafac_array
from skmultiway._utils import Array, check_flag, is_sequence, make_generator, public
from skmultiway.datasets._common import check_fraction, check_shape, measure, parafac_convention
from skmultiway.exceptions import MultiwayError


@public("skmultiway.datasets")
def make_parafac(
    shape: Sequence[int] = (20, 15, 10),
    n_components: int = 3,
    *,
    collinearity: float | Sequence[float | None] | None = None,
    noise: float = 0.05,
    nonnegative: bool = False,
    missing: float = 0.0,
    random_state: Any = 0,
) -> tuple[Array, list[Array]]:
    """Simulate an array that follows a PARAFAC model.

    Parameters
    ----------
    shape : sequence of int, default=(20, 15, 10)
        The number of levels of each mode.
    n_components : int, default=3
        The rank. The components fall evenly in size, from 1 to 0.6 times the largest.
    collinearity : float or sequence, optional
        The congruence (absolute cosine) between any two columns of a factor, exactly: from 0,
        which is orthogonal, to below 1. One value serves for all modes, or give one per mode.
        Such a mode needs at least ``n_components`` levels. ``None`` draws independent loadings.
    noise : float, default=0.05
        The SD of the normal noise, as a fraction of the SD of the noise-free array.
    nonnegative : bool, default=False
        Whether all loadings are non-negative. The noise can still make a cell negative.
    missing : float, default=0.0
        The fraction of the cells, chosen at random, that are NaN.
    random_state : int, Generator, RandomState or None, default=0
        The seed. ``noise`` and ``missing`` do not change the factors that it gives.

    Returns
    -------
    X : ndarray of shape ``shape``
        The array.
    factors : list of ndarray of shape (n_levels, n_components)
        The true model, in the convention of ``PARAFAC.factors_``.

    Examples
    --------
    >>> from skmultiway.datasets import make_parafac
    >>> X, factors = make_parafac((8, 7, 6), 2, collinearity=0.9)
    >>> X.shape
    (8, 7, 6)
    >>> first, second = factors[1].T
    >>> print(f"{abs(first @ second):.6f}")
    0.900000
    """
    shape, n_components = check_shape(shape, n_components)
    cosines = _check_collinearity(collinearity, shape, n_components)
    nonnegative = check_flag(nonnegative, "nonnegative")
    rng = make_generator(random_state)

    draws = [
        _draw_factor(n_levels, n_components, cosine, nonnegative, rng)
        for n_levels, cosine in zip(shape, cosines, strict=True)
    ]
    factors = parafac_convention(draws, np.linspace(1.0, 0.6, n_components))
    return measure(parafac_array(factors), noise, missing, rng), factors


def _check_collinearity(value: Any, shape: tuple[int, ...], n_components: int) -> list[Any]:
    values = list(value) if is_sequence(value) else [value] * len(shape)
    if len(values) != len(shape):
        raise MultiwayError(
            f"collinearity must be one number, or one for each of the {len(shape)} modes; "
            f"got {value!r}."
        )
    for mode, cosine in enumerate(values):
        if cosine is not None and shape[mode] < n_components:
            raise MultiwayError(
                f"Mode {mode} has {shape[mode]} levels, too few for {n_components} columns of one "
                "collinearity. Give one collinearity per mode, with None for this one."
            )
    return [None if cosine is None else check_fraction(cosine, "collinearity") for cosine in values]


def _draw_factor(
    n_levels: int, n_columns: int, cosine: float | None, nonnegative: bool, rng: np.random.Generator
) -> Array:
    if cosine is None:
        draws = rng.standard_normal((n_levels, n_columns))
        return np.abs(draws) if nonnegative else draws
    if nonnegative:
        # Non-negative columns are orthogonal only if each level belongs to one of them.
        basis = np.zeros((n_levels, n_columns))
        owners = rng.permutation(n_levels) % n_columns
        basis[np.arange(n_levels), owners] = rng.uniform(0.2, 1.0, n_levels)
        basis /= np.linalg.norm(basis, axis=0)
    else:
        basis = orthonormal(rng.standard_normal((n_levels, n_columns)))
    # Multiply by the symmetric root of the matrix of cosines, which has no negative entry.
    own = math.sqrt(1 - cosine)
    common = (math.sqrt(1 + (n_columns - 1) * cosine) - own) / n_columns
    return own * basis + common * basis.sum(axis=1, keepdims=True)
