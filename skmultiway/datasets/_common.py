"""What the simulators share: checks of sizes, the conventions of factors, noise and holes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, check_integer, check_lengths, check_number, format_bytes
from skmultiway.exceptions import MultiwayError

_MAX_NUMBERS = 10**9


def check_shape(shape: Any, n_components: Any = 1) -> tuple[tuple[int, ...], int]:
    message = "shape must be two or more positive integers, such as (20, 15, 10)"
    sizes, n = check_lengths(shape, 2, message), check_integer(n_components, "n_components")
    if max(math.prod(sizes), n * sizes[0], n * math.prod(sizes[1:])) > _MAX_NUMBERS:
        raise MultiwayError(
            f"shape={sizes} or n_components is too large: a simulator makes at most "
            f"{format_bytes(8 * _MAX_NUMBERS)}. Ask for less, or simulate a large array in parts."
        )
    return sizes, n


def check_fraction(value: Any, name: str) -> float:
    """Return a number from 0 up to, but not including, 1."""
    fraction = check_number(value, name, 0.0, 1.0)
    if fraction == 1.0:
        raise MultiwayError(f"{name} must be below 1; got {value!r}.")
    return fraction


def parafac_convention(factors: Sequence[Array], shares: Array) -> list[Array]:
    """Return unit columns with a positive peak, but for mode 0; the largest component is first.

    A component with a share of 1 has a mean square of 1.
    """
    sizes = math.sqrt(math.prod(map(len, factors))) * shares
    order = np.argsort(-sizes, kind="stable")
    first, *others = (unit_columns(factor[:, order])[0] for factor in factors)
    signs = [column_signs(factor) for factor in others]
    return [
        first * sizes[order] * np.prod(signs, axis=0),
        *(factor * sign for factor, sign in zip(others, signs, strict=True)),
    ]


def measure(X: Array, noise: Any, missing: Any, rng: Generator, correlation: float = 0.0) -> Array:
    """Add normal errors with ``noise`` times the SD of ``X``, and set a share of the cells to NaN.

    Within a sample, the errors are autoregressive along each mode, with ``correlation`` at lag 1.
    """
    noise, missing = check_number(noise, "noise"), check_fraction(missing, "missing")
    errors = rng.standard_normal(X.shape)
    for mode in range(1, X.ndim) if correlation else ():
        slabs = np.moveaxis(errors, mode, 0)
        for level in range(1, len(slabs)):
            slabs[level] *= math.sqrt(1 - correlation**2)
            slabs[level] += correlation * slabs[level - 1]
    if X.size > 1:
        errors *= noise * X.std() / errors.std()
        X += errors
    if missing:
        X.flat[rng.choice(X.size, round(missing * X.size), replace=False)] = np.nan
    return X
