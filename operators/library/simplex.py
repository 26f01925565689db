"""The simplex and its support function, the maximum."""

from typing import Any

import numpy as np

from ..functions.arguments import one_number, positive
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.numerics import flattened, nonzero, running_sum
from ..functions.steps import single_step
from ..spaces import arrays
from ..spaces.arrays import Array


def _lowered(v: Array, total: Any) -> tuple[Any, Array, Any]:
    """max v, w = v − max v, and the θ with Σ max(w − θ, 0) = total.

    Measuring from the top keeps θ at the size of the total, however large v is.
    """
    xp = arrays.namespace(v)
    top = xp.max(v)
    w = xp.maximum(v - top, -2 * total)
    descending = -xp.sort(-flattened(w))
    counts = arrays.convert(np.arange(1.0, arrays.size(v) + 1), v)
    level = xp.max((running_sum(descending) - total) / counts)
    # A Newton step removes the rounding that a long running sum gathers.
    active = xp.sum(xp.where(w >= level, xp.ones_like(w), xp.zeros_like(w)))
    return top, w, level + (xp.sum(xp.maximum(w - level, 0.0)) - total) / nonzero(active)


def onto_simplex(v: Array, total: Any) -> Array:
    """The projection onto x ≥ 0, Σx = total."""
    xp = arrays.namespace(v)
    _, w, level = _lowered(v, total)
    x = xp.maximum(w - level, 0.0)
    return x * (total / nonzero(xp.sum(x)))


def water_level(v: Array, total: Any) -> Any:
    """The θ with Σ max(v − θ, 0) = total."""
    top, _, level = _lowered(v, total)
    return top + level


def _simplex_value(x: Array, total: Any) -> Any:
    xp = arrays.namespace(x)
    return indicator_value(-x, total, x) + indicator_value(abs(xp.sum(x) - total), total, x)


class Simplex(Function):
    """The indicator of x ≥ 0, Σx = total, over all entries."""

    indicator = real_only = True

    def __init__(self, total: Any = 1) -> None:
        self.total = one_number(positive(total, "the total of Simplex", "for the origin alone use Point(0)"))

    def value(self, x: Array) -> Any:
        return _simplex_value(x, self.total.like(x))

    def proximal(self, v: Array, step: Any) -> Array:
        return onto_simplex(v, self.total.like(v))

    def conjugate(self, y: Array) -> Any:
        return self.total.like(y) * arrays.namespace(y).max(y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return arrays.namespace(v).minimum(v, water_level(v, single_step(step) * self.total.like(v)))


class Max(Function):
    """maxᵢ xᵢ, over all entries."""

    homogeneous = real_only = True

    def value(self, x: Array) -> Any:
        return arrays.namespace(x).max(x)

    def proximal(self, v: Array, step: Any) -> Array:
        return arrays.namespace(v).minimum(v, water_level(v, single_step(step)))

    def conjugate(self, y: Array) -> Any:
        return _simplex_value(y, 1.0)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return onto_simplex(v, 1.0)
