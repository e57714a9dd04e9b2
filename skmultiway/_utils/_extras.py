"""Optional dependencies, imported on first use."""

from importlib import import_module
from typing import Any

_EXTRA_OF = {
    "dask": "dask",
    "jinja2": "plot",
    "matplotlib": "plot",
    "openpyxl": "io",
    "pandas": "pandas",
    "tqdm": "progress",
    "xarray": "xarray",
}


def import_extra(module: str, needed_by: str) -> Any:
    """Import an optional module, or say which extra installs it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        extra = _EXTRA_OF[package]
        raise ImportError(
            f"{needed_by} needs {package}, which comes with the extra skmultiway[{extra}]. Run "
            f'`pip install ".[{extra}]"` in the skmultiway checkout, or `pip install {package}`.'
        ) from error
