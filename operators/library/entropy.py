"""The negative entropy."""

from typing import Any

import numpy as np

from ..functions.arguments import require_interior
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.numerics import log_of, omega, x_log_x
from ..spaces import arrays
from ..spaces.arrays import Array


class NegativeEntropy(Function):
    """Σ xᵢ·log xᵢ for x ≥ 0. Its conjugate is Σ exp(yᵢ − 1)."""

    separable = real_only = True

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return xp.sum(x_log_x(x)) + indicator_value(-x, xp.max(xp.abs(x)), x)

    def proximal(self, v: Array, step: Any) -> Array:
        return step * omega(v / step - (1 + log_of(step, v)))

    def conjugate(self, y: Array) -> Any:
        with np.errstate(over="ignore"):
            return arrays.namespace(y).sum(self.conjugate_gradient(y))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        xp, offset = arrays.namespace(v), log_of(step, v) - 1
        move = omega(v + offset)
        return xp.where(move > 1, xp.log(xp.maximum(move, 1.0)) - offset, v - move)

    def gradient(self, x: Array) -> Array:
        require_interior(x > 0, self, "x > 0")
        return 1 + arrays.namespace(x).log(x)

    def conjugate_gradient(self, y: Array) -> Array:
        return arrays.namespace(y).exp(y - 1)
