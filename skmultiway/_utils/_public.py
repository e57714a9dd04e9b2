"""Stable import paths for pickles."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def public(module: str) -> Callable[[T], T]:
    """Make a class or function pickle under ``module``, so that its private file can move."""

    def decorate(obj: T) -> T:
        obj.__module__ = module
        return obj

    return decorate
