"""The smooth maximum, which is the loss of multinomial regression."""

import math

from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.numerics import log_of, nonzero, omega, x_log_x
from ..functions.slices import Sliced, Slices, plane_slope
from ..functions.slopes import any_of, steep_slope, summed_slopes
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array
from .simplex import Simplex, simplex_value

_MOST_NEWTON_STEPS = 40  # a million entries of every size take about 15


def _shares(v: Array, step: Step, slices: Slices) -> Array:
    """The softmax of the prox, which is (v − prox(v))/step.

    Each entry moves by wᵢ = ω(vᵢ − max v + s), where s makes them add up to the step. That sum is convex and rising
    in s, so Newton's method falls to the root from any start above it. ω(s + u) ≥ ω(s)·eᵘ for u ≤ 0 gives one.
    """
    xp, below = slices.xp, v - slices.max(v)
    mass = slices.sum(xp.exp(below))
    s = step / mass + (log_of(step, v) - xp.log(mass))
    for _ in range(_MOST_NEWTON_STEPS):
        moves = omega(below + s)
        fall = (slices.sum(moves) - step) / nonzero(slices.sum(moves / (1 + moves)))
        s = s - fall
        # The next error is about the square of this step.
        unsettled = xp.abs(fall) > 0.1 * math.sqrt(arrays.epsilon(v)) + 4 * arrays.epsilon(v) * xp.abs(s)
        if not arrays.foreign.is_abstract(unsettled) and not any_of(unsettled):
            break
    moves = omega(below + s)
    return moves / nonzero(slices.sum(moves))


class LogSumExp(Sliced):
    """log Σ exp(xᵢ), over all entries, or in each slice along `axis` and summed.

    Its conjugate is Σ yᵢ·log yᵢ on the simplex.
    """

    real_only = True
    lipschitz = 0.5

    def value(self, x: Array) -> Value:
        slices = self._slices(x)
        xp, top = slices.xp, slices.max(x)
        # log1p of all but one top entry keeps the digits of a sum that this entry dominates.
        terms, is_top = xp.exp(x - top), x == top
        ties = slices.sum(xp.where(is_top, terms, xp.zeros_like(x))) - 1
        return slices.total(top + xp.log1p(ties + slices.sum(xp.where(is_top, xp.zeros_like(x), terms))))

    def proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        step = slices.step(step)
        return v - step * _shares(v, step, slices)

    def conjugate(self, y: Array) -> Value:
        return arrays.namespace(y).sum(x_log_x(y)) + simplex_value(y, 1.0, self._slices(y))

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        slices = self._slices(v)
        step = slices.step(step)
        return _shares((v - slices.max(v)) / step, 1 / step, slices)

    def gradient(self, x: Array) -> Array:
        slices = self._slices(x)
        terms = slices.xp.exp(x - slices.max(x))
        return terms / slices.sum(terms)

    def conjugate_domain_closure(self) -> Function:
        simplex = Simplex(axis=self.axis)
        simplex.is_dual = True
        return simplex

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        along = steep_slope(arrays.namespace(y).log(nonzero(y)), d, y <= 0, y >= math.inf)
        return summed_slopes([along, plane_slope(y, d, self._slices(y))])

    def _bends(self, d: Array) -> bool:
        return any_of(d < self._slices(d).max(d))
