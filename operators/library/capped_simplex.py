"""A simplex cut by a box: lower ≤ x ≤ upper, Σx = total."""

from __future__ import annotations

import math

import numpy as np

from ..core.errors import InputError
from ..core.shapes import Shape
from ..functions.base import Function
from ..functions.feasibility import Value, feasibility_tolerance, indicator_value
from ..functions.numerics import nonzero, running_sum
from ..functions.ordering import ranking
from ..functions.slices import Axis, Sliced, Slices, plane_slope
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .box import Box


def _filled(widths: Array, room: Value, axis: int) -> Array:
    """How much of each width is used, if `room` is poured into them in order."""
    xp = arrays.namespace(widths)
    return xp.minimum(xp.maximum(room - (running_sum(widths, axis) - widths), 0.0), widths)


def _level(v: Array, low: Array, high: Array, total: Value, slices: Slices) -> tuple[Array, Array]:
    """An entry of each slice, and the θ from it, such that the entries of v − entry − θ, clipped, add up to the total.

    The entry is the one at which filling the largest first runs out. That keeps θ at the size of the bounds,
    however large v is.
    """
    xp, axis, lines = slices.xp, slices.line_axis, slices.lines(v)
    room = slices.on_lines(total - slices.sum(low))
    order = xp.argsort(-lines, axis=axis)
    ranked, widths = (xp.take_along_axis(y, order, axis=axis) for y in (lines, slices.lines(high - low)))
    reached = running_sum(widths, axis) >= room
    last = slices.cut(ranked, slices.size - 1, slices.size)
    pivot = slices.per_slice(xp.max(xp.where(reached, ranked, last), axis=axis))
    reach = 2 * slices.max(high)
    near = xp.minimum(xp.maximum(v - pivot, -reach), reach)
    # As θ falls, each entry starts to grow at one knot and stops at another.
    knots = xp.concat([slices.lines(low - near), slices.lines(high - near)], axis=axis)
    starts = xp.argsort(knots, axis=axis, stable=True) < slices.size
    knots, count = xp.sort(knots, axis=axis), 2 * slices.size
    growing = slices.cut(running_sum(xp.where(starts, xp.ones_like(knots), -xp.ones_like(knots)), axis), 0, count - 1)
    gaps = slices.cut(knots, 1, count) - slices.cut(knots, 0, count - 1)
    gains = growing * gaps
    left = room - (running_sum(gains, axis) - gains)
    crossed = xp.where(left >= gains, gaps, xp.maximum(left, 0.0) / nonzero(growing))
    return pivot, -slices.per_slice(slices.cut(knots, 0, 1) + xp.sum(crossed, axis=axis, keepdims=True))


def onto_capped(v: Array, low: Array, high: Array, total: Value, slices: Slices) -> Array:
    """The projection of each slice onto low ≤ x ≤ high, Σx = total, for finite bounds with 0 ≤ low."""
    xp, (pivot, level) = slices.xp, _level(v, low, high, total, slices)
    x = xp.minimum(xp.maximum(v - pivot - level, low), high)
    for _ in range(2):
        # The entries that are off their bounds share the rounding of the sum.
        free = xp.where((x > low) & (x < high), xp.ones_like(x), xp.zeros_like(x))
        x = xp.minimum(xp.maximum(x + free * ((total - slices.sum(x)) / nonzero(slices.sum(free))), low), high)
    return x


def less_capped(v: Array, low: Array, high: Array, total: Value, slices: Slices) -> Array:
    """v less `onto_capped`. The entries that are off their bounds come out exactly equal."""
    pivot, level = _level(v, low, high, total, slices)
    return slices.xp.minimum(slices.xp.maximum(pivot + level, v - high), v - low)


class CappedSimplex(Sliced):
    """The indicator of a `Simplex` and a `Box` together. Their sum is turned into it."""

    indicator = real_only = supercoercive = piecewise_quadratic = True

    def __init__(self, total: Data, box: Box, axis: Axis) -> None:
        super().__init__(axis)
        self.total, self.box = total, box

    def _bounds(self, like: Array) -> tuple[Array, Array]:
        if self.is_empty(tuple(like.shape)):
            raise InputError("the Box leaves no point of the Simplex; widen its bounds, or change the total")
        return self._ends(like)

    def _ends(self, like: Array) -> tuple[Array, Array]:
        xp, zero, total = arrays.namespace(like), arrays.namespace(like).zeros_like(like), self.total.like(like)
        low = xp.maximum(zero + self.box.lower.like(like), 0.0)
        return low, xp.minimum(zero + self.box.upper.like(like), zero + total)

    def is_empty(self, shape: Shape) -> bool:
        low, high = self._ends(origin := np.zeros(shape))
        slices, total = self._slices(origin), self.total.like(origin)
        noise = total * max(feasibility_tolerance(end.host) for end in (self.box.lower, self.box.upper))
        return bool(
            np.any(low > high) or np.any(slices.sum(low) > total + noise) or np.any(slices.sum(high) < total - noise)
        )

    def _intersection(self, other: Function) -> Function | None:
        box = self.box._intersection(other) if isinstance(other, Box) else None
        return CappedSimplex(self.total, box, self.axis) if isinstance(box, Box) else None

    def value(self, x: Array) -> Value:
        slices, total = self._slices(x), self.total.like(x)
        return self.box.value(x) + indicator_value(-x, total, x) + indicator_value(abs(slices.sum(x) - total), total, x)

    def proximal(self, v: Array, step: Step) -> Array:
        return onto_capped(v, *self._bounds(v), self.total.like(v), self._slices(v))

    def _support(self, y: Array, order: Array, slices: Slices) -> Value:
        """⟨x, y⟩ for the x that fills the entries in this order."""
        xp, axis, (low, high) = slices.xp, slices.line_axis, self._bounds(y)
        ranked, widths = (xp.take_along_axis(slices.lines(z), order, axis=axis) for z in (y, high - low))
        room = slices.on_lines(self.total.like(y) - slices.sum(low))
        return xp.sum(low * y) + xp.sum(ranked * _filled(widths, room, axis))

    def conjugate(self, y: Array) -> Value:
        slices = self._slices(y)
        return self._support(y, slices.xp.argsort(-slices.lines(y), axis=slices.line_axis), slices)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        slices, (low, high) = self._slices(v), self._bounds(v)
        step = slices.step(step)
        return less_capped(v, step * low, step * high, step * self.total.like(v), slices)

    def _slope(self, x: Array, d: Array) -> Value:
        return self.box._slope(x, d) + Box(0.0, math.inf)._slope(x, d) + plane_slope(x, d, self._slices(x))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        slices = self._slices(way := arrays.to_host(d))
        return self._support(way, ranking(slices.lines(arrays.to_host(y)), slices.lines(way), slices.line_axis), slices)
