"""Random arrays of a chosen multilinear rank."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.mode_products import orthonormal
from skmultiway._linalg.products import mode_product, unfold
from skmultiway._utils import Array, check_integer, check_mode, is_sequence, make_generator, public
from skmultiway.datasets._common import check_shape, measure
from skmultiway.exceptions import MultiwayError

_WEAKEST = 0.5  # the size of a mode's last component, relative to its first
_MAX_SWEEPS = 100


@public("skmultiway.datasets")
def make_tucker(
    shape: Sequence[int] = (20, 15, 10),
    n_components: int | Sequence[int] = 3,
    *,
    free_mode: int | None = None,
    noise: float = 0.05,
    missing: float = 0.0,
    random_state: Any = 0,
) -> tuple[Array, tuple[Array, list[Array | None]]]:
    """Simulate an array that follows a Tucker model.

    The random core is balanced so that every component is clearly present: in each reduced mode,
    the smallest has at least about a quarter of the sum of squares of the largest.

    Parameters
    ----------
    shape : sequence of int, default=(20, 15, 10)
        The number of levels of each mode.
    n_components : int or sequence of int, default=3
        The size of every reduced mode, or of each in order. None may exceed its mode's length, or
        the product of the core's other sizes.
    free_mode : int, optional
        A mode to leave unreduced, as in ``Tucker2``. ``n_components`` then skips it.
    noise : float, default=0.05
        The SD of the normal noise, as a fraction of the SD of the noise-free array.
    missing : float, default=0.0
        The fraction of the cells, chosen at random, that are NaN.
    random_state : int, Generator, RandomState or None, default=0
        The seed. ``noise`` and ``missing`` do not change the model that it gives.

    Returns
    -------
    X : ndarray of shape ``shape``
        The array.
    truth : tuple of (core, factors)
        The true model. Each factor is orthonormal, of shape ``(n_levels, size)``, in
        principal-axes order; that of ``free_mode`` is ``None``.

    Examples
    --------
    >>> from skmultiway.datasets import make_tucker
    >>> X, (core, factors) = make_tucker((20, 15, 10), (4, 3, 2))
    >>> core.shape, factors[1].shape
    ((4, 3, 2), (15, 3))
    >>> X, (core, factors) = make_tucker((20, 15, 10), (3, 2), free_mode=0)
    >>> core.shape, factors[0]
    ((20, 3, 2), None)
    """
    shape = check_shape(shape)[0]
    free = None if free_mode is None else check_mode(free_mode, "free_mode", len(shape))
    reduced = [mode for mode in range(len(shape)) if mode != free]
    sizes = _check_core_shape(n_components, shape, reduced)
    rng = make_generator(random_state)

    core = _balance(rng.standard_normal(sizes), reduced)
    core *= math.sqrt(math.prod(shape)) / np.linalg.norm(core)
    factors: list[Array | None] = [None] * len(shape)
    for mode in reduced:
        core = mode_product(core, _principal_axes(core, mode)[0].T, mode)
    X = core
    for mode in reduced:
        basis = orthonormal(rng.standard_normal((shape[mode], sizes[mode])))
        factors[mode] = basis = basis * column_signs(basis)
        X = mode_product(X, basis, mode)
    return measure(X, noise, missing, rng), (core, factors)


def _check_core_shape(n_components: Any, shape: tuple[int, ...], reduced: list[int]) -> list[int]:
    given = list(n_components) if is_sequence(n_components) else [n_components] * len(reduced)
    if len(given) != len(reduced):
        raise MultiwayError(
            f"n_components must be one integer, or one for each of the {len(reduced)} reduced "
            f"modes {tuple(reduced)}; got {n_components!r}."
        )
    sizes = list(shape)
    for mode, size in zip(reduced, given, strict=True):
        sizes[mode] = check_integer(size, "n_components")
    for mode in reduced:
        limit = min(shape[mode], math.prod(sizes) // sizes[mode])
        if sizes[mode] > limit:
            raise MultiwayError(
                f"Mode {mode} can have at most {limit} components, the lesser of its length and "
                f"the product of the core's other sizes; got {sizes[mode]}. Lower n_components."
            )
    return sizes


def _principal_axes(core: Array, mode: int) -> tuple[Array, Array]:
    """Return the axes of a mode, and their sizes relative to the first."""
    axes, sizes, _ = np.linalg.svd(unfold(core, mode), full_matrices=False)
    return axes, sizes / sizes[0]


def _balance(core: Array, modes: list[int]) -> Array:
    """Stretch the weak axes of each mode in turn, until no mode has one."""
    for _ in range(_MAX_SWEEPS):
        balanced = True
        for mode in modes:
            axes, sizes = _principal_axes(core, mode)
            if sizes[-1] < _WEAKEST:
                # The power is below 1 so that the sizes stay distinct, and the axes unique.
                stretch = sizes ** (math.log(1.2 * _WEAKEST) / math.log(sizes[-1]) - 1)
                core = mode_product(core, (axes * stretch).T, mode)
                balanced = False
        if balanced:
            break
    return core
