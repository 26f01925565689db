"""Testing another library's prox where it is used: against itself, and against its own value."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..spaces import arrays
from ..spaces.arrays import inner, norm

_REACHES = (0.3, 1e-2)  # of the rival points, as shares of the size of the point
_VALUE_NOISE = 1e-6  # a nuclear norm that is computed from XᵀX has half of the digits
_ROUNDING = 1e-13  # of v − p, as a share of v

Prox = Callable[[np.ndarray, float], np.ndarray]


def prox_error(prox: Prox, value: Callable[[np.ndarray], float], v: np.ndarray, step: float) -> float:
    """How far `prox` is near `v`, relative to its size, from being the prox of the convex function `value`.

    For p = prox(v, step), g = (v − p)/step must be a subgradient at p. So p is also the prox of p + sg with the
    step s, the pairs (p, g) are monotone, and no value lies below the plane of g. `value` gives NaN if it cannot say.
    """
    noise = np.asarray(arrays.random(v.shape, arrays.is_complex(v)))
    size = norm(v) + norm(prox(v, step)) or norm(noise)
    points = [v, *(v + reach * size / norm(noise) * noise for reach in _REACHES)]
    pairs = [(p := prox(point, step), point - p) for point in points]
    if not all(arrays.all_finite(p) for p, _ in pairs):
        return math.inf
    errors = [norm(prox(p + share * pull, share * step) - p) / size for p, pull in pairs[:2] for share in (0.25, 3.0)]
    for (p, pull), (q, other) in itertools.combinations(pairs, 2):
        errors.append(-inner(p - q, pull - other) / (norm(p + pull - q - other) * size))
    return max(*errors, *(_shortfall(value, p, pull, step, size, [q for q, _ in pairs]) for p, pull in pairs[:2]))


def _shortfall(
    value: Callable[[np.ndarray], float],
    p: np.ndarray,
    pull: np.ndarray,
    step: float,
    size: float,
    others: list[np.ndarray],
) -> float:
    """By what share of ‖g‖ the value falls faster than the subgradient g allows, towards some rival of p."""
    slope = pull / step
    ways = [sign * size / norm(way) * way for way in (slope, p) if norm(way) for sign in (1, -1)]
    rivals = [*others, *(p + reach * way for way in ways for reach in _REACHES)]
    level, values = value(p), [value(z) for z in rivals]
    # An indicator forgives points just outside, and some classes return a constant in place of a value.
    if not math.isfinite(level) or all(other == level or not math.isfinite(other) for other in values):
        return 0.0
    forgiven = _VALUE_NOISE * (abs(level) + norm(slope) * size) + _ROUNDING * size**2 / step
    gaps = [(level + inner(slope, z - p) - other - forgiven, z) for z, other in zip(rivals, values, strict=True)]
    return max((gap / (norm(slope) * norm(z - p) + gap) for gap, z in gaps if gap > 0), default=0.0)
