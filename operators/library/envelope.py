"""Moreau's smoothing of a function, and distances to a set."""

import math

import numpy as np

from ..core.errors import InputError
from ..core.node import Bindings, is_open, symbols
from ..functions.arguments import one_number, positive
from ..functions.base import Function, FunctionLike
from ..functions.calculus import Scaled, Shifted
from ..functions.feasibility import Value, indicator_value
from ..functions.norm import shrunk_to
from ..functions.numerics import length, squared_length
from ..functions.slices import Slices
from ..functions.slopes import is_leaving, leaving_disc, leaving_interval, modulus_slopes
from ..functions.steps import Step, single_step
from ..functions.user import function
from ..linear.expression import constant
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike
from .affine import AffineSet, HalfSpace
from .box import Box, Point
from .l2 import L2Ball, ball_slope
from .linf import LinfBall


class MoreauEnvelope(Function):
    """min over z of f(z) + ‖x − z‖²/(2·mu). Its conjugate is f* + mu·‖·‖²/2."""

    def __init__(self, f: FunctionLike, mu: ArrayLike = 1) -> None:
        self.base = base = function(f)
        self._nest([base])
        if not base.has_prox:
            raise InputError(f"the envelope of {base} needs its prox; give function(prox=...)")
        self.mu = one_number(positive(mu, "the mu of MoreauEnvelope", "with no smoothing use the function itself"))
        self.separable, self.real_only, self.shape = base.separable, base.real_only, base.shape
        self.full_domain, self.piecewise_quadratic = True, base.piecewise_quadratic
        if base.hessian is not None and base.hessian.number is not None and self.mu.number is not None:
            self.hessian = constant(base.hessian.number / (1 + self.mu.number * base.hessian.number))

    @property
    def fusable(self) -> bool:
        return self.base.fusable

    def _smoothed(self, curvature: float) -> float:
        return 1 / (float(self.mu.host) + 1 / curvature) if curvature else 0.0

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self._smoothed(self.base.convexity)

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self._smoothed(self.base.lipschitz)

    def value(self, x: Array) -> Value:
        mu = self.mu.like(x)
        z = self.base.proximal(x, mu)
        return squared_length(x - z) / (2 * mu) + (0.0 if self.base.indicator else self.base.value(z))

    def proximal(self, v: Array, step: Step) -> Array:
        mu = self.mu.like(v)
        return mu / (mu + step) * v + step / (mu + step) * self.base.proximal(v, mu + step)

    def conjugate(self, y: Array) -> Value:
        return self.base.conjugate(y) + 0.5 * self.mu.like(y) * squared_length(y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        damping = 1 + step * self.mu.like(v)
        return self.base.conjugate_proximal(v / damping, step / damping)

    def gradient(self, x: Array) -> Array:
        mu = self.mu.like(x)
        return self.base.conjugate_proximal(x / mu, 1 / mu)

    def conjugate_gradient(self, y: Array) -> Array:
        return self.base.conj.gradient(y) + self.mu.like(y) * y

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        return self.base.coarsen(weights)

    def substituted(self, bindings: Bindings) -> Function:
        return MoreauEnvelope(self.base.substituted(bindings), self.mu.array) if is_open(self) else self

    def _recentred(self, origin: Array) -> Function | None:
        return (base := self.base._recentred(origin)) and MoreauEnvelope(base, self.mu.array)

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return self.base._centre(origin)

    def conjugate_domain_closure(self) -> Function | None:
        return self.base.conjugate_domain_closure()

    def _recession(self, d: Array) -> Value:
        return self.base.recession(d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self.base._conjugate_slope(y, d) + self.mu.like(y) * arrays.dot(y, d)

    def _bends(self, d: Array) -> bool:
        return self.base._bends(d)

    def _conjugate_bends(self, d: Array) -> bool:
        return False  # the quadratic term makes every slope infinite in the end


def _as_set(given: FunctionLike, owner: str) -> Function:
    region = function(given)
    if not region.indicator and not symbols(region):
        raise InputError(
            f"{owner} takes the indicator of a set, such as Box or L2Ball, and {region} is not one; "
            "for your own projection give function(prox=..., indicator=True)"
        )
    return region


class SquaredDistance(MoreauEnvelope):
    """½ min ‖x − z‖² over z in the set, which is given by its indicator."""

    def __init__(self, set: FunctionLike) -> None:
        super().__init__(_as_set(set, "SquaredDistance"))

    def substituted(self, bindings: Bindings) -> Function:
        return SquaredDistance(self.base.substituted(bindings)) if is_open(self) else self


class Distance(Function):
    """min ‖x − z‖₂ over z in the set, which is given by its indicator."""

    full_domain = True

    def __init__(self, set: FunctionLike) -> None:
        self.base = base = _as_set(set, "Distance")
        self._nest([base])
        self.homogeneous, self.real_only, self.shape = base.homogeneous, base.real_only, base.shape

    def value(self, x: Array) -> Value:
        return length(x - self.base.proximal(x, 1.0))

    def proximal(self, v: Array, step: Step) -> Array:
        step, nearest = single_step(step), self.base.proximal(v, 1.0)
        away = v - nearest
        square = squared_length(away)
        return arrays.namespace(v).where(square <= step * step, nearest, v - shrunk_to(away, square, step))

    def conjugate(self, y: Array) -> Value:
        return self.base.conjugate(y) + indicator_value(length(y) - 1, 1.0, y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        normal = self.base.conjugate_proximal(v, single_step(step))
        return shrunk_to(normal, squared_length(normal), 1.0)

    def substituted(self, bindings: Bindings) -> Function:
        return Distance(self.base.substituted(bindings)) if is_open(self) else self

    def _recentred(self, origin: Array) -> Function | None:
        return (base := self.base._recentred(origin)) and Distance(base)

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return self.base._centre(origin)

    def conjugate_domain_closure(self) -> Function | None:
        """Far away, the set looks like the cone of directions in which it is unbounded."""
        polar = self.base.conjugate_domain_closure()
        return None if polar is None else Distance(polar.conj).conj

    def _slope(self, x: Array, d: Array) -> Value:
        nearest = self.base.proximal(x, 1.0)
        if self.base.value(x) > 0:
            return Slices(x).length_slopes(x - nearest, d)
        return _escape_rate(self.base, nearest, d) if self.base.directional_derivative(nearest, d) > 0 else 0.0

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self.base._conjugate_slope(y, d) + ball_slope(y, d, 1.0, Slices(y))


def _escape_rate(region: Function, x: Array, d: Array) -> Value:
    """The distance of d from the tangent cone at a point x of the set."""
    xp = arrays.namespace(x)
    if isinstance(region, Scaled | Shifted):
        return _escape_rate(region.base, x - region.offset.like(x) if isinstance(region, Shifted) else x, d)
    if isinstance(region, Box):
        return length(xp.where(leaving_interval(x, d, region.lower.like(x), region.upper.like(x)), d, xp.zeros_like(d)))
    if isinstance(region, LinfBall):
        rates = modulus_slopes(x, d)
        return length(xp.where(leaving_disc(x, d, region.radius.like(x)), rates, xp.zeros_like(rates)))
    if isinstance(region, L2Ball):
        slices = region._slices(x)
        lengths, rates = slices.lengths(x), slices.length_slopes(x, d)
        leaving = is_leaving(region.radius.like(x) - lengths, rates, lengths, slices.lengths(d), x)
        return length(xp.where(leaving, rates, xp.zeros_like(rates)))
    if isinstance(region, AffineSet | HalfSpace | Point):
        # The edge is flat, so its normals are the same everywhere.
        return length(region.conjugate_proximal(d, 0.0))
    # Any other projection rounds at the size of all of x, and this step balances that against the set's curvature.
    step = math.sqrt(arrays.epsilon(x)) * (arrays.norm(x) / arrays.norm(d) or math.sqrt(arrays.epsilon(x)))
    return length(region.conjugate_proximal(x + step * d, 1.0)) / step
