"""Losses made of two straight pieces."""

from typing import Any

from ..core.errors import InputError
from ..functions.arguments import non_negative
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..spaces import arrays
from ..spaces.arrays import Array


class Hinge(Function):
    """Σ max(0, 1 − xᵢ)"""

    separable = real_only = True

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return xp.sum(xp.maximum(1 - x, 0.0))

    def proximal(self, v: Array, step: Any) -> Array:
        xp = arrays.namespace(v)
        return xp.maximum(v, xp.minimum(v + step, 1.0))

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        return xp.sum(y) + indicator_value(xp.maximum(y, -1 - y), 1.0, y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        xp = arrays.namespace(v)
        return xp.minimum(xp.maximum(v - step, -1.0), 0.0)


class Pinball(Function):
    """Σ max(q·xᵢ, (q − 1)·xᵢ), the loss of regression on the quantile q. x is data minus prediction."""

    separable = homogeneous = real_only = True

    def __init__(self, quantile: Any = 0.5) -> None:
        self.quantile = non_negative(quantile, "the quantile of Pinball")
        if self.quantile.is_concrete and self.quantile.host.max() > 1:
            raise InputError("the quantile of Pinball lies between 0 and 1; divide a percentage by 100")

    def _slope(self, v: Array, step: Any) -> Array:
        xp, q = arrays.namespace(v), self.quantile.like(v)
        return xp.minimum(xp.maximum(v, step * (q - 1)), step * q)

    def value(self, x: Array) -> Any:
        xp, q = arrays.namespace(x), self.quantile.like(x)
        return xp.sum(xp.maximum(q * x, (q - 1) * x))

    def proximal(self, v: Array, step: Any) -> Array:
        return v - self._slope(v, step)

    def conjugate(self, y: Array) -> Any:
        return indicator_value(arrays.namespace(y).abs(y - self._slope(y, 1.0)), 1.0, y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return self._slope(v, 1.0)
