"""The sum of exponentials."""

import math

import numpy as np

from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import exp_proximal, log_of, nonzero, omega, x_log_x
from ..functions.slopes import steep_slope
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from .box import dual_box


class Exp(Loss):
    """Σ exp(xᵢ). Its conjugate is Σ yᵢ·log yᵢ − yᵢ for y ≥ 0."""

    real_only = full_domain = _legendre = True

    def value(self, x: Array, weights: Value | None = None) -> Value:
        with np.errstate(over="ignore"):
            return weighted_sum(self.gradient(x), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        return exp_proximal(v, log_of(step, v))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(y)
        return weighted_sum(x_log_x(y) - y, weights) + indicator_value(-y, xp.max(xp.abs(y)), y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return step * omega(v / step - log_of(step, v))

    def gradient(self, x: Array) -> Array:
        return arrays.namespace(x).exp(x)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(0.0, math.inf)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return steep_slope(arrays.namespace(y).log(nonzero(y)), d, y <= 0, y >= math.inf)
