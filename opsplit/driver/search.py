"""A line search for forward steps whose gradient has no known Lipschitz constant.

A step from x to x̃ stands if 2⟨∇f(x̃) − ∇f(x), x̃ − x⟩ ≤ L‖x̃ − x‖² for the L that it assumed. For a convex f that
gives the descent inequality, which is all that convergence asks of L. Otherwise L rises and the step is taken again.
L falls a bounded number of times, so from some point on the run is one certified scheme.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..operators.core.errors import UnsupportedError
from ..operators.functions.base import Function, restricted_value
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array

# L is 2^level.
_MOST_LEVELS = 300
# A step that overshoots may meet a curvature that a shorter one would not, so L moves by a few levels at a time.
_LONGEST_RISE, _LONGEST_FALL = 4, 8
_MOST_FALLS = 60
# A step shorter than this multiple of the rounding of x shows no curvature.
_NOISE = 100


def is_outside(function: Function, x: Array) -> bool:
    try:
        return not math.isfinite(arrays.as_float(restricted_value(function, arrays.reshape(x, function.shape))))
    except UnsupportedError:
        return False


class Trial(NamedTuple):
    """Squared lengths and a product, over the variables with forward steps."""

    point: float
    gradient: float
    move: float
    bend: float  # ⟨∇f(x̃) − ∇f(x), x̃ − x⟩


@dataclass
class Search:
    level: int = 0
    peak: float = 0.0  # the largest curvature since the last change
    age: int = 0
    falls: int = 0

    @property
    def smoothness(self) -> float:
        return 2.0**self.level

    def falls_along(self, trial: Trial, epsilon: float) -> bool:
        """Whether the slope has fallen along the step, by more than half of its digits."""
        is_long = trial.move > (_NOISE * epsilon) ** 2 * trial.point
        return is_long and trial.bend < -math.sqrt(
            epsilon * trial.move * (trial.gradient + self.smoothness**2 * trial.point)
        )

    def stands(self, trial: Trial, epsilon: float) -> bool:
        """Whether to keep the step. The level may change either way."""
        if trial.move <= (_NOISE * epsilon) ** 2 * trial.point and math.isfinite(trial.bend):
            return True
        curvature = 2 * trial.bend / trial.move if trial.move else math.inf
        if not -math.inf < curvature <= self.smoothness:
            rise = math.ceil(math.log2(curvature)) - self.level if 0 < curvature < math.inf else _LONGEST_RISE
            return not self._moved(min(max(rise, 1), _LONGEST_RISE))
        self.peak, self.age = max(self.peak, curvature), self.age + 1
        if self.age > self.falls and self.falls < _MOST_FALLS:
            fall = self.level - math.ceil(math.log2(self.peak)) if self.peak else _LONGEST_FALL
            self.falls += fall > 1 and self._moved(-min(fall, _LONGEST_FALL))
            self.peak, self.age = 0.0, 0
        return True

    def _moved(self, levels: int) -> bool:
        if abs(self.level + levels) > _MOST_LEVELS:
            return False
        self.level, self.peak, self.age = self.level + levels, 0.0, 0
        return True
