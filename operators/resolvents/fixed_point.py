"""The inner iterations' way to a fixed point, and when they stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..linalg.anderson import Anderson, AndersonRecord
from ..linalg.interrupts import must_stop
from ..spaces import arrays
from ..spaces.arrays import Array


def iterates(move: Callable[[Array], Array], start: Array) -> Iterator[tuple[Array, float]]:
    """Points that approach a fixed point of s ↦ s + move(s), each with the size of its move.

    Each point is the one that `move` saw last, and its move is no longer than those before it.
    """
    point, step = start, move(start)
    # Extrapolation weights are plain numbers, so a derivative taken through them would not converge.
    anderson = None if _is_tracked(step) else Anderson(AndersonRecord(), 21 if arrays.size(step) <= 10_000 else 6)
    size = math.inf
    while True:
        if anderson is None or not anderson.record.on_trial or arrays.norm(step) < size:
            yield point, (size := arrays.norm(step))
        image = point + step
        step = move(point := image if anderson is None else (anderson.advance([image], list, [step]) or [image])[0])


def _is_tracked(x: Array) -> bool:
    return not isinstance(x, arrays.Virtual) and not arrays.is_concrete(x)


class Watch:
    """Says when a relative residual has met its goal, or has stalled at the level of rounding."""

    def __init__(self, tolerance: float, like: Array, patience: int = 40) -> None:
        self.tolerance, self.patience, self.floor = tolerance, patience, arrays.epsilon(like) ** 0.65
        self.threshold = max(tolerance, self.floor)  # above this no residual ends the iteration
        self.residual = self._best = np.inf
        self._since = 0

    def done(self, residual: float) -> bool:
        self._best, self._since = (residual, 0) if residual < 0.7 * self._best else (self._best, self._since + 1)
        stalled = self._since > self.patience and residual < self.floor
        self.residual = 0.0 if stalled else residual
        return not self.residual > self.tolerance or must_stop()
