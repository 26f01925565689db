"""Sequences that never fall."""

from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import flattened, running_sum
from ..functions.ordering import rising_fit
from ..functions.slices import Slices, plane_slope
from ..functions.slopes import edge_slope
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array


def _rises(x: Array) -> Array:
    """Each entry of the flattened x less the one before it, and 0 for the first."""
    flat = flattened(x)
    return flat - arrays.namespace(x).concat([flat[:1], flat[:-1]])


class Isotonic(Function):
    """The indicator of x₁ ≤ x₂ ≤ …, for the flattened x. For a falling sequence use `Isotonic() @ -1`."""

    indicator = homogeneous = real_only = piecewise_quadratic = True

    def value(self, x: Array) -> Value:
        return indicator_value(-_rises(x), arrays.namespace(x).abs(flattened(x)), x)

    def proximal(self, v: Array, step: Step) -> Array:
        return arrays.reshape(rising_fit(flattened(v)), tuple(v.shape))

    def conjugate(self, y: Array) -> Value:
        """0 if the running sums are never negative, and end at 0."""
        xp = arrays.namespace(y)
        mass = xp.sum(xp.abs(y))
        return indicator_value(-running_sum(flattened(y)), mass, y) + indicator_value(xp.abs(xp.sum(y)), mass, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        # Going through the running sums makes the result feasible at its own size, however large v is.
        xp, flat = arrays.namespace(v), flattened(v)
        fit, zero = rising_fit(flat), xp.zeros_like(flat[:1])
        sums = xp.where(fit[1:] > fit[:-1], zero, xp.maximum(running_sum(flat - fit)[:-1], 0.0))
        return arrays.reshape(xp.concat([sums, zero]) - xp.concat([zero, sums]), tuple(v.shape))

    def _slope(self, x: Array, d: Array) -> Value:
        xp = arrays.namespace(x)
        return edge_slope(_rises(x), -_rises(d), xp.abs(flattened(x)), xp.abs(flattened(d)), x)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        xp = arrays.namespace(y)
        sums, rates = running_sum(flattened(y)), running_sum(flattened(d))
        return edge_slope(sums, -rates, xp.sum(xp.abs(y)), xp.sum(xp.abs(d)), y) + plane_slope(y, d, Slices(y))
