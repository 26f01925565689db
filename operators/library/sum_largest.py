"""The sum of the largest entries, which gives the conditional value at risk."""

from ..core.errors import InputError, ShapeError
from ..functions.arguments import plain_number
from ..functions.feasibility import Value, indicator_value
from ..functions.ordering import descending, ranked_rates
from ..functions.slices import Axis, Sliced, Slices, plane_slope
from ..functions.slopes import infinite_if, leaving_interval
from ..functions.steps import Step
from ..spaces.arrays import Array
from .capped_simplex import less_capped, onto_capped
from .simplex import simplex_value


class SumLargest(Sliced):
    """The sum of the k largest entries, of the whole array or of each slice along `axis`.

    A k that is not whole counts that fraction of the next entry. The conjugate is the indicator of 0 ≤ y ≤ 1, Σy = k.
    """

    homogeneous = real_only = full_domain = piecewise_quadratic = True

    def __init__(self, k: float, axis: Axis = None) -> None:
        super().__init__(axis)
        self.k = self.signature = plain_number(k, "the k of SumLargest")
        if self.k <= 0:
            raise InputError(f"the k of SumLargest is a positive number of entries, not {self.k:g}")

    def _slices(self, x: Array) -> Slices:
        slices = super()._slices(x)
        if self.k > slices.size:
            raise ShapeError(f"SumLargest cannot add the {self.k:g} largest of {slices.size} entries; lower k")
        return slices

    def _leading(self, ranked: Array, slices: Slices) -> Value:
        xp = slices.xp
        return xp.sum(ranked * xp.minimum(xp.maximum(self.k + 1 - slices.counts(ranked), 0.0), 1.0))

    def value(self, x: Array) -> Value:
        slices = self._slices(x)
        return self._leading(descending(slices.lines(x), slices.line_axis), slices)

    def proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        zero, step = slices.xp.zeros_like(v), slices.step(step)
        return less_capped(v, zero, zero + step, self.k * step, slices)

    def conjugate(self, y: Array) -> Value:
        return simplex_value(y, self.k, self._slices(y)) + indicator_value(y - 1, 1.0, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        return onto_capped(v, slices.xp.zeros_like(v), slices.xp.ones_like(v), self.k, slices)

    def _slope(self, x: Array, d: Array) -> Value:
        slices = self._slices(x)
        return self._leading(ranked_rates(slices.lines(x), slices.lines(d), slices.line_axis), slices)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return infinite_if(leaving_interval(y, d, 0.0, 1.0)) + plane_slope(y, d, self._slices(y))
