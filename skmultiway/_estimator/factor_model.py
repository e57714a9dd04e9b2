"""The guards of every model that has components, with one factor per mode."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin

from skmultiway._data import Multiway, Observed, as_result
from skmultiway._estimator.transformer import MultiwayTransformer
from skmultiway._guards.cells import find_unfitted_levels, find_unlinked_groups, without_thin_levels
from skmultiway._guards.components import Terms, find_unsound_components, rank_one_terms
from skmultiway._guards.spikes import find_spikes
from skmultiway._utils import Array, Finding, warn_of


class FactorModel(ClassNamePrefixFeaturesOutMixin, MultiwayTransformer):
    """A ``fit`` calls ``_read`` and ``_observe``, then its solver, and last ``_conclude``."""

    n_components: Any
    factors_: list[Any]
    _remedies: ClassVar[Mapping[str, str]] = {}  # by kind of finding, beyond fewer components
    _too_few: ClassVar = "observed cells"  # what a sample lacks if it gets no scores

    @abstractmethod
    def _scores(self, data: Multiway) -> Array:
        """Return the scores of checked samples, with NaN for one that has too few cells."""

    @property
    def _n_features_out(self) -> int:
        """The number of scores of a sample; ``AttributeError`` before the fit."""
        return int(self.factors_[0].shape[1])

    def _unfitted_levels(self, mode: int) -> Array:
        """Return, for each level of ``mode``, whether its loadings are NaN."""
        return np.isnan(self.factors_[mode][:, 0])

    def _observe(
        self, data: Multiway, cell_weight: Any = None, fewest_cells: Sequence[int] | None = None
    ) -> Observed:
        """Measure the input of ``fit``, without the levels that have too few cells to be fitted.

        ``fewest_cells`` are those of a level of each mode; by default, one for each component.
        """
        observed = super()._observe(data, cell_weight)
        fewest_cells = fewest_cells or [self.n_components] * data.ndim
        return without_thin_levels(observed, fewest_cells, data.labels)

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        """Allow for a copy per component too. A model that needs less says so."""
        return super()._peak_numbers(data, complete) + 2.0 * self.n_components * data.values.size

    def _conclude(
        self,
        data: Multiway,
        observed: Observed,
        fitted: dict[str, Any],
        findings: Iterable[Finding] = (),
        *,
        terms: Sequence[Terms] | None = None,
        pairs: Iterable[tuple[int, int]] | None = None,
        diverged: bool = False,
    ) -> None:
        """Check the ``fitted`` attributes as those of every model are checked, and store them.

        ``findings`` are the model's own. ``terms`` describe its components, which by default are
        rank-one. ``pairs`` are the modes between which a scale can be traded, by default all.
        """
        model = object.__new__(type(self))  # a failure must leave `self` as it was
        model.__dict__ = vars(self) | fitted
        if not observed.complete:
            model._blank_empty_levels(observed)
        if terms is None:
            terms = [rank_one_terms(model.factors_, observed)]

        found: list[Finding] = []
        if data.is_subset:  # a splitter hides cells on purpose
            terms = [replace(each, seen=None) for each in terms]
        else:
            found += model._find_gaps(data, observed, pairs)
            found += find_spikes(data, observed, model.factors_)
        found += findings
        found += find_unsound_components(terms, data.labels, data.dtype, self._remedies, diverged)
        # A fit that diverges ends before its limit, and its components say why.
        max_iter = getattr(self, "max_iter", 0)
        if max_iter and not (fitted.get("converged_", True) or diverged):
            text = f"{type(self).__name__} stopped at max_iter={max_iter} before it converged."
            found.append(
                Finding("not_converged", text, "Raise max_iter or tol, or use fewer components.")
            )
        self._store(data, fitted, found, observed.raw_weights)

    def _blank_empty_levels(self, observed: Observed) -> None:
        """Give NaN loadings to the levels that had no cell in the fit."""
        for factor, counts in zip(self.factors_, observed.level_counts, strict=True):
            if getattr(factor, "ndim", None) == 2:
                factor[counts == 0] = np.nan

    def _find_gaps(
        self, data: Multiway, observed: Observed, pairs: Iterable[tuple[int, int]] | None
    ) -> Iterator[Finding]:
        if observed.complete:
            return
        unfitted = [self._unfitted_levels(mode) for mode in range(data.ndim)]
        yield from find_unfitted_levels(unfitted, data.labels)
        pairs = combinations(range(data.ndim), 2) if pairs is None else pairs
        yield from find_unlinked_groups(observed, pairs, data.labels)

    def _transform(self, X: Any) -> Any:
        data = self._read_new(X)
        scores = self._scores(data)
        self._warn_of_unscored(data, scores)
        return self._as_output(X, as_result(scores, data))

    def _warn_of_unscored(self, data: Multiway, scores: Array) -> None:
        samples = tuple(np.flatnonzero(np.isnan(scores[:, 0])).tolist())
        if samples and not data.is_subset:
            text = (
                f"Samples {data.labels.name_levels(0, samples)} have fewer {self._too_few} than "
                f"the {scores.shape[1]} scores to estimate, so their results are NaN."
            )
            remedy = "Leave them out, or use fewer components."
            warn_of([Finding("unfitted_levels", text, remedy, mode=0, levels=samples)])
