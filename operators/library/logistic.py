"""The logistic loss."""

from ..functions.base import Function
from ..functions.feasibility import Value, indicator_value
from ..functions.numerics import log_of, nonzero, rough_omega, sigmoid, softplus, x_log_x
from ..functions.slopes import steep_slope
from ..functions.steps import Step
from ..functions.weighting import Loss, weighted_sum
from ..spaces import arrays
from ..spaces.arrays import Array
from .box import dual_box


class Logistic(Loss):
    """Σ log(1 + exp(−xᵢ))"""

    real_only = _legendre = True
    lipschitz = 0.25

    def value(self, x: Array, weights: Value | None = None) -> Value:
        return weighted_sum(softplus(-x), weights)

    def proximal(self, v: Array, step: Step) -> Array:
        """The root of x − v − step/(1 + eˣ), by Newton's method with Halley's correction."""
        xp = arrays.namespace(v)
        # The symmetry (x, v) ↦ (−x, −v − step) puts the root at x ≥ 0.
        mirrored = v < -0.5 * step
        w = xp.where(mirrored, -v - step, v)
        # With eˣ for 1 + eˣ the root has a closed form. That start is within log 2 of the true root at
        # every scale, from where three cubic steps reach rounding, so no test for convergence is needed.
        log_step = log_of(step, v)
        gap = rough_omega(log_step - w)
        x = xp.where(gap > 1, log_step - xp.log(xp.maximum(gap, 1.0)), w + gap)
        for _ in range(3):
            x = xp.maximum(x, 0.0)
            decay = xp.exp(-x)
            share = decay / (1 + decay)
            pull = step * share
            curvature = pull * (1 - share)
            newton = (x - w - pull) / (1 + curvature)
            x = x - newton / (1 + newton * (0.5 - share) * (curvature / (1 + curvature)))
        return xp.where(mirrored, -x, x)

    def conjugate(self, y: Array, weights: Value | None = None) -> Value:
        xp = arrays.namespace(y)
        rest = (1 + y) * xp.log1p(xp.where(y > -1, y, xp.zeros_like(y)))
        return weighted_sum(x_log_x(-y) + rest, weights) + indicator_value(xp.maximum(y, -1 - y), 1.0, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self.gradient(self.proximal(v / step, 1 / step))

    def gradient(self, x: Array) -> Array:
        return -sigmoid(-x)

    def conjugate_domain_closure(self) -> Function:
        return dual_box(-1.0, 0.0)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        xp = arrays.namespace(y)
        return steep_slope(xp.log(nonzero(1 + y)) - xp.log(nonzero(-y)), d, y <= -1, y >= 0)
