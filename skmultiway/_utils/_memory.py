"""The ``memory_limit`` argument, and the memory that there is."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from skmultiway._utils._arguments import check_number
from skmultiway._utils._messages import format_bytes
from skmultiway.exceptions import MultiwayError

MEMORY_LIMIT = 2e9
_ALWAYS_THERE = 1e8  # bytes; for less, asking the system costs more than it is worth


def check_memory_limit(value: Any) -> float:
    return check_number(value, "memory_limit (in bytes)", minimum=1)


def check_memory(size: float, limit: float, request: str, alternative: str) -> None:
    """Refuse a request of ``size`` bytes if that is above the limit."""
    if size > limit:
        raise MultiwayError(
            f"{request} would take about {format_bytes(size)}, which is above memory_limit "
            f"({format_bytes(limit)}). {alternative}, or raise memory_limit."
        )


def check_machine_memory(size: float, request: str, alternative: str) -> None:
    """Refuse a request of ``size`` bytes that this process could never hold."""
    if size > _ALWAYS_THERE and size > (limit := machine_memory()):
        raise MultiwayError(
            f"{request} would take about {format_bytes(size)}, and this process can have "
            f"{format_bytes(limit)} of memory. {alternative}."
        )


def machine_memory() -> float:
    """Return the least of the machine's memory, a container's, and the process's own limit."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
