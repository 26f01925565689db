"""The Kullback-Leibler divergence, which is the misfit for Poisson counts."""

from typing import Any

from ..functions.arguments import non_negative, require_interior
from ..functions.base import Function
from ..functions.feasibility import indicator_value, infinite_unless
from ..functions.numerics import nonzero, positive_root, tiny
from ..spaces import arrays
from ..spaces.arrays import Array


class KullbackLeibler(Function):
    """Σ xᵢ − bᵢ + bᵢ·log(bᵢ/xᵢ) for x > 0. Where bᵢ = 0 the term is xᵢ, for xᵢ ≥ 0."""

    separable = real_only = True

    def __init__(self, b: Any) -> None:
        self.b = non_negative(b, "the data b of KullbackLeibler")

    def value(self, x: Array) -> Any:
        xp = arrays.namespace(x)
        b = xp.zeros_like(x) + self.b.like(x)
        pole = infinite_unless((x > 0) | (b == 0), x)
        # log1p keeps the digits near the minimum, where the three terms cancel.
        near = xp.abs(x - b) < 0.5 * b
        excess = xp.where(near, x - b, xp.zeros_like(x)) / nonzero(b)
        logarithm = xp.where(near, xp.log1p(excess), xp.log(nonzero(x)) - xp.log(nonzero(b)))
        return pole + xp.sum(x - b - b * logarithm) + indicator_value(-x, xp.max(xp.abs(x)), x)

    def proximal(self, v: Array, step: Any) -> Array:
        return positive_root(v - step, step * self.b.like(v))

    def conjugate(self, y: Array) -> Any:
        xp = arrays.namespace(y)
        b = xp.zeros_like(y) + self.b.like(y)
        pole = infinite_unless((y < 1) | (b == 0), y)
        return pole + indicator_value(y - 1, 1.0, y) - xp.sum(b * xp.log1p(xp.where(y < 1, -y, xp.zeros_like(y))))

    def conjugate_proximal(self, v: Array, step: Any) -> Array:
        """The lesser root of y² − (1 + v)y + v − step·b, kept clear of the pole at 1."""
        xp, pull = arrays.namespace(v), step * self.b.like(v)
        far = 0.5 * (xp.where(v > -1, 1 + v, -1 - v) + xp.sqrt((1 - v) * (1 - v) + (4 * pull + tiny(v))))
        return xp.minimum(xp.where(v > -1, (v - pull) / far, -far), 1 - 2 * arrays.epsilon(v))

    def gradient(self, x: Array) -> Array:
        b = self.b.like(x)
        require_interior((x > 0) | ((x == 0) & (x == b)), self, "x > 0")
        return 1 - b / nonzero(x)
