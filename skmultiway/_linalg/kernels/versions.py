"""What an installation computes with."""

import platform
from importlib.metadata import PackageNotFoundError, version

from threadpoolctl import threadpool_info

from skmultiway._linalg import kernels
from skmultiway._utils import public

_PACKAGES = ("skmultiway", "numpy", "scipy", "scikit-learn", "joblib", "threadpoolctl")
_EXTRAS = ("pandas", "xarray", "matplotlib", "dask")


def versions() -> dict[str, str]:
    found = {"python": f"{platform.python_version()} on {platform.platform()}"}
    for package in (*_PACKAGES, *_EXTRAS):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    pools = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    found["BLAS"] = ", ".join(
        f"{pool['internal_api']} {pool['version']} ({pool['num_threads']} threads)"
        for pool in pools
    )
    numpy = f"NumPy (the compiled ones are {kernels.absence})"
    return found | {"kernels": "compiled" if kernels.compiled else numpy}


@public("skmultiway")
def show_versions() -> None:
    """Print the versions in use, and whether fits run on the compiled kernels or on NumPy.

    Both give the same models, but on small arrays the compiled kernels are many times as fast.
    They are built at installation if a C compiler is at hand.

    Examples
    --------
    >>> from skmultiway import show_versions
    >>> show_versions()
    python: 3...
    kernels: ...
    """
    for name, text in versions().items():
        print(f"{name}: {text}")
