"""Checks of simple arguments. Each returns the clean value or refuses it."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from skmultiway.exceptions import MultiwayError

_MOST_STARTS = 10_000


def is_integer(value: object) -> bool:
    """Tell whether ``value`` is a Python or NumPy integer; ``True`` is not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_sequence(value: object) -> bool:
    """Tell whether ``value`` lists values in an order; a string or a set does not."""
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )


def check_integer(value: Any, name: str, minimum: int = 1) -> int:
    if not is_integer(value) or value < minimum:
        raise MultiwayError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_n_init(value: Any, *, auto: bool = True) -> int | None:
    """Return the number of starts, or ``None`` for ``"auto"`` where that is allowed."""
    if auto and isinstance(value, str) and value == "auto":
        return None
    if not is_integer(value) or not 1 <= value <= _MOST_STARTS:
        allowed = "'auto' or an integer" if auto else "an integer"
        raise MultiwayError(f"n_init must be {allowed} from 1 to {_MOST_STARTS}; got {value!r}.")
    return int(value)


def check_lengths(value: Any, fewest: int, requirement: str) -> tuple[int, ...]:
    """Return ``fewest`` or more positive integers, such as a shape."""
    lengths = tuple(value) if is_sequence(value) else ()
    if len(lengths) < fewest or not all(is_integer(n) and n > 0 for n in lengths):
        raise MultiwayError(f"{requirement}; got {value!r}.")
    return tuple(int(n) for n in lengths)


def check_number(value: Any, name: str, minimum: float = 0.0, maximum: float = math.inf) -> float:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and minimum <= value <= maximum):
        span = f"from {minimum:g} to {maximum:g}"
        if maximum == math.inf:
            span = f"of at least {minimum:g}"
        raise MultiwayError(f"{name} must be a finite number {span}; got {value!r}.")
    return float(value)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_ | Integral):
        raise MultiwayError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise MultiwayError(
            f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}."
        )
    return value


def check_mode(value: Any, name: str, n_modes: int, names: Sequence[str] | None = None) -> int:
    """Return a mode counted from 0, given its number (negative from the end) or its name."""
    if isinstance(value, str) and names is not None and value in names:
        return list(names).index(value)
    if not is_integer(value) or not -n_modes <= value < n_modes:
        by_name = f", or one of {', '.join(map(repr, names))}" if names else ""
        raise MultiwayError(
            f"{name} must be a mode of the {n_modes}-way array, from 0 to {n_modes - 1}{by_name}; "
            f"got {value!r}."
        )
    return int(value) % n_modes


def check_modes(
    value: Any, name: str, n_modes: int, names: Sequence[str] | None = None
) -> tuple[int, ...]:
    """Return distinct modes, given ``None``, one mode or several."""
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str)
    modes = tuple(
        check_mode(mode, name, n_modes, names) for mode in (value if several else [value])
    )
    if len(set(modes)) < len(modes):
        raise MultiwayError(f"{name} names a mode twice: {value!r}. List each mode once.")
    return modes


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a generator for ``random_state`` that leaves NumPy's global state alone."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    if random_state is None or (is_integer(random_state) and random_state >= 0):
        return np.random.default_rng(random_state)
    raise MultiwayError(
        "random_state must be a non-negative integer, a NumPy Generator or RandomState, or None; "
        f"got {random_state!r}."
    )
