"""What the simulators share: checks of sizes, the conventions of factors, noise and holes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.mode_products import orthonormal
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import (
    Array,
    check_integer,
    check_lengths,
    check_number,
    format_bytes,
)

_MAX_NUMBERS = 10**9


def check_shape(shape: Any) -> tuple[int, ...]:
    sizes = check_lengths(
        shape, 2, "shape must be two or more positive integers, such as (20, 15, 10)"
    )
    _check_size(math.prod(sizes), f"shape={sizes}")
    return sizes


def check_n_components(n_components: Any, shape: tuple[int, ...]) -> int:
    n = check_integer(n_components, "n_components")
    _check_size(n * max(shape[0], math.prod(shape[1:])), f"n_components={n} with shape={shape}")
    return n


def _check_size(n_numbers: int, cause: str) -> None:
    if n_numbers > _MAX_NUMBERS:
        raise ValueError(
            f"{cause} is too large: a simulator makes at most {format_bytes(8 * _MAX_NUMBERS)}. "
            "Ask for less, or simulate a large array in parts."
        )


def check_fraction(value: Any, name: str) -> float:
    """Return a number from 0 up to, but not including, 1."""
    fraction = check_number(value, name, 0.0, 1.0)
    if fraction == 1.0:
        raise ValueError(f"{name} must be below 1; got {value!r}.")
    return fraction


def random_basis(n_levels: int, n_columns: int, rng: np.random.Generator) -> Array:
    """Return orthonormal columns."""
    return orthonormal(rng.standard_normal((n_levels, n_columns)))


def parafac_convention(factors: Sequence[Array], sizes: Array) -> list[Array]:
    """Return unit columns with a positive peak, but for mode 0; the largest component is first."""
    order = np.argsort(-sizes, kind="stable")
    first, *others = (unit_columns(factor[:, order])[0] for factor in factors)
    signs = [column_signs(factor) for factor in others]
    return [
        first * sizes[order] * np.prod(signs, axis=0),
        *(factor * sign for factor, sign in zip(others, signs, strict=True)),
    ]


def add_noise(X: Array, noise: float, rng: np.random.Generator, correlation: float = 0.0) -> Array:
    """Add normal errors whose SD is ``noise`` times that of ``X``.

    Within a sample, they are autoregressive along each mode, with ``correlation`` at lag 1.
    """
    errors = rng.standard_normal(X.shape)
    for mode in range(1, X.ndim) if correlation else ():
        slabs = np.moveaxis(errors, mode, 0)
        for level in range(1, len(slabs)):
            slabs[level] *= math.sqrt(1 - correlation**2)
            slabs[level] += correlation * slabs[level - 1]
    if X.size > 1:
        errors *= noise * X.std() / errors.std()
        X += errors
    return X


def drop_cells(X: Array, missing: float, rng: np.random.Generator) -> Array:
    """Set a share of the cells, chosen at random, to NaN."""
    if missing:
        X.flat[rng.choice(X.size, round(missing * X.size), replace=False)] = np.nan
    return X
