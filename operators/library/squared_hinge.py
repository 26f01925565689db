"""The squared hinge loss."""

import math

from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.slopes import infinite_if, leaving_interval
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from .box import dual_box


class SquaredHinge(Loss):
    """Σ max(0, 1 − xᵢ)². Its conjugate is Σ yᵢ + yᵢ²/4 for y ≤ 0."""

    real_only = piecewise_quadratic = True
    lipschitz = 2.0

    def value(self, x: Array, weights: Value | None = None) -> Value:
        return weighted_sum(arrays.squared(arrays.namespace(x).maximum(1 - x, 0.0)), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        return arrays.namespace(v).maximum(v, (v + 2 * step) / (1 + 2 * step))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(y)
        return weighted_sum(y * (1 + 0.25 * y), weights) + indicator_value(y, xp.max(xp.abs(y)), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return arrays.namespace(v).minimum((v - step) / (1 + 0.5 * step), 0.0)

    def gradient(self, x: Array) -> Array:
        return 2 * arrays.namespace(x).minimum(x - 1, 0.0)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(-math.inf, 0.0)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return arrays.dot(1 + 0.5 * y, d) + infinite_if(leaving_interval(y, d, -math.inf, 0.0))
