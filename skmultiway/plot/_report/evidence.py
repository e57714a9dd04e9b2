"""What can be measured about a fitted model, before any of it is judged or drawn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from skmultiway._data._per_level import read_groups
from skmultiway._linalg.schur import column_space
from skmultiway._utils import Array, collect_findings
from skmultiway.decomposition._training import Training
from skmultiway.decomposition._wrappers import earlier_findings, find_model, preprocess
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection import SplitHalf, split_half
from skmultiway.plot._levels import Levels

_FEWEST_SAMPLES = 8  # smaller halves disagree even about a right model
_SWEEPS = 10  # for the largest pattern in the residuals; one that matters is found in a few

T = TypeVar("T")


@dataclass(frozen=True)
class Absent:
    """Stands for a diagnostic that does not apply."""

    reason: str


def attempt(function: Callable[[], T]) -> T | Absent:
    """Return a result, or the reason why the library refuses it. Any other error goes through."""
    try:
        return function()
    except MultiwayError as error:
        return Absent(str(error))


class Evidence:
    """A fit with its diagnostics. ``X`` is the array as it reaches the decomposition.

    The arrays by sample are NaN for one that has no part in the fit.
    """

    def __init__(
        self, model: Any, X: Any, n_splits: int, groups: Any, cell_weight: Any, memory_limit: float
    ) -> None:
        self.model = found = find_model(model, "plot.report")
        self.estimator, self.offers = found.estimator, found.offers
        self.X, self.cell_weight = preprocess(model, X), cell_weight
        # An earlier step may have seen what it then hid from the model, as centring hides zeros.
        by_kind = {finding.kind: finding for finding in earlier_findings(model)}
        own_kinds = {finding.kind for finding in found.findings or ()}
        self.findings = [by_kind[kind] for kind in by_kind if kind not in own_kinds]
        self.findings += found.findings or ()
        self.shape: tuple[int, ...] = self.estimator.shape_
        self.samples = Levels.of(found.labels, 0, self.shape[0])
        read_groups(groups, found.labels, self.shape)  # a mistake here is no finding
        regular, self.rejected = found.without_outliers(self.X)
        self._measure(Training(found, regular, "plot.report", cell_weight, memory_limit))
        self.core_consistency = attempt(self._core_consistency)
        self.halves = attempt(lambda: self._halves(n_splits, groups))
        cosine = found.rank_columns(self.X).get("worst_triple_cosine")
        self.worst_triple_cosine = cosine() if cosine else np.nan

    def _measure(self, training: Training) -> None:
        used, within = training.used, tuple(range(1, len(self.shape)))
        residuals = np.where(used, training.residuals, 0.0)
        if training.weights is not None:
            residuals *= np.sqrt(training.weights)
        squares, counts = residuals**2, used.sum(axis=within)
        self.n_cells = training.n_cells
        sse = np.where(counts > 0, squares.sum(axis=within), np.nan)
        total = training.weighted(training.cells**2).sum(axis=within)
        self.sse = training.in_squared_units(sse)
        self.relative_rms = np.sqrt(sse / np.maximum(counts, 1))  # safe to square
        self.rms = self.relative_rms * training.unit * np.sqrt(training.weight_unit)
        self.unexplained = sse / np.where(total > 0, total, np.nan)
        scores = np.nan_to_num(self.model.level_coordinates(0)) * (counts > 0)[:, None]
        self.leverage = np.where(counts > 0, (column_space(scores) ** 2).sum(axis=1), np.nan)
        self.pattern_share = _largest_pattern(residuals) / (squares.sum() or 1.0)

    def _core_consistency(self) -> float | Absent:
        if "core_consistency" not in self.offers:
            return Absent("It is defined for models whose components do not interact.")
        if self.estimator.n_components == 1:
            return Absent("It is always 100% for a single component.")
        if sum(length > 1 for length in self.shape) < 3:
            return Absent("It says nothing about an array with two modes.")
        return self.model.core_consistency(self.X, self.cell_weight)

    def _halves(self, n_splits: int, groups: Any) -> SplitHalf | Absent:
        n_samples = int(np.isfinite(self.rms).sum())
        if not n_splits:
            return Absent("The report was made with n_splits=0.")
        if self.cell_weight is not None:
            return Absent("split_half takes no cell_weight, so its fits would be of another model.")
        if n_samples < _FEWEST_SAMPLES:
            return Absent(
                f"It takes {_FEWEST_SAMPLES} samples to compare halves; the fit has {n_samples}."
            )
        with collect_findings():  # what goes wrong in a half shows in the congruences
            result = split_half(self.estimator, self.X, n_splits=n_splits, groups=groups)
        if result.reference is not None:  # a fit to all samples has numbered the components
            return result
        # Give the halves the model's order of components, and so its colours.
        modes = list(result.congruences)
        first = self.model.congruence(self.model.factors(), result.factors[0], modes)[2]
        congruences, _, second = self.model.congruence(first, result.factors[1], modes)
        return replace(result, factors=(first, second), congruences=congruences)

    def name_samples(self, samples: Any) -> list[str]:
        return [self.samples.full_names[sample] for sample in samples]


def _largest_pattern(residuals: Array) -> float:
    """Return the sum of squares of a rank-one array fitted to these, from their largest cell."""
    peak = np.unravel_index(np.abs(residuals).argmax(), residuals.shape)
    vectors = [
        0.1 / np.sqrt(n) + (np.arange(n) == i) for n, i in zip(residuals.shape, peak, strict=True)
    ]
    size = 0.0
    for _ in range(_SWEEPS):
        for mode in range(residuals.ndim):
            product = residuals
            for vector in vectors[:mode:-1]:
                product = product @ vector
            for vector in vectors[:mode]:
                product = np.tensordot(vector, product, 1)
            size = float(np.linalg.norm(product))
            vectors[mode] = product / (size or 1.0)
    return size**2
