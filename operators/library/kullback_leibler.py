"""The Kullback-Leibler divergence, which is the misfit for Poisson counts."""

import math

from ..functions.arguments import non_negative, require_interior
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value, infinite_unless
from ..functions.numerics import nonzero, positive_root, tiny
from ..functions.slopes import any_of, infinite_if, leaving_interval
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .box import Box, dual_box


class KullbackLeibler(Loss):
    """Σ xᵢ − bᵢ + bᵢ·log(bᵢ/xᵢ) for x > 0. Where bᵢ = 0 the term is xᵢ, for xᵢ ≥ 0."""

    real_only = True

    def __init__(self, b: ArrayLike, *, weights: ArrayLike | None = None) -> None:
        super().__init__(weights=weights)
        self.b = non_negative(b, "the data b of KullbackLeibler")

    def value(self, x: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(x)
        b = xp.zeros_like(x) + self.b.like(x)
        pole = infinite_unless((x > 0) | (b == 0), x)
        # log1p keeps the digits near the minimum, where the three terms cancel.
        near = xp.abs(x - b) < 0.5 * b
        excess = xp.where(near, x - b, xp.zeros_like(x)) / nonzero(b)
        logarithm = xp.where(near, xp.log1p(excess), xp.log(nonzero(x)) - xp.log(nonzero(b)))
        return pole + weighted_sum(x - b - b * logarithm, weights) + indicator_value(-x, xp.max(xp.abs(x)), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return positive_root(v - step, step * self.b.like(v))

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(y)
        b = xp.zeros_like(y) + self.b.like(y)
        pole = infinite_unless((y < 1) | (b == 0), y)
        entries = b * xp.log1p(xp.where(y < 1, -y, xp.zeros_like(y)))
        return pole + indicator_value(y - 1, 1.0, y) - weighted_sum(entries, weights)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        """The lesser root of y² − (1 + v)y + v − step·b, kept clear of the pole at 1."""
        xp, pull = arrays.namespace(v), step * self.b.like(v)
        far = 0.5 * (xp.where(v > -1, 1 + v, -1 - v) + xp.sqrt((1 - v) * (1 - v) + (4 * pull + tiny(v))))
        return xp.minimum(xp.where(v > -1, (v - pull) / far, -far), 1 - 2 * arrays.epsilon(v))

    def gradient(self, x: Array) -> Array:
        b = self.b.like(x)
        require_interior((x > 0) | ((x == 0) & (x == b)), self, "x > 0")
        return 1 - b / nonzero(x)

    def domain_closure(self) -> Function:
        return Box(0.0)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(-math.inf, 1.0)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.dot(1 - self.b.like(x) / nonzero(x), d) + infinite_if(leaving_interval(x, d, 0.0, math.inf))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        b = arrays.namespace(y).zeros_like(y) + self.b.like(y)
        return arrays.dot(b / nonzero(1 - y), d) + infinite_if((b == 0) & leaving_interval(y, d, -math.inf, 1.0))

    def _bends(self, d: Array) -> bool:
        return any_of((d != 0) & (arrays.namespace(d).zeros_like(d) + self.b.like(d) > 0))

    _conjugate_bends = _bends
