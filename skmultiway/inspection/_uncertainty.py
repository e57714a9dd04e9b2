"""What the results of the jackknives and the bootstrap share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from skmultiway._utils import Array, check_number
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.exceptions import MultiwayError


def check_confidence(confidence: Any) -> float:
    if check_number(confidence, "confidence", 0, 1) in (0, 1):
        raise MultiwayError(
            f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}."
        )
    return float(confidence)


def nonnegative_modes(model: ModelInterface, factors: list[Array]) -> tuple[bool, ...]:
    """Tell which modes are constrained, and stay non-negative in the normalized ``factors``."""
    return tuple(
        f is not None and model.is_nonnegative(m) and not (f < 0).any()
        for m, f in enumerate(factors)
    )


def scatter(points: Array) -> tuple[Array, Array]:
    """Return the sum of squared deviations over the refits that are not NaN, and their number.

    The number is NaN where there are fewer than two.
    """
    known = ~np.isnan(points)
    counts = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    deviations = points - points.sum(axis=0, where=known) / counts
    deviations **= 2
    return deviations.sum(axis=0, where=known), counts


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty:
    factors: list[Array]
    standard_errors: list[Array]
    degrees_of_freedom: int
    mode_names: tuple[str, ...] | None
    labels: tuple[Array | None, ...] | None
    units: tuple[str | None, ...] | None = field(default=None, kw_only=True)
    _nonnegative: tuple[bool, ...]  # per mode

    def confidence_intervals(self, confidence: float = 0.95) -> tuple[list[Array], list[Array]]:
        """Return an interval for each loading: its estimate, plus or minus t standard errors.

        In a mode that is constrained to be non-negative, the limits are clipped at 0.

        Parameters
        ----------
        confidence : float, default=0.95
            The chance that one interval, taken alone, covers its true value.

        Returns
        -------
        lower, upper : list of ndarray of shape (levels, n_components)
            The limits, indexed by mode number.
        """
        share = (1 + check_confidence(confidence)) / 2
        quantile = float(special.stdtrit(self.degrees_of_freedom, share))
        return self._limits(-quantile), self._limits(quantile)

    def _limits(self, n_errors: float) -> list[Array]:
        modes = zip(self.factors, self.standard_errors, self._nonnegative, strict=True)
        return [
            f if f is None else np.maximum(f + n_errors * e, 0 if clip else -np.inf)
            for f, e, clip in modes
        ]

    def _describe_errors(self) -> str:
        medians = ("none" if e is None else f"{np.nanmedian(e):.3g}" for e in self.standard_errors)
        return f"median standard error by mode {', '.join(medians)}"
