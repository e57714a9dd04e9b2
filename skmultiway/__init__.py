"""Multiway analysis as scikit-learn estimators."""

from importlib import import_module
from types import ModuleType

from skmultiway._data import Cells, as_cells
from skmultiway._linalg.kernels.versions import show_versions
from skmultiway.decomposition import (
    PARAFAC,
    PARAFAC2,
    DTLDInitializer,
    FixedColumns,
    LinearBasis,
    RobustPARAFAC,
    TiedTo,
    Tucker1,
    Tucker2,
    Tucker3,
    admissible_sizes,
)

__version__ = "0.1.0"

__all__ = [
    "PARAFAC",
    "PARAFAC2",
    "Cells",
    "DTLDInitializer",
    "FixedColumns",
    "LinearBasis",
    "RobustPARAFAC",
    "TiedTo",
    "Tucker1",
    "Tucker2",
    "Tucker3",
    "admissible_sizes",
    "as_cells",
    "show_versions",
]

_SUBPACKAGES = (
    "datasets",
    "fluorescence",
    "inspection",
    "io",
    "metrics",
    "model_selection",
    "plot",
    "preprocessing",
    "regression",
    "rotation",
)


def __getattr__(name: str) -> ModuleType:
    """Import a subpackage on first use, so that ``skmultiway.metrics`` needs no import line."""
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_SUBPACKAGES})
