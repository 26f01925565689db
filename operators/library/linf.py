"""The ℓ∞ norm, its ball, and the ℓ1 ball that is dual to it."""

from typing import Any

from ..functions.arguments import non_negative, one_number
from ..functions.base import Function
from ..functions.feasibility import indicator_value
from ..functions.norm import Norm, clipped
from ..functions.numerics import nonzero
from ..functions.steps import single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from .simplex import onto_simplex, water_level


def onto_l1_ball(v: Array, radius: Any) -> Array:
    xp = arrays.namespace(v)
    moduli = xp.abs(v)
    return xp.where(xp.sum(moduli) <= radius, v, v / nonzero(moduli) * onto_simplex(moduli, radius))


def peaks_cut(v: Array, amount: Any) -> Array:
    """The prox of amount·‖·‖∞: the largest moduli come down to one level, and lose `amount` in all."""
    xp = arrays.namespace(v)
    return clipped(v, xp.maximum(water_level(xp.abs(v), amount), 0.0))


class Linf(Norm):
    """maxᵢ |xᵢ|"""

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        return xp.max(xp.abs(x))

    def proximal(self, v: Array, step: Any) -> Array:
        return peaks_cut(v, single_step(step))

    def project_dual(self, v: Array, radius: Any) -> Array:
        return onto_l1_ball(v, single_step(radius))

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        return indicator_value(xp.sum(xp.abs(y)) - 1, 1.0, y)


class L1Ball(Function):
    """The indicator of Σ|xᵢ| ≤ radius."""

    indicator = True

    def __init__(self, radius: Any = 1) -> None:
        self.radius = one_number(non_negative(radius, "the radius of L1Ball"))

    def value(self, x: Array) -> Any:
        xp, radius = arrays.namespace(x), self.radius.like(x)
        return indicator_value(xp.sum(xp.abs(x)) - radius, radius, x)

    def proximal(self, v: Array, step: Any) -> Array:
        return onto_l1_ball(v, self.radius.like(v))

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        return self.radius.like(y) * xp.max(xp.abs(y))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return peaks_cut(v, single_step(step) * self.radius.like(v))


class LinfBall(Function):
    """The indicator of |xᵢ| ≤ radius. The radius may be an array."""

    separable = indicator = True

    def __init__(self, radius: Any = 1) -> None:
        self.radius = non_negative(radius, "the radius of LinfBall")

    def value(self, x: Array) -> Any:
        radius = self.radius.like(x)
        return indicator_value(arrays.namespace(x).abs(x) - radius, radius, x)

    def proximal(self, v: Array, step: Any) -> Array:
        return clipped(v, self.radius.like(v))

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        return xp.sum(self.radius.like(y) * xp.abs(y))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        return v - clipped(v, step * self.radius.like(v))
