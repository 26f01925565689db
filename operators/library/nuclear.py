"""The nuclear norm and its ball. Matrices lie along the last two axes."""

import math

from ..functions.arguments import non_negative, one_number
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm
from ..functions.slices import Slices
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .linf import onto_l1_ball, peaks_cut
from .singular_values import matrix_ball_slope, nuclear_slopes, singular_values, spectral_slopes, with_singular_values


class Nuclear(Norm):
    """Σ σᵢ(X), the sum of the singular values."""

    _reads_axes = True

    def value(self, x: Array) -> Value:
        return arrays.namespace(x).sum(singular_values(x, self))

    def proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(
            v, lambda values: arrays.namespace(v).maximum(values - single_step(step), 0.0), self
        )

    def project_dual(self, v: Array, radius: Step) -> Array:
        return with_singular_values(v, lambda values: arrays.namespace(v).minimum(values, single_step(radius)), self)

    def conjugate(self, y: Array) -> Value:
        values = singular_values(y, self)
        return indicator_value(values - 1, math.sqrt(values.shape[-1]), y)

    def _slope(self, x: Array, d: Array) -> Value:
        return arrays.namespace(x).sum(nuclear_slopes(x, d, self))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        tops = singular_values(y, self)[..., 0]
        return matrix_ball_slope(1 - tops, spectral_slopes(y, d, self), tops, d)


class NuclearBall(Function):
    """The indicator of Σ σᵢ(X) ≤ radius. A stack of matrices shares the one radius."""

    indicator = supercoercive = _reads_axes = True

    def __init__(self, radius: ArrayLike = 1) -> None:
        self.radius = one_number(non_negative(radius, "the radius of NuclearBall"))

    def value(self, x: Array) -> Value:
        values, radius = singular_values(x, self), self.radius.like(x)
        return indicator_value(arrays.namespace(x).sum(values) - radius, math.sqrt(values.shape[-1]) * radius, x)

    def proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(v, lambda values: onto_l1_ball(values, self.radius.like(v), Slices(values)), self)

    def conjugate(self, y: Array) -> Value:
        return self.radius.like(y) * arrays.namespace(y).max(singular_values(y, self))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return with_singular_values(
            v, lambda values: peaks_cut(values, single_step(step) * self.radius.like(v), Slices(values)), self
        )

    def _slope(self, x: Array, d: Array) -> Value:
        xp = arrays.namespace(x)
        size = xp.sum(singular_values(x, self))
        return matrix_ball_slope(self.radius.like(x) - size, xp.sum(nuclear_slopes(x, d, self)), size, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        tops = singular_values(y, self)[..., 0]
        return self.radius.like(y) * Slices(tops).max_slopes(tops, spectral_slopes(y, d, self))
