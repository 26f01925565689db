"""The negative entropy."""

import math

import numpy as np

from ..functions.arguments import require_interior
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import exp_proximal, log_of, nonzero, omega, x_log_x
from ..functions.slopes import steep_slope
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from .box import Box


class NegativeEntropy(Loss):
    """Σ xᵢ·log xᵢ for x ≥ 0. Its conjugate is Σ exp(yᵢ − 1)."""

    real_only = supercoercive = _legendre = True

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(x)
        return weighted_sum(x_log_x(x), weights) + indicator_value(-x, xp.max(xp.abs(x)), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return step * omega(v / step - (1 + log_of(step, v)))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        with np.errstate(over="ignore"):
            return weighted_sum(self.conjugate_gradient(y), weights)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return exp_proximal(v, log_of(step, v) - 1)

    def gradient(self, x: Array) -> Array:
        require_interior(x > 0, self, "x > 0")
        return 1 + arrays.namespace(x).log(x)

    def conjugate_gradient(self, y: Array) -> Array:
        return arrays.namespace(y).exp(y - 1)

    def domain_closure(self) -> Function:
        return Box(0.0)

    def _slope(self, x: Array, d: Array) -> Value:
        return steep_slope(1 + arrays.namespace(x).log(nonzero(x)), d, x <= 0, x >= math.inf)
