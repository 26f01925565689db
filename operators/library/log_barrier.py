"""The logarithmic barrier."""

from typing import Any

from ..functions.arguments import require_interior
from ..functions.base import Function
from ..functions.feasibility import infinite_unless
from ..functions.numerics import nonzero, positive_root
from ..spaces import arrays
from ..spaces.arrays import Array


class LogBarrier(Function):
    """−Σ log xᵢ for x > 0."""

    separable = real_only = True

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return infinite_unless(x > 0, x) - xp.sum(xp.log(nonzero(x)))

    def proximal(self, v: Array, step: Any) -> Array:
        return positive_root(v, step)

    def conjugate(self, y: Array) -> Any:
        return self.value(-y) - arrays.size(y)

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return -positive_root(-v, step)

    def gradient(self, x: Array) -> Array:
        require_interior(x > 0, self, "x > 0")
        return -1 / x
