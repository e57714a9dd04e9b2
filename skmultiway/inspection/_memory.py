"""The refusal of requests that are too large."""

from typing import Any

from skmultiway._algebra.derivatives_matrix import Layout
from skmultiway._utils import check_number, format_bytes

MEMORY_LIMIT = 2e9


def check_memory(numbers: int, memory_limit: Any, request: str, alternative: str) -> None:
    """Refuse a request that holds more float64 numbers at once than the limit allows."""
    limit = check_number(memory_limit, "memory_limit (in bytes)", minimum=1)
    if 8 * numbers > limit:
        raise ValueError(
            f"{request} would take about {format_bytes(8 * numbers)}, which is above "
            f"memory_limit ({format_bytes(limit)}). {alternative}, or raise memory_limit."
        )


def linear_numbers(n_cells: int, layout: Layout | None) -> int:
    """Return the numbers held at the peak of a linearization: by cell, and by parameter."""
    return 10 * n_cells + (0 if layout is None else 6 * layout.matrix_numbers)
