"""Total variation along one axis, with an exact prox."""

import numbers
from collections import deque
from collections.abc import Callable

import numpy as np

from ..core.arguments import shown
from ..core.errors import InputError, ShapeError
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import Norm
from ..functions.numerics import running_sum
from ..functions.slices import Slices, checked_axis, plane_slope
from ..functions.slopes import edge_slope, is_tied, modulus_slopes
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy


class TotalVariation1D(Norm):
    """Σ |xᵢ₊₁ − xᵢ| along `axis`. The prox takes linear time, and goes through NumPy."""

    real_only = piecewise_quadratic = True

    def __init__(self, axis: int = -1) -> None:
        if not isinstance(axis, numbers.Integral):
            raise InputError(f"the axis of TotalVariation1D is one integer, not {shown(axis)}")
        checked_axis(axis, "TotalVariation1D")
        self.axis: int = int(axis)

    def _axis_of(self, x: Array) -> int:
        if not -x.ndim <= self.axis < x.ndim:
            raise ShapeError(
                f"TotalVariation1D(axis={self.axis}) has no such axis in an array of shape {tuple(x.shape)}"
            )
        return self.axis % x.ndim

    def _by_lines(self, solve: Callable[[np.ndarray, float], np.ndarray], v: Array, step: Step) -> Array:
        axis, weight = self._axis_of(v), arrays.as_float(single_step(step))

        def on_host(host: np.ndarray) -> np.ndarray:
            return np.apply_along_axis(solve, axis, host.astype(float), weight).astype(host.dtype)

        return through_numpy(on_host, v, "the prox of TotalVariation1D")

    def value(self, x: Array) -> Value:
        xp = arrays.namespace(x)
        return xp.sum(xp.abs(xp.diff(x, axis=self._axis_of(x))))

    def proximal(self, v: Array, step: Step) -> Array:
        return self._by_lines(_denoised, v, step)

    def project_dual(self, v: Array, radius: Step) -> Array:
        return self._by_lines(_removed, v, radius)

    def conjugate(self, y: Array) -> Value:
        """0 if the running sums of each line stay within ±1 and end at 0."""
        xp, axis = arrays.namespace(y), self._axis_of(y)
        mass = xp.sum(xp.abs(y), axis=axis, keepdims=True)
        bounded = indicator_value(xp.abs(running_sum(y, axis)) - 1, mass, y)
        return bounded + indicator_value(xp.abs(xp.sum(y, axis=axis, keepdims=True)), mass, y)

    def _slope(self, x: Array, d: Array) -> Value:
        slices = Slices(x, self._axis_of(x))
        xp, before, after = slices.xp, slices.cut(x, 0, slices.size - 1), slices.cut(x, 1, slices.size)
        jumps = xp.where(is_tied(after, before), xp.zeros_like(after), after - before)
        return xp.sum(modulus_slopes(jumps, xp.diff(d, axis=slices.line_axis)))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        slices = Slices(y, axis := self._axis_of(y))
        xp, sums = slices.xp, running_sum(y, axis)
        size, speed = slices.sum(xp.abs(y)), slices.sum(xp.abs(d))
        bounded = edge_slope(1 - xp.abs(sums), modulus_slopes(sums, running_sum(d, axis)), size, speed, y)
        return bounded + plane_slope(y, d, slices)


def _denoised(v: np.ndarray, weight: float) -> np.ndarray:
    """The minimiser of ½‖x − v‖² + weight·Σ|xᵢ₊₁ − xᵢ|, by dynamic programming.

    Let mₖ(t) be the least cost of x₀…xₖ with xₖ = t. Then m′ₖ(t) = t − vₖ + clip(m′ₖ₋₁(t), ±weight),
    which is increasing and piecewise linear, and the best xₖ₋₁ is xₖ clipped to the interval on which
    |m′ₖ₋₁| ≤ weight. Each sample adds two knots and each knot is dropped once, so the time is linear.
    """
    mean = v.mean()
    centred = v - mean
    if weight >= np.abs(np.cumsum(centred)).max():
        return np.full_like(v, mean)
    knots: deque[tuple[float, float, float]] = deque()  # where, and the changes of slope and intercept there
    intervals, edge = [], 0.0
    *samples, last = centred.tolist()

    def rising_to(level: float, intercept: float) -> tuple[float, float, float]:
        slope = 1.0
        while knots and slope * knots[0][0] + intercept < level:
            _, more_slope, more_intercept = knots.popleft()
            slope, intercept = slope + more_slope, intercept + more_intercept
        return (level - intercept) / slope, slope, intercept - level

    for sample in samples:
        low = rising_to(-weight, -sample - edge)
        slope, intercept = 1.0, edge - sample
        while knots and slope * knots[-1][0] + intercept > weight:
            _, more_slope, more_intercept = knots.pop()
            slope, intercept = slope - more_slope, intercept - more_intercept
        high = (weight - intercept) / slope
        knots.appendleft(low)
        knots.append((high, -slope, weight - intercept))
        intervals.append((low[0], high))
        edge = weight
    x = [rising_to(0.0, -last - edge)[0]]
    for lower, upper in reversed(intervals):
        x.append(min(max(x[-1], lower), upper))
    return np.array(x[::-1]) + mean


def _removed(v: np.ndarray, weight: float) -> np.ndarray:
    """v − _denoised(v), accurate at the size of the weight however large v is."""
    # No sample moves by more than 2·weight, so a jump above 4·weight survives and its height is irrelevant.
    tamed = np.concatenate([[0.0], np.cumsum(np.clip(np.diff(v), -5 * weight, 5 * weight))])
    sums = np.clip(np.cumsum(tamed - _denoised(tamed, weight))[:-1], -weight, weight)
    return np.diff(sums, prepend=0.0, append=0.0)
