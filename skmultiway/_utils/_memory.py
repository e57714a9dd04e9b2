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
_ALWAYS_THERE = 1e7  # bytes; for less, asking the system costs more than it is worth


def check_memory_limit(value: Any) -> float:
    return check_number(value, "memory_limit (in bytes)", minimum=1)


def check_memory(size: float, request: str, alternative: str, limit: float = math.inf) -> None:
    """Refuse a request of ``size`` bytes, if it is above ``memory_limit`` or what there is."""
    if size > limit:
        raise MultiwayError(
            f"{request} would take about {format_bytes(size)}, which is above memory_limit "
            f"({format_bytes(limit)}). {alternative}, or raise memory_limit."
        )
    if not has_room(size):
        raise MultiwayError(
            f"{request} would take about {format_bytes(size)}, and this process can have "
            f"{format_bytes(machine_memory())} of memory. {alternative}."
        )


def has_room(size: float) -> bool:
    return size <= _ALWAYS_THERE or size <= machine_memory()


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
