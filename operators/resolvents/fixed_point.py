"""Anderson's acceleration of an averaged map, for the inner iterations."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..linalg.interrupts import must_stop
from ..spaces import arrays
from ..spaces.arrays import Array


def iterates(move: Callable[[Array], Array], start: Array) -> Iterator[tuple[Array, float]]:
    """Points that approach a fixed point of s ↦ s + move(s), each with the size of its move.

    Each point is the one that `move` saw last. An extrapolation is kept only if it shortens the move.
    """
    point, step = start, move(start)
    size = arrays.norm(step)
    # Extrapolation weights are plain numbers, so a derivative taken through them would not converge.
    memory = 0 if _is_tracked(step) else 20 if arrays.size(step) <= 10_000 else 5
    images: list[Array] = []
    changes: list[Array] = []
    gram = np.zeros((0, 0))
    while True:
        yield point, size
        following, trial = None, step
        if changes:
            pulls = np.array([arrays.inner(change, step) for change in changes])
            damping = 1e-12 * np.diag(gram.diagonal() + size * size)
            weights = np.linalg.solve(gram + damping, pulls).tolist()
            following = arrays.combine([(1.0, point + step), *((-w, d) for w, d in zip(weights, images, strict=True))])
            trial = move(following)
            if not arrays.norm(trial) < size:
                following, images, changes, gram = None, [], [], np.zeros((0, 0))
        if following is None:
            following = point + step
            trial = move(following)
        change = trial - step
        if memory and arrays.norm(change) > 0:
            images, changes = [*images, following - point + change][-memory:], [*changes, change][-memory:]
            gram = np.pad(gram, (0, 1))[-memory:, -memory:]
            gram[-1] = gram[:, -1] = [arrays.inner(other, change) for other in changes]
        point, step, size = following, trial, arrays.norm(trial)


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
