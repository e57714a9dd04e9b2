"""What a result has to say about itself, as data. Warnings, notes and reports are made from it."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import NamedTuple

import joblib
import sklearn
from sklearn.exceptions import ConvergenceWarning

from skmultiway.exceptions import (
    DegeneracyWarning,
    MissingDataWarning,
    MultiwayWarning,
    UniquenessWarning,
)


class Kind(NamedTuple):
    category: type[Warning]
    in_brief: str  # for a cell of a table


# The first kind of each category is its most general one. Fitted models store these keys.
KINDS = {
    "other": Kind(MultiwayWarning, "see messages"),
    "spike": Kind(MultiwayWarning, "a component fits one cell"),
    "degenerate": Kind(DegeneracyWarning, "degenerate"),
    "not_converged": Kind(ConvergenceWarning, "not converged"),
    "not_determined": Kind(UniquenessWarning, "not unique"),
    "surplus": Kind(UniquenessWarning, "not unique"),
    "missing_cells": Kind(MissingDataWarning, "see messages"),
    "hidden": Kind(MissingDataWarning, "component hidden in missing cells"),
    "unfitted_levels": Kind(MissingDataWarning, "empty or sparse levels have NaN loadings"),
    "unfitted_core": Kind(MissingDataWarning, "empty or sparse fibres have a NaN core"),
    "false_zeros": Kind(MissingDataWarning, "exact zeros inside peaks"),
}


@dataclass(frozen=True)
class Finding:
    """One thing that needs care. All fields are builtins, so that a model can store them."""

    kind: str  # a key of KINDS
    text: str  # what was found
    remedy: str = ""
    components: tuple[int, ...] = ()
    component_modes: tuple[int, ...] = ()  # of each, if the modes have components of their own
    mode: int | None = None  # of the levels
    levels: tuple[int, ...] = ()
    cells: tuple[tuple[int, ...], ...] = ()
    in_figures: str = ""  # the sentence that says what figures call the components

    @classmethod
    def from_prose(cls, category: str, message: str) -> Finding:
        """Return the finding of which only the name of its warning and its words are known."""
        kinds = (key for key, kind in KINDS.items() if kind.category.__name__ == category)
        return cls(next(kinds, "other"), message)

    @property
    def category(self) -> type[Warning]:
        return KINDS[self.kind].category

    @property
    def in_brief(self) -> str:
        return KINDS[self.kind].in_brief

    def __str__(self) -> str:
        return " ".join(part for part in (self.text, self.remedy, self.in_figures) if part)


_INTERNAL = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.dirname(sklearn.__file__) + os.sep,
    os.path.dirname(joblib.__file__) + os.sep,
)
_COLLECTED: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)


def warn_of(findings: Iterable[Finding]) -> None:
    """Hand findings to the caller who collects them, or else warn at the user's own line."""
    collected = _COLLECTED.get()
    if collected is not None:
        collected.extend(findings)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame = frame.f_back
        level += 1
    for finding in findings:
        warnings.warn(str(finding), finding.category, stacklevel=level)


def warn(message: str, category: type[Warning]) -> None:
    """Warn of something that no other code needs to tell apart."""
    warn_of([Finding.from_prose(category.__name__, message)])


@contextmanager
def collect_findings() -> Iterator[list[Finding]]:
    """Receive what this thread would warn of. No warning filter is involved."""
    collected: list[Finding] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
