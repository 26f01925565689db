"""The logarithmic barrier."""

import math

from ..functions.arguments import require_interior
from ..functions.base import Function
from ..functions.feasibility import Value, infinite_unless
from ..functions.numerics import nonzero, positive_root
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from .box import Box, dual_box


class LogBarrier(Loss):
    """−Σ log xᵢ for x > 0."""

    real_only = _legendre = True

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(x)
        return infinite_unless(x > 0, x) - weighted_sum(xp.log(nonzero(x)), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        return positive_root(v, step)

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        return self.value(-y, weights) - (arrays.size(y) if weights is None else weighted_sum(0.0 * y + 1, weights))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return -positive_root(-v, step)

    def gradient(self, x: Array) -> Array:
        require_interior(x > 0, self, "x > 0")
        return -1 / x

    def conjugate_gradient(self, y: Array) -> Array:
        require_interior(y < 0, self.conj, "y < 0")
        return -1 / y

    def domain_closure(self) -> Function:
        return Box(0.0)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(-math.inf, 0.0)
