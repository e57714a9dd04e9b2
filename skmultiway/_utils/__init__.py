"""Small helpers that know nothing about multiway models."""

from skmultiway._utils._arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_lengths,
    check_mode,
    check_modes,
    check_n_init,
    check_number,
    is_integer,
    is_sequence,
    make_generator,
)
from skmultiway._utils._extras import import_extra
from skmultiway._utils._findings import Finding, collect_findings, warn, warn_of
from skmultiway._utils._memory import (
    MEMORY_LIMIT,
    check_memory,
    check_memory_limit,
    has_room,
)
from skmultiway._utils._messages import (
    FLATTENED_SAMPLES,
    format_bytes,
    format_table,
    list_briefly,
    name_component,
    names_in_figures,
)
from skmultiway._utils._parallel import run_tasks
from skmultiway._utils._public import public
from skmultiway._utils._threads import WARNING_FILTERS_LOCK, limit_blas_threads, run_on_threads
from skmultiway._utils._typing import Array

__all__ = [
    "FLATTENED_SAMPLES",
    "MEMORY_LIMIT",
    "WARNING_FILTERS_LOCK",
    "Array",
    "Finding",
    "check_choice",
    "check_flag",
    "check_integer",
    "check_lengths",
    "check_memory",
    "check_memory_limit",
    "check_mode",
    "check_modes",
    "check_n_init",
    "check_number",
    "collect_findings",
    "format_bytes",
    "format_table",
    "has_room",
    "import_extra",
    "is_integer",
    "is_sequence",
    "limit_blas_threads",
    "list_briefly",
    "make_generator",
    "name_component",
    "names_in_figures",
    "public",
    "run_on_threads",
    "run_tasks",
    "warn",
    "warn_of",
]
