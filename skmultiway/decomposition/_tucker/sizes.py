"""The sizes that a Tucker core can have."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from skmultiway._data import Labels
from skmultiway._utils import (
    FLATTENED_SAMPLES,
    check_integer,
    format_bytes,
    is_integer,
    is_sequence,
    public,
)
from skmultiway.exceptions import MultiwayError

Sizes: TypeAlias = Sequence[int | None]  # of each mode; None if it is not reduced

_MOST_CANDIDATES = 10**6
_MOST_EQUATION_BYTES = 10**9


@public("skmultiway.decomposition")
def admissible_sizes(maxima: Sequence[int], *, n_free_levels: int = 1) -> list[tuple[int, ...]]:
    """List the sizes of a Tucker core up to ``maxima``, for a grid of ``n_components``.

    A size above the product of the others adds nothing to the fit, so it is left out.

    Parameters
    ----------
    maxima : sequence of int
        The largest size of each reduced mode.
    n_free_levels : int, default=1
        For ``Tucker2``, the number of levels of the free mode, which is a side of the core too.

    Returns
    -------
    list of tuple of int
        The sizes, by rising total.

    Examples
    --------
    >>> from skmultiway.decomposition import admissible_sizes
    >>> admissible_sizes((2, 2, 2))
    [(1, 1, 1), (1, 2, 2), (2, 1, 2), (2, 2, 1), (2, 2, 2)]
    >>> admissible_sizes((2, 2), n_free_levels=30)
    [(1, 1), (1, 2), (2, 1), (2, 2)]
    """
    if not is_sequence(maxima) or len(maxima) == 0:
        raise MultiwayError(
            f"maxima must have one size for each reduced mode, such as (4, 4, 3); got {maxima!r}."
        )
    limits = [check_integer(limit, "Each of maxima") for limit in maxima]
    n_free_levels = check_integer(n_free_levels, "n_free_levels")
    if math.prod(limits) > _MOST_CANDIDATES:
        raise MultiwayError(
            f"maxima={tuple(limits)} spans {math.prod(limits):,} sizes, more than the "
            f"{_MOST_CANDIDATES:,} that can be listed. Lower the maxima."
        )
    grid = itertools.product(*(range(1, limit + 1) for limit in limits))
    return sorted((s for s in grid if max(s) ** 2 <= math.prod(s) * n_free_levels), key=sum)


def read_sizes(n_components: Any, reduced: Sequence[int], n_modes: int) -> list[int | None]:
    """Return the size of each mode, with ``None`` for one that is not reduced."""
    given = list(n_components) if is_sequence(n_components) else [n_components] * len(reduced)
    if len(given) != len(reduced) or not all(is_integer(size) and size > 0 for size in given):
        raise MultiwayError(
            "n_components must be a positive integer, or one for each reduced mode, here "
            f"{len(reduced)} for the modes {tuple(reduced)} of a {n_modes}-way array; got "
            f"{n_components!r}." + (f" {FLATTENED_SAMPLES}" if n_modes == 2 else "")
        )
    size_of = dict(zip(reduced, map(int, given), strict=True))
    return [size_of.get(mode) for mode in range(n_modes)]


def core_shape(sizes: Sizes, shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(size or length for size, length in zip(sizes, shape, strict=True))


def check_equations_fit(sizes: Sizes, shape: Sequence[int], labels: Labels) -> None:
    """Refuse sizes whose normal equations, one set per level, could not be held in memory."""
    for mode, size in enumerate(sizes):
        rows = 1 if mode == 0 else max(shape[mode], math.prod(shape[1:]) // shape[mode])
        needed = 8 * rows * (size or 0) ** 2
        if needed > _MOST_EQUATION_BYTES:
            raise MultiwayError(
                f"With missing cells or constraints, {size} components in {labels.name_mode(mode)} "
                f"need {format_bytes(needed)} of normal equations, above the limit of "
                f"{format_bytes(_MOST_EQUATION_BYTES)}. Lower n_components."
            )


def check_sizes(sizes: Sizes, shape: Sequence[int], labels: Labels, kind: str = "levels") -> None:
    """Refuse a size above its mode's length, or above the product of the core's other sides."""
    core = core_shape(sizes, shape)
    length = f"the number of its {kind} (n_samples={shape[0]}, n_features={math.prod(shape[1:])})"
    product = f"the product of the other sides of the core {core}: more would add nothing"
    for limits, reason in ((shape, length), ([math.prod(core) // n for n in core], product)):
        for mode, (size, limit) in enumerate(zip(sizes, limits, strict=True)):
            if size and size > limit:
                raise MultiwayError(
                    f"n_components asks for {size} components in {labels.name_mode(mode)}, but its "
                    f"limit is {limit}, {reason}. Lower that size; admissible_sizes lists those "
                    "that are possible."
                )
