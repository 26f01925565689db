"""Bounds on each entry."""

import math
from typing import Any

from ..core.errors import InputError
from ..core.shapes import unify
from ..functions.base import Function
from ..functions.feasibility import feasibility_tolerance, indicator_value
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data


class Box(Function):
    """The indicator of lower ≤ x ≤ upper. Bounds may be arrays, and infinite."""

    separable = indicator = real_only = True

    def __init__(self, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        self.lower = Data(-math.inf if lower is None else lower, "the lower bound of Box", infinite=True, real=True)
        self.upper = Data(math.inf if upper is None else upper, "the upper bound of Box", infinite=True, real=True)
        self.shape = unify(self.lower.shape, self.upper.shape, "the shapes of the bounds of Box")
        if self.lower.is_concrete and self.upper.is_concrete:
            low, high = self.lower.host.ravel(), self.upper.host.ravel()
            if ((low > high) | (low == math.inf) | (high == -math.inf)).any():
                raise InputError("Box is empty: some lower bound exceeds its upper bound")

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return indicator_value(xp.abs(x - self.proximal(x, 1.0)), xp.abs(x), x)

    def proximal(self, v: Array, step: Any) -> Array:
        xp = arrays.namespace(v)
        return xp.minimum(xp.maximum(v, self.lower.like(v)), self.upper.like(v))

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        low, high = (xp.zeros_like(y) + bound.like(y) for bound in (self.lower, self.upper))
        noise = feasibility_tolerance(y) * xp.max(xp.abs(y))
        corner = xp.where(y > 0, high, low)
        return xp.sum(y * xp.where(xp.isfinite(corner) | (xp.abs(y) > noise), corner, xp.zeros_like(y)))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        xp = arrays.namespace(v)
        return v - xp.minimum(xp.maximum(v, step * self.lower.like(v)), step * self.upper.like(v))


class Point(Function):
    """The indicator of x = b."""

    separable = indicator = True

    def __init__(self, b: Any) -> None:
        self.b = Data(b, "the point b")

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return indicator_value(xp.abs(x - self.b.like(x)), xp.max(xp.abs(x)), x)

    def proximal(self, v: Array, step: Any) -> Array:
        return 0.0 * v + self.b.like(v)

    def conjugate(self, y: Array) -> Any:
        return arrays.dot(self.proximal(y, 1.0), y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return v - step * self.b.like(v)
