"""What the results of the jackknives share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmultiway._utils import Array, check_number
from skmultiway.decomposition._interface import ModelInterface


def check_confidence(confidence: Any) -> float:
    if check_number(confidence, "confidence", 0, 1) in (0, 1):
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}.")
    return float(confidence)


def nonnegative_modes(model: ModelInterface, factors: list[Array]) -> tuple[bool, ...]:
    """Tell which modes are constrained, and stay non-negative in the normalized ``factors``."""
    return tuple(model.is_nonnegative(m) and not (f < 0).any() for m, f in enumerate(factors))


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty:
    factors: list[Array]
    standard_errors: list[Array]
    degrees_of_freedom: int
    mode_names: tuple[str, ...] | None
    labels: tuple[Array | None, ...] | None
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
        modes = list(zip(self.factors, self.standard_errors, self._nonnegative, strict=True))
        lower = [np.maximum(f - quantile * e, 0 if clip else -np.inf) for f, e, clip in modes]
        upper = [np.maximum(f + quantile * e, 0 if clip else -np.inf) for f, e, clip in modes]
        return lower, upper

    def _describe_errors(self) -> str:
        medians = (f"{np.nanmedian(errors):.3g}" for errors in self.standard_errors)
        return f"median standard error by mode {', '.join(medians)}"
