"""Bounds on each entry."""

import math

import numpy as np

from ..core.errors import InputError
from ..core.shapes import unify
from ..functions.base import Function
from ..functions.feasibility import Value, feasibility_tolerance, indicator_value
from ..functions.flat import Zero
from ..functions.slopes import edge_slope, infinite_if, leaving_interval
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike


class Box(Function):
    """The indicator of lower ≤ x ≤ upper. Bounds may be arrays, and infinite."""

    separable = indicator = real_only = piecewise_quadratic = True

    def __init__(self, lower: ArrayLike | None = -math.inf, upper: ArrayLike | None = math.inf) -> None:
        self.lower = Data(-math.inf if lower is None else lower, "the lower bound of Box", infinite=True, real=True)
        self.upper = Data(math.inf if upper is None else upper, "the upper bound of Box", infinite=True, real=True)
        self.shape = unify(self.lower.shape, self.upper.shape, "the shapes of the bounds of Box")
        if self.lower.is_concrete and self.upper.is_concrete:
            low, high = self.lower.host.ravel(), self.upper.host.ravel()
            if ((low > high) | (low == math.inf) | (high == -math.inf)).any():
                raise InputError("Box is empty: some lower bound exceeds its upper bound")

    def value(self, x: Array) -> Value:
        xp = arrays.namespace(x)
        return indicator_value(xp.abs(x - self.proximal(x, 1.0)), xp.abs(x), x)

    def proximal(self, v: Array, step: Step) -> Array:
        xp = arrays.namespace(v)
        return xp.minimum(xp.maximum(v, self.lower.like(v)), self.upper.like(v))

    def conjugate(self, y: Array) -> Value:
        xp = arrays.namespace(y)
        low, high = (xp.zeros_like(y) + bound.like(y) for bound in (self.lower, self.upper))
        noise = feasibility_tolerance(y) * xp.max(xp.abs(y))
        corner = xp.where(y > 0, high, low)
        return xp.sum(y * xp.where(xp.isfinite(corner) | (xp.abs(y) > noise), corner, xp.zeros_like(y)))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        xp = arrays.namespace(v)
        return v - xp.minimum(xp.maximum(v, step * self.lower.like(v)), step * self.upper.like(v))

    def conjugate_domain_closure(self) -> Function:
        """An entry of y may point only to a bound that is finite."""
        has_low, has_high = np.isfinite(self.lower.host), np.isfinite(self.upper.host)
        if np.all(has_low) and np.all(has_high):
            return Zero()
        cone = dual_box(np.where(has_low, -math.inf, 0.0), np.where(has_high, math.inf, 0.0))
        cone.homogeneous = True
        return cone

    def _intersection(self, other: Function) -> Function | None:
        if not isinstance(other, Box) or other.is_dual != self.is_dual:
            return None
        shape = unify(self.shape, other.shape)
        low, other_low, high, other_high = (
            end.host if end.shape is None else end.host.reshape(shape)
            for end in (self.lower, other.lower, self.upper, other.upper)
        )
        low, high = np.maximum(low, other_low), np.minimum(high, other_high)
        return None if np.any(low > high) else derived_box(low, high, is_dual=self.is_dual)

    def _recentred(self, origin: Array) -> Function:
        return self._less(origin, "lower", "upper")

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        low, high = origin + self.lower.like(origin), origin + self.upper.like(origin)
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        return np.select([has_low & has_high, has_low, has_high], [np.clip(origin, low, high), low, high], math.nan)

    def _slope(self, x: Array, d: Array) -> Value:
        return infinite_if(leaving_interval(x, d, self.lower.like(x), self.upper.like(x)))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        xp = arrays.namespace(y)
        low, high = (xp.zeros_like(y) + bound.like(y) for bound in (self.lower, self.upper))
        exposed = xp.where(y > 0, high, low)
        corner = xp.where((y != 0) & xp.isfinite(exposed), exposed, xp.where(d > 0, high, low))
        return xp.sum(d * xp.where(d != 0, corner, xp.zeros_like(d)))


def derived_box(lower: ArrayLike, upper: ArrayLike, *, is_dual: bool = False) -> Box:
    """A box that the library made, which follows the array library of its argument."""
    box = Box(lower, upper)
    box.lower.weak = box.upper.weak = True
    box.is_dual = is_dual
    return box


def dual_box(lower: ArrayLike, upper: ArrayLike) -> Box:
    """A box as the domain of the conjugate of a real function, which leaves the imaginary part free."""
    return derived_box(lower, upper, is_dual=True)


class Point(Function):
    """The indicator of x = b."""

    separable = indicator = supercoercive = piecewise_quadratic = True

    def __init__(self, b: ArrayLike) -> None:
        self.b = Data(b, "the point b")

    def value(self, x: Array) -> Value:
        xp = arrays.namespace(x)
        return indicator_value(xp.abs(x - self.b.like(x)), xp.max(xp.abs(x)), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return 0.0 * v + self.b.like(v)

    def conjugate(self, y: Array) -> Value:
        return arrays.dot(self.proximal(y, 1.0), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return v - step * self.b.like(v)

    def conjugate_gradient(self, y: Array) -> Array:
        return self.proximal(y, 1.0)

    def _recentred(self, origin: Array) -> Function:
        return self._less(origin, "b")

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return origin + self.b.like(origin)

    def _slope(self, x: Array, d: Array) -> Value:
        xp = arrays.namespace(x)
        return edge_slope(0.0, xp.abs(d), xp.abs(x), 0.0, x)
