"""Huber's loss."""

from ..functions.arguments import positive
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import clipped
from ..functions.slopes import infinite_if, leaving_disc
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .linf import LinfBall


class Huber(Loss):
    """Σ h(|xᵢ|), where h(s) is s²/2 up to delta and delta·(s − delta/2) beyond."""

    piecewise_quadratic = True
    lipschitz = 1.0

    def __init__(self, delta: ArrayLike = 1, *, weights: ArrayLike | None = None) -> None:
        super().__init__(weights=weights)
        self.delta = positive(delta, "the delta of Huber", "for no quadratic part use L1")

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(x)
        moduli = xp.abs(x)
        inner = xp.minimum(moduli, self.delta.like(x))
        return weighted_sum(inner * (moduli - 0.5 * inner), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        xp, delta, inner = arrays.namespace(v), self.delta.like(v), v / (1 + step)
        return xp.where(xp.abs(inner) <= delta, inner, v - step * clipped(inner, delta))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        delta = self.delta.like(y)
        return 0.5 * weighted_sum(arrays.squared(y), weights) + indicator_value(abs(y) - delta, delta, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return clipped(v / (1 + step), self.delta.like(v))

    def gradient(self, x: Array) -> Array:
        return clipped(x, self.delta.like(x))

    def conjugate_domain_closure(self) -> Function:
        return LinfBall(self.delta)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return arrays.dot(y, d) + infinite_if(leaving_disc(y, d, self.delta.like(y)))
