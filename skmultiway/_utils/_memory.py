"""The ``memory_limit`` argument."""

from typing import Any

from skmultiway._utils._arguments import check_number
from skmultiway._utils._messages import format_bytes

MEMORY_LIMIT = 2e9


def check_memory_limit(value: Any) -> float:
    return check_number(value, "memory_limit (in bytes)", minimum=1)


def check_memory(size: float, limit: float, request: str, alternative: str) -> None:
    """Refuse a request of ``size`` bytes if that is above the limit."""
    if size > limit:
        raise ValueError(
            f"{request} would take about {format_bytes(size)}, which is above memory_limit "
            f"({format_bytes(limit)}). {alternative}, or raise memory_limit."
        )
