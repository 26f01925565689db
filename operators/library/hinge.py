"""Losses made of two straight pieces."""

from ..core.errors import InputError
from ..functions.arguments import non_negative
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.slopes import infinite_if, is_tied, leaving_interval
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .box import dual_box


class Hinge(Loss):
    """Σ max(0, 1 − xᵢ)"""

    real_only = full_domain = piecewise_quadratic = True

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(x)
        return weighted_sum(xp.maximum(1 - x, 0.0), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        xp = arrays.namespace(v)
        return xp.maximum(v, xp.minimum(v + step, 1.0))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(y)
        return weighted_sum(y, weights) + indicator_value(xp.maximum(y, -1 - y), 1.0, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        xp = arrays.namespace(v)
        return xp.minimum(xp.maximum(v - step, -1.0), 0.0)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(-1.0, 0.0)

    def _slope(self, x: Array, d: Array) -> Value:
        xp = arrays.namespace(x)
        return xp.sum(xp.where(is_tied(x, 1.0), xp.maximum(-d, 0.0), xp.where(x < 1, -d, xp.zeros_like(d))))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return arrays.namespace(y).sum(d) + infinite_if(leaving_interval(y, d, -1.0, 0.0))


class Pinball(Loss):
    """Σ max(q·xᵢ, (q − 1)·xᵢ), the loss of regression on the quantile q. x is data minus prediction."""

    homogeneous = real_only = full_domain = piecewise_quadratic = True

    def __init__(self, quantile: ArrayLike = 0.5, *, weights: ArrayLike | None = None) -> None:
        super().__init__(weights=weights)
        self.quantile = non_negative(quantile, "the quantile of Pinball")
        if not arrays.size(self.quantile.array):
            raise InputError("the quantile of Pinball is empty; give a number, or one for each entry")
        if self.quantile.is_concrete and self.quantile.host.max() > 1:
            raise InputError("the quantile of Pinball lies between 0 and 1; divide a percentage by 100")

    def _clipped(self, v: Array, step: Step) -> Array:
        xp, q = arrays.namespace(v), self.quantile.like(v)
        return xp.minimum(xp.maximum(v, step * (q - 1)), step * q)

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp, q = arrays.namespace(x), self.quantile.like(x)
        return weighted_sum(xp.maximum(q * x, (q - 1) * x), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        return v - self._clipped(v, step)

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        return indicator_value(arrays.namespace(y).abs(y - self._clipped(y, 1.0)), 1.0, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._clipped(v, 1.0)

    def _slope(self, x: Array, d: Array) -> Value:
        xp, q = arrays.namespace(x), self.quantile.like(x)
        return xp.sum(xp.where(xp.where(x == 0, d, x) > 0, q * d, (q - 1) * d))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        q = self.quantile.like(y)
        return infinite_if(leaving_interval(y, d, q - 1, q))
