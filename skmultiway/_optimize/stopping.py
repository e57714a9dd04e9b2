"""When an iteration has converged."""

import math
import sys
from dataclasses import dataclass

_ROUNDING = 8 * sys.float_info.epsilon
_NEAR_EXACT = 1e-7  # of the sum of squares; Gram matrices give too few digits of a smaller loss
_EXACT = 1e-26
_STEEP = 0.01  # a gain this far below the one before shows that the next would be negligible
_ALLOWANCE = 1 / _STEEP


@dataclass(frozen=True)
class StoppingRule:
    """Stops after two negligible gains in a row, or one if the gains are falling steeply."""

    tol: float
    sum_of_squares: float
    has_residuals: bool = True  # whether a near-exact loss is measured again, from the residuals
    costly: bool = False  # whether a sweep is too dear to be spent on confirming a steep fall

    def reached(self, loss: float, gain: float, last_gain: float) -> bool:
        small = self.negligible(loss)
        steep = gain <= self._allowance * small and gain < _STEEP * last_gain < math.inf
        return self.is_exact(loss) or max(gain, last_gain) <= small or steep

    def negligible(self, loss: float) -> float:
        """Return the largest gain that counts as none."""
        return self.tol * loss + self.resolution(loss)

    def resolution(self, loss: float) -> float:
        """Return the smallest change of this loss that rounding cannot explain."""
        if self.needs_residuals(loss):
            return _ROUNDING * math.sqrt(abs(loss) * self.sum_of_squares)
        return _ROUNDING * self.sum_of_squares

    def needs_residuals(self, loss: float) -> bool:
        return self.has_residuals and self.is_near_exact(loss)

    def is_near_exact(self, loss: float) -> bool:
        return loss < _NEAR_EXACT * self.sum_of_squares

    def is_exact(self, loss: float) -> bool:
        return loss <= (_EXACT if self.has_residuals else _ROUNDING) * self.sum_of_squares

    @property
    def _allowance(self) -> float:
        return _ALLOWANCE if self.costly else 1.0

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The rule as the compiled iteration takes it."""
        floor = _NEAR_EXACT * self.sum_of_squares if self.has_residuals else -math.inf
        return self.tol, self.resolution(math.inf), _STEEP, self._allowance, floor
