"""Time and memory of a call."""

import platform
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from joblib import cpu_count


def seconds(call: Callable[[], Any], budget: float = 1.5) -> float:
    """Return the fastest of up to 50 calls, or as many as fit in ``budget`` seconds."""
    time.sleep(0.3)  # lets the spinning threads of the previous library go to sleep
    times: list[float] = []
    while len(times) < 50 and (sum(times) < budget or (len(times) < 3 and sum(times) < 2)):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call: Callable[[], Any]) -> int:
    """Return the most memory that Python and NumPy held at once, beyond what they had before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def describe_machine(*packages: str) -> str:
    versions = []
    for package in ("numpy", "scipy", "scikit-learn", *packages):
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            versions.append(f"no {package}")
    return f"{cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, " + (
        ", ".join(versions)
    )
