"""The ℓ∞ norm, its ball, and the ℓ1 ball that is dual to it."""

from ..functions.arguments import non_negative, one_number
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm, clipped
from ..functions.numerics import nonzero
from ..functions.slices import Axis, Sliced, Slices
from ..functions.slopes import edge_slope, infinite_if, leaving_disc, modulus_slopes
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike
from .simplex import onto_simplex, water_level


def onto_l1_ball(v: Array, radius: Value, slices: Slices) -> Array:
    moduli = slices.xp.abs(v)
    return slices.xp.where(slices.sum(moduli) <= radius, v, v / nonzero(moduli) * onto_simplex(moduli, radius, slices))


def peaks_cut(v: Array, amount: Value, slices: Slices) -> Array:
    """The prox of amount·‖·‖∞: the largest moduli come down to one level, and lose `amount` in all."""
    return clipped(v, slices.xp.maximum(water_level(slices.xp.abs(v), amount, slices), 0.0))


def _peak_slope(x: Array, d: Array, slices: Slices) -> Value:
    return slices.total(slices.max_slopes(slices.xp.abs(x), modulus_slopes(x, d)))


def _l1_ball_slope(x: Array, d: Array, radius: Value, slices: Slices) -> Value:
    size, speed = slices.sum(slices.xp.abs(x)), slices.sum(slices.xp.abs(d))
    return edge_slope(radius - size, slices.sum(modulus_slopes(x, d)), size, speed, x)


class Linf(Sliced, Norm):
    """maxᵢ |xᵢ|, over all entries, or in each slice along `axis` and summed."""

    piecewise_quadratic = True

    def value(self, x: Array) -> Value:
        slices = self._slices(x)
        return slices.total(slices.max(slices.xp.abs(x)))

    def proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        return peaks_cut(v, slices.step(step), slices)

    def project_dual(self, v: Array, radius: Step) -> Array:
        slices = self._slices(v)
        return onto_l1_ball(v, slices.step(radius), slices)

    def conjugate(self, y: Array) -> Value:
        slices = self._slices(y)
        return indicator_value(slices.sum(slices.xp.abs(y)) - 1, 1.0, y)

    def _slope(self, x: Array, d: Array) -> Value:
        return _peak_slope(x, d, self._slices(x))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return _l1_ball_slope(y, d, 1.0, self._slices(y))


class L1Ball(Sliced):
    """The indicator of Σ|xᵢ| ≤ radius, over all entries or in each slice along `axis`."""

    indicator = supercoercive = piecewise_quadratic = True

    def __init__(self, radius: ArrayLike = 1, axis: Axis = None) -> None:
        super().__init__(axis)
        self.radius = one_number(non_negative(radius, "the radius of L1Ball"))

    def value(self, x: Array) -> Value:
        slices, radius = self._slices(x), self.radius.like(x)
        return indicator_value(slices.sum(slices.xp.abs(x)) - radius, radius, x)

    def proximal(self, v: Array, step: Step) -> Array:
        return onto_l1_ball(v, self.radius.like(v), self._slices(v))

    def conjugate(self, y: Array) -> Value:
        slices = self._slices(y)
        return self.radius.like(y) * slices.total(slices.max(slices.xp.abs(y)))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        return peaks_cut(v, slices.step(step) * self.radius.like(v), slices)

    def _slope(self, x: Array, d: Array) -> Value:
        return _l1_ball_slope(x, d, self.radius.like(x), self._slices(x))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self.radius.like(y) * _peak_slope(y, d, self._slices(y))


class LinfBall(Function):
    """The indicator of |xᵢ| ≤ radius. The radius may be an array."""

    separable = indicator = supercoercive = piecewise_quadratic = True

    def __init__(self, radius: ArrayLike | Data = 1) -> None:
        self.radius = non_negative(radius, "the radius of LinfBall")

    def value(self, x: Array) -> Value:
        radius = self.radius.like(x)
        return indicator_value(arrays.namespace(x).abs(x) - radius, radius, x)

    def proximal(self, v: Array, step: Step) -> Array:
        return clipped(v, self.radius.like(v))

    def conjugate(self, y: Array) -> Value:
        xp = arrays.namespace(y)
        return xp.sum(self.radius.like(y) * xp.abs(y))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return v - clipped(v, step * self.radius.like(v))

    def _slope(self, x: Array, d: Array) -> Value:
        return infinite_if(leaving_disc(x, d, self.radius.like(x)))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return arrays.namespace(y).sum(self.radius.like(y) * modulus_slopes(y, d))
