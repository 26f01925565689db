"""The simplex and its support function, the maximum."""

from ..functions.arguments import one_number, positive
from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import nonzero, running_sum
from ..functions.slices import Axis, Sliced, Slices, plane_slope
from ..functions.slopes import edge_slope
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .box import Box
from .capped_simplex import CappedSimplex


def _lowered(v: Array, total: Value, slices: Slices) -> tuple[Array, Array, Array]:
    """In each slice: max v, w = v − max v, and the θ with Σ max(w − θ, 0) = total.

    Measuring from the top keeps θ at the size of the total, however large v is.
    """
    xp, axis = arrays.namespace(v), slices.line_axis
    top = slices.max(v)
    w = xp.maximum(v - top, -2 * total)
    sums = slices.from_lines(running_sum(-xp.sort(-(lines := slices.lines(w)), axis=axis), axis))
    level = slices.per_slice(xp.max(slices.lines(sums - total) / slices.counts(lines), axis=axis))
    # A Newton step removes the rounding that a long running sum gathers.
    active = slices.sum(xp.where(w >= level, xp.ones_like(w), xp.zeros_like(w)))
    return top, w, level + (slices.sum(xp.maximum(w - level, 0.0)) - total) / nonzero(active)


def onto_simplex(v: Array, total: Value, slices: Slices) -> Array:
    """The projection of each slice onto x ≥ 0, Σx = total."""
    _, w, level = _lowered(v, total, slices)
    x = arrays.namespace(v).maximum(w - level, 0.0)
    return x * (total / nonzero(slices.sum(x)))


def water_level(v: Array, total: Value, slices: Slices) -> Array:
    """In each slice, the θ with Σ max(v − θ, 0) = total."""
    top, _, level = _lowered(v, total, slices)
    return top + level


def simplex_value(x: Array, total: Value, slices: Slices) -> Value:
    return indicator_value(-x, total, x) + indicator_value(slices.xp.abs(slices.sum(x) - total), total, x)


def _simplex_slope(x: Array, d: Array, slices: Slices) -> Value:
    return edge_slope(x, -d, 0.0, 0.0, x) + plane_slope(x, d, slices)


class Simplex(Sliced):
    """The indicator of x ≥ 0, Σx = total, over all entries or in each slice along `axis`."""

    indicator = real_only = supercoercive = piecewise_quadratic = True

    def __init__(self, total: ArrayLike = 1, axis: Axis = None) -> None:
        super().__init__(axis)
        self.total = one_number(positive(total, "the total of Simplex", "for the origin alone use Point(0)"))

    def value(self, x: Array) -> Value:
        return simplex_value(x, self.total.like(x), self._slices(x))

    def proximal(self, v: Array, step: Step) -> Array:
        return onto_simplex(v, self.total.like(v), self._slices(v))

    def conjugate(self, y: Array) -> Value:
        slices = self._slices(y)
        return self.total.like(y) * slices.total(slices.max(y))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        return slices.xp.minimum(v, water_level(v, slices.step(step) * self.total.like(v), slices))

    def _intersection(self, other: Function) -> Function | None:
        return CappedSimplex(self.total, other, self.axis) if isinstance(other, Box) and not other.is_dual else None

    def _slope(self, x: Array, d: Array) -> Value:
        return _simplex_slope(x, d, self._slices(x))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        slices = self._slices(y)
        return self.total.like(y) * slices.total(slices.max_slopes(y, d))


class Max(Sliced):
    """maxᵢ xᵢ, over all entries, or in each slice along `axis` and summed."""

    homogeneous = real_only = full_domain = piecewise_quadratic = True

    def value(self, x: Array) -> Value:
        slices = self._slices(x)
        return slices.total(slices.max(x))

    def proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        return slices.xp.minimum(v, water_level(v, slices.step(step), slices))

    def conjugate(self, y: Array) -> Value:
        return simplex_value(y, 1.0, self._slices(y))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return onto_simplex(v, 1.0, self._slices(v))

    def _slope(self, x: Array, d: Array) -> Value:
        slices = self._slices(x)
        return slices.total(slices.max_slopes(x, d))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return _simplex_slope(y, d, self._slices(y))
