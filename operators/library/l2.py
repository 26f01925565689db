"""The Euclidean norm and its ball."""

import numpy as np

from ..functions.arguments import non_negative, one_number
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm, shrunk_to
from ..functions.numerics import length
from ..functions.slices import Axis, Sliced, Slices
from ..functions.slopes import edge_slope
from ..functions.steps import Step, single_step
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike


def _onto_balls(v: Array, radius: Step, slices: Slices) -> Array:
    if slices.axes is not None or not isinstance(v, np.ndarray):
        return shrunk_to(v, slices.squared_lengths(v), radius)
    size = length(v)
    return v if size <= radius else v / size * radius


def ball_slope(x: Array, d: Array, radius: Value, slices: Slices) -> Value:
    """The slope of the indicator of the slices' balls."""
    lengths = slices.lengths(x)
    return edge_slope(radius - lengths, slices.length_slopes(x, d), lengths, slices.lengths(d), x)


class L2(Norm):
    """‖x‖₂, over all entries."""

    def value(self, x: Array) -> Value:
        return length(x)

    def project_dual(self, v: Array, radius: Step) -> Array:
        return _onto_balls(v, single_step(radius), Slices(v))

    def _slope(self, x: Array, d: Array) -> Value:
        return Slices(x).length_slopes(x, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return ball_slope(y, d, 1.0, Slices(y))


class L2Ball(Sliced):
    """The indicator of ‖x‖₂ ≤ radius, for the whole array or for each slice along `axis`."""

    indicator = supercoercive = True

    def __init__(self, radius: ArrayLike = 1, axis: Axis = None) -> None:
        super().__init__(axis)
        self.radius = one_number(non_negative(radius, "the radius of L2Ball"))

    @property
    def fusable(self) -> bool:
        return self.axis is not None

    def value(self, x: Array) -> Value:
        radius = self.radius.like(x)
        return indicator_value(self._slices(x).lengths(x) - radius, radius, x)

    def proximal(self, v: Array, step: Step) -> Array:
        return _onto_balls(v, self.radius.like(v), self._slices(v))

    def conjugate(self, y: Array) -> Value:
        slices = self._slices(y)
        return self.radius.like(y) * slices.total(slices.lengths(y))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        radius = (single_step(step) if self.axis is None else step) * self.radius.like(v)
        return v - _onto_balls(v, radius, self._slices(v))

    def _slope(self, x: Array, d: Array) -> Value:
        return ball_slope(x, d, self.radius.like(x), self._slices(x))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        slices = self._slices(y)
        return self.radius.like(y) * slices.total(slices.length_slopes(y, d))
