"""The robust fit: PARAFAC on the regular samples and cells, in turn with flagging the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmultiway._data import Labels, Observed
from skmultiway._guards.zeros import false_zeros
from skmultiway._linalg.products import khatri_rao, unit_columns
from skmultiway._utils import Array, Finding, list_briefly
from skmultiway.decomposition._parafac.fit import ParafacFit, Settings
from skmultiway.decomposition._parafac.penalty import fit_with_missing_weight
from skmultiway.decomposition._robust import tuning
from skmultiway.decomposition._robust.cells import CellFit, fit_cells, fit_samples
from skmultiway.decomposition._robust.distances import (
    ResidualScale,
    loading_error,
    plain_residuals,
    residual_distance,
    residual_scale,
)
from skmultiway.decomposition._robust.start import (
    damping,
    subspace_residuals,
    trimmed_loss,
    without_spikes,
)
from skmultiway.exceptions import MultiwayError


@dataclass
class Round:
    """A least-squares fit to some cells of the samples, each sample times its scale."""

    fit: ParafacFit  # without the samples of scale 0; the rows of the other modes have unit length
    scales: Array
    outlying: Array
    missing_weight: float
    loose: Array | bool  # the components that the missing cells leave poorly determined
    findings: Sequence[Finding] = ()


class Start(NamedTuple):
    now: Round
    errors: Array  # in a missing cell, 0 less the model
    noise: Array


class SampleDistances(NamedTuple):
    """All samples, judged by the loadings of a round."""

    cells: CellFit
    loading_error: Array
    scale: ResidualScale
    distance: Array
    cutoff: float

    @property
    def outliers(self) -> Array:
        return self.distance > self.cutoff


class RobustProblem:
    """An array with NaN for its missing cells, of whose samples this ``share`` is trusted."""

    def __init__(
        self,
        X: Array,
        settings: Settings,
        share: float,
        missing_weight: float | None,
        held_out: bool,
        rng: np.random.Generator,
    ) -> None:
        self.X, self.settings, self.share, self.rng = X, settings, share, rng
        self.missing_weight, self.held_out = missing_weight, held_out
        self.size, self.nonnegative = (
            settings.n_components,
            settings.conditions.per_mode[0].nonnegative,
        )
        self.seen = ~np.isnan(X).reshape(len(X), -1)
        self.values = np.where(self.seen, X.reshape(len(X), -1), 0.0)
        self.usable = (self.seen.sum(axis=1) >= self.size) & self.values.any(axis=1)
        if not (n := int(self.usable.sum())):
            raise MultiwayError(
                f"No sample has as many observed cells as the {self.size} components. Use fewer "
                "components."
            )
        self.n_support = min(n, max(math.ceil(share * n), self.size + 1))

    def solve(self) -> tuple[Round, SampleDistances]:
        """Return the last round, which ran to convergence, and the distances from its model."""
        now, findings, tried = self._start(), [], set()
        for turn in range(tuning.MOST_ROUNDS):
            cells = self._flag(now, tuning.CELL_LIMIT)
            scales = 1.0 * (self.usable & ~self._judge(now, cells).outliers)
            changed = np.mean((cells.outlying != now.outlying)[scales > 0])
            if turn and (scales == now.scales).all() and changed <= tuning.SETTLED:
                break
            # A sample on the cut-off may go in and out for ever, which further rounds cannot mend.
            is_new = scales.tobytes() not in tried
            tried.add(scales.tobytes())
            wavering = np.flatnonzero(is_new & (scales != now.scales))
            now = self._refit(now, cells, scales)
        else:
            findings = _find_wavering_samples(wavering)
        now = replace(self._refit(now, cells, scales, last=True), findings=findings)
        # A level that the regular samples do not determine says nothing about any sample.
        counts = Observed.from_array(self.X[scales > 0]).level_counts
        rows = [
            np.where(n < (self.size if self.settings.conditions.by_level(mode) else 1), np.nan, row)
            for mode, (n, row) in enumerate(zip(counts, now.fit.factors, strict=True))
        ]
        return now, self._judge(now, fit_samples(self.X, khatri_rao(rows[1:]), self.nonnegative))

    def _start(self) -> Round:
        """Return a fit in which the samples that fit badly are scaled down, and not yet left out.

        It begins from least squares, which finds the narrow peaks that a filter takes for spikes,
        and from the filtered samples that suit one subspace. Spikes that the filter missed can
        mislead the latter, so it is tried again on the samples as the better fit cleans them.
        """
        trusted = self.seen
        if false_zeros(self.X, Labels()):  # all samples may share them
            trusted = trusted & (self.values != 0)
        best = self._damped_fit(self.values, trusted, np.ones(int(self.usable.sum())))
        cleaned, enough = without_spikes(self.values, trusted), np.inf
        for _ in range(tuning.SUBSPACE_STARTS):
            residuals = subspace_residuals(
                cleaned[self.usable], self.size, self.n_support, self.rng
            )
            if trimmed_loss(residuals, self.n_support) > enough:
                break
            other = self._damped_fit(cleaned, trusted, residuals)
            best = other if self._is_better(other, best) else best
            errors = np.where(self.seen & ~best.now.outlying, best.errors, 0.0)
            cleaned = self.values - best.errors + errors
            enough = self._loss(errors) + math.log(tuning.WORTH_RESTARTING)
        return best.now

    def _damped_fit(self, cleaned: Array, trusted: Array, residuals: Array) -> Start:
        rough = replace(self.settings, tol=max(self.settings.tol, tuning.START_TOL))
        if trusted is not self.seen:
            rough = replace(rough, n_starts=min(rough.n_starts, tuning.MASKED_STARTS))
        array = np.where(trusted, cleaned, np.nan)
        now = self._fit(array, self._damping(residuals), rough, self.missing_weight)
        now.outlying = self.seen & (array != self.values)
        for limit in tuning.FIRST_LIMITS:
            cells, factors = self._flag(now, limit), now.fit.factors
            patterns = khatri_rao(factors[1:])
            residuals = plain_residuals(cells, patterns, loading_error(factors))[self.usable]
            now = self._refit(now, cells, self._damping(residuals))
        return Start(now, self.values - cells.scores @ patterns, cells.noise)

    def _is_better(self, new: Start, old: Start) -> bool:
        """Compare two fits over the cells that either explains, so none gains by flagging more."""
        limit = tuning.CELL_LIMIT * np.minimum(new.noise, old.noise)[:, None]
        explained = np.minimum(np.abs(new.errors), np.abs(old.errors)) <= limit
        gain = self._loss(new.errors * explained) - self._loss(old.errors * explained)
        return gain < math.log(tuning.WORTH_CHANGING)

    def _loss(self, errors: Array) -> float:
        lengths = np.linalg.norm(errors * self.seen, axis=1)[self.usable]
        return float(trimmed_loss(lengths, self.n_support))

    def _damping(self, residuals: Array) -> Array:
        scales = np.zeros(len(self.X))
        scales[self.usable] = damping(residuals)
        return scales

    def _flag(self, now: Round, limit: float) -> CellFit:
        known = self.seen & self.seen[now.scales > 0].any(axis=0)
        patterns = khatri_rao(now.fit.factors[1:])
        return fit_cells(self.values, known, patterns, self.nonnegative, now.outlying, 2, limit)

    def _judge(self, now: Round, cells: CellFit) -> SampleDistances:
        patterns, error = khatri_rao(now.fit.factors[1:]), loading_error(now.fit.factors)
        scale = residual_scale(cells, patterns, error, now.scales > 0.5, self.share)
        distance = residual_distance(cells, patterns, error, scale)
        # The margin keeps the last sample of the support within the cut-off, whatever the rounding.
        last = np.sort(np.nan_to_num(distance[self.usable]))[self.n_support - 1] * (1 + 1e-3)
        return SampleDistances(cells, error, scale, distance, max(scale.cutoff, float(last)))

    def _refit(self, now: Round, cells: CellFit, scales: Array, last: bool = False) -> Round:
        start = [(cells.scores.T * scales)[:, scales > 0], *now.fit.factors[1:]]
        how = replace(self.settings, init=start, n_starts=1)
        if not last:
            how = replace(how, max_iter=min(how.max_iter, tuning.ROUND_SWEEPS), solver="als")
        array = np.where(cells.outlying, np.nan, self.X.reshape(self.seen.shape))
        weight = now.missing_weight or (self.missing_weight if last else 0.0)
        return replace(self._fit(array, scales, how, weight, last), outlying=cells.outlying)

    def _fit(
        self, array: Array, scales: Array, how: Settings, weight: float | None, check: bool = True
    ) -> Round:
        """Fit flattened samples; ``check`` whether their missing cells hide a component."""
        scaled = (array * scales[:, None])[scales > 0]
        data = Observed.from_array(scaled.reshape(-1, *self.X.shape[1:]))
        if not isinstance(how.init, str):
            how = replace(how, init=[how.init[0] / data.scale, *how.init[1:]])
        unchecked = self.held_out or not check
        fit, weight, loose = fit_with_missing_weight(data, how, weight, unchecked, self.rng)
        units, lengths = zip(*(unit_columns(row.T) for row in fit.factors[1:]), strict=True)
        scores = fit.factors[0] * (np.prod(lengths, axis=0) * data.scale)[:, None]
        fit.factors = [scores, *(unit.T for unit in units)]
        fit.losses, fit.start_losses = fit.losses * data.scale**2, fit.start_losses * data.scale**2
        return Round(fit, scales, np.zeros_like(self.seen), weight, loose)


def _find_wavering_samples(samples: Array) -> list[Finding]:
    """Name the samples that changed sides in the last round that was allowed."""
    if not len(samples):
        return []
    text = (
        f"RobustPARAFAC stopped after {tuning.MOST_ROUNDS} rounds, in which samples "
        f"{list_briefly(samples)} still went in and out of the fit."
    )
    remedy = "Look at those samples, and leave them out or raise support_fraction."
    return [Finding("not_converged", text, remedy, mode=0, levels=tuple(samples.tolist()))]
