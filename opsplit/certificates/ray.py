"""The least scale at which some conditions hold, in few trials.

The answer is that of a bisection, so it does not depend on the margins, and a saved run resumes with the steps
that it had. But the bisection is run on a guess from the margins, and only the two scales where it ends are tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

_RESOLUTION = 1.004
# After this many trials, guesses from the margins give way to the bisection itself.
_MOST_GUESSES = 10


class RayTrial(NamedTuple):
    holds: bool
    margin: float


def _bisected(holds: Callable[[float], bool], start: float) -> tuple[float, float]:
    """A scale that fails and the next that holds. The first is 0 if all hold, and the second ∞ if none does."""
    low = high = start
    if holds(start):
        while holds(low := low / 4):
            high = low
            if low < 1e-4 * min(start, 1.0):
                return 0.0, high
    else:
        while not holds(high := high * max(2.0, high / start)):
            low = high
            if high > 1e12 * max(start, 1.0):
                return low, math.inf
    while high > _RESOLUTION * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high


class _Trials:
    """What has been tried. The conditions hold from some scale on, so it settles other scales too."""

    def __init__(self, trial: Callable[[float], RayTrial]) -> None:
        self._trial, self.failing, self.holding = trial, 0.0, math.inf
        self.margins: list[tuple[float, float]] = []

    def is_open(self, scale: float) -> bool:
        return self.failing < scale < self.holding

    def holds(self, scale: float) -> bool:
        if self.is_open(scale):
            holds, margin = self._trial(scale)
            self.margins.append((scale, margin))
            self.failing, self.holding = (self.failing, scale) if holds else (scale, self.holding)
        return scale >= self.holding

    def guess(self) -> float | None:
        """Where the margin vanishes, if it is like the pivot a·t − b/t and that scale is still open."""
        if len(self.margins) == 1:
            return self.holding if self.holding < math.inf else self.failing * _RESOLUTION
        (a, at_a), (b, at_b) = ((scale**2, scale * margin) for scale, margin in self.margins[-2:])
        square = b - at_b * (b - a) / (at_b - at_a) if abs(at_b - at_a) > 0 else 0.0
        root = math.sqrt(square) if square > 1e-12 * b else 0.0
        return root if root < self.holding and (root > self.failing or not self.failing) else None


def boundary_of(trial: Callable[[float], RayTrial], start: float) -> float | None:
    """The least scale at which the conditions hold: zero if they always do, and None if they never do."""
    trials = _Trials(trial)
    trials.holds(start)
    while True:
        guess = trials.guess() if len(trials.margins) < _MOST_GUESSES else None
        asked: list[float] = []

        def supposed(scale: float, guess: float | None = guess, asked: list[float] = asked) -> bool:
            if not trials.is_open(scale):
                return scale >= trials.holding
            asked.append(scale)
            return guess is None or scale >= guess

        low, high = _bisected(supposed, start)
        if not asked:
            return None if high == math.inf else high if low else 0.0
        trials.holds(asked[0] if guess is None else high if trials.is_open(high) else low)
