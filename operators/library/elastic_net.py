"""The elastic net."""

from typing import Any

from ..core.shapes import unify
from ..functions.arguments import non_negative, positive
from ..functions.base import Function
from ..functions.norm import clipped
from ..spaces import arrays
from ..spaces.arrays import Array


class ElasticNet(Function):
    """Σ l1·|xᵢ| + l2·|xᵢ|²/2. Both weights may be arrays."""

    separable = True

    def __init__(self, l1: Any = 1, l2: Any = 1) -> None:
        self.l1 = non_negative(l1, "the weight l1 of ElasticNet")
        self.l2 = positive(l2, "the weight l2 of ElasticNet", "for no quadratic part use L1")
        self.shape = unify(self.l1.shape, self.l2.shape, "the shapes of the weights of ElasticNet")
        self.convexity = self.l2.lowest() if self.l2.is_concrete else 0.0

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return xp.sum(self.l1.like(x) * xp.abs(x) + 0.5 * self.l2.like(x) * arrays.squared(x))

    def proximal(self, v: Array, step: Any) -> Array:
        return (v - clipped(v, step * self.l1.like(v))) / (1 + step * self.l2.like(v))

    def conjugate(self, y: Array) -> Any:
        return 0.5 * arrays.namespace(y).sum(self.l2.like(y) * arrays.squared(self.conjugate_gradient(y)))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        inner, l2 = clipped(v, self.l1.like(v)), self.l2.like(v)
        return inner + (v - inner) * (l2 / (l2 + step))

    def conjugate_gradient(self, y: Array) -> Array:
        return (y - clipped(y, self.l1.like(y))) / self.l2.like(y)
