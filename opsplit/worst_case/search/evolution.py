"""Minimising a function with creases, by the (1+1) evolution strategy of Igel, Suttorp and Hansen.

It only asks whether a point is better than the best so far. For a proven rate that is one solve, where the rate itself
takes a bisection.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

# The value at a point, or `None` if it is not below the given one.
Improvement = Callable[[np.ndarray, float], float | None]

# Moves are lengthened while more than this share of them succeeds, and shortened otherwise.
_SUCCESS = 0.2


def minimised(
    improve: Improvement, point: np.ndarray, value: float, trials: int, least_move: float
) -> tuple[np.ndarray, float]:
    draw, n = np.random.default_rng(0), len(point)
    covariance, path, length = np.eye(n), np.zeros(n), 0.2
    memory, learning = 2 / (n + 2), 2 / (n * n + 6)
    retreat: np.ndarray | None = None
    for _ in range(trials):
        move = retreat if retreat is not None else np.linalg.cholesky(covariance) @ draw.standard_normal(n)
        better = improve(point + length * move, value)
        # Where a fresh move has failed, its opposite is a good guess.
        retreat = -move if better is None and retreat is None else None
        if better is not None:
            point, value = point + length * move, better
            path = (1 - memory) * path + math.sqrt(memory * (2 - memory)) * move
            covariance = (1 - learning) * covariance + learning * np.outer(path, path)
        length *= math.exp(((better is not None) - _SUCCESS) / ((1 + n / 2) * (1 - _SUCCESS)))
        if length * math.sqrt(covariance.trace()) < least_move:
            break
    return point, value
