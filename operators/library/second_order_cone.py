"""The second-order cone."""

from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import nonzero
from ..functions.slices import Sliced, Slices
from ..functions.slopes import edge_slope
from ..functions.steps import Step
from ..spaces.arrays import Array


def _head_and_tail(x: Array, slices: Slices) -> tuple[Array, Array]:
    """The first entry of each slice, and x with zeros in their places."""
    lines = slices.lines(x)
    head = slices.cut(lines, 0, 1)
    return slices.per_slice(head), _with_head(slices.xp.zeros_like(head), lines, slices)


def _with_head(head: Array, lines: Array, slices: Slices) -> Array:
    if slices.size > 1:
        head = slices.xp.concat([head, slices.cut(lines, 1, slices.size)], axis=slices.line_axis)
    return slices.from_lines(head)


class SecondOrderCone(Sliced):
    """The indicator of ‖x[1:]‖₂ ≤ x[0], for the flattened x or for each slice along `axis`."""

    indicator = homogeneous = real_only = True

    @property
    def fusable(self) -> bool:
        return self.axis is not None

    def value(self, x: Array) -> Value:
        head, tail = _head_and_tail(x, slices := self._slices(x))
        return indicator_value(slices.lengths(tail) - head, head, x)

    def proximal(self, v: Array, step: Step) -> Array:
        head, tail = _head_and_tail(v, slices := self._slices(v))
        xp, width = slices.xp, slices.lengths(tail)
        lines = slices.lines(tail / nonzero(width))
        edge = _with_head(slices.cut(lines, 0, 1) + 1.0, lines, slices)
        return xp.where(width <= head, v, xp.maximum(0.5 * (head + width), 0.0) * edge)

    def conjugate(self, y: Array) -> Value:
        return self.value(-y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return -self.proximal(-v, step)

    def _slope(self, x: Array, d: Array) -> Value:
        slices = self._slices(x)
        (head, tail), (rise, spread) = _head_and_tail(x, slices), _head_and_tail(d, slices)
        rate = slices.length_slopes(tail, spread) - rise
        return edge_slope(head - slices.lengths(tail), rate, slices.lengths(x), slices.lengths(d), x)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self._slope(-y, -d)
