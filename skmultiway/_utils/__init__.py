"""Small helpers that know nothing about multiway models."""

from skmultiway._utils._arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_mode,
    check_modes,
    check_number,
    is_integer,
    make_generator,
)
from skmultiway._utils._extras import import_extra
from skmultiway._utils._messages import format_bytes, list_briefly, warn
from skmultiway._utils._parallel import run_tasks
from skmultiway._utils._public import public
from skmultiway._utils._threads import limit_blas_threads
from skmultiway._utils._typing import Array

__all__ = [
    "Array",
    "check_choice",
    "check_flag",
    "check_integer",
    "check_mode",
    "check_modes",
    "check_number",
    "format_bytes",
    "import_extra",
    "is_integer",
    "limit_blas_threads",
    "list_briefly",
    "make_generator",
    "public",
    "run_tasks",
    "warn",
]
