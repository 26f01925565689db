"""Rules that make one function from another and keep a closed-form prox."""

from __future__ import annotations

import math

import numpy as np

from ..core.node import Bindings
from ..core.shapes import Shape, unify
from ..linalg.signs import is_invertible
from ..linear.application import entries
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .base import Function, restricted_conjugate, restricted_value
from .feasibility import Value
from .flat import is_whole_space
from .steps import Step


class Wrapper(Function):
    """A rule on one function. It keeps the shape, separability and field of that function."""

    def __init__(self, base: Function) -> None:
        self._nest([base])
        self.base, self._reads_axes = base, base._reads_axes
        self.separable, self.real_only, self.has_prox = base.separable, base.real_only, base.has_prox
        self.shape, self.is_dual, self.piecewise_quadratic = base.shape, base.is_dual, base.piecewise_quadratic

    @property
    def fusable(self) -> bool:
        return self.base.fusable

    def coarsen(self, weights: np.ndarray) -> np.ndarray | float:
        return self.base.coarsen(weights)

    def _bends(self, d: Array) -> bool:
        return self.base._bends(d)

    def _conjugate_bends(self, d: Array) -> bool:
        return self.base._conjugate_bends(d)

    def _check_reading(self, map_: LinearMap) -> None:
        if self.shape is None:
            self.base._check_reading(map_)


class Conjugate(Wrapper):
    """f*. Smoothness and strong convexity change places."""

    def __init__(self, base: Function) -> None:
        super().__init__(base)
        self.indicator, self.is_dual = base.homogeneous, not base.is_dual
        self.homogeneous = base.indicator or is_whole_space(base)
        if base.hessian is not None and base.hessian.is_diagonal and is_invertible(base.hessian):
            self.hessian = base.hessian.inv

    @property
    def conj(self) -> Function:
        return self.base

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return 1 / self.base.lipschitz if self.base.lipschitz else 0.0

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return 1 / self.base.convexity if self.base.convexity else math.inf

    def value(self, x: Array) -> Value:
        return restricted_conjugate(self.base, x)

    def conjugate(self, y: Array) -> Value:
        return restricted_value(self.base, y)

    def proximal(self, v: Array, step: Step) -> Array:
        return self.base.conjugate_proximal(v, step)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self.base.proximal(v, step)

    def gradient(self, x: Array) -> Array:
        if self.hessian is not None:
            return self.hessian.apply(x - self.base.gradient(0.0 * x))
        return self.base.conjugate_gradient(x)

    def conjugate_gradient(self, y: Array) -> Array:
        return self.base.gradient(y)

    def substituted(self, bindings: Bindings) -> Function:
        return self.base.substituted(bindings).conj

    def domain_closure(self) -> Function | None:
        return self.base.conjugate_domain_closure()

    def conjugate_domain_closure(self) -> Function | None:
        return self.base.domain_closure()

    def _recession(self, d: Array) -> Value:
        return self.base.domain_support(d)

    def _domain_support(self, q: Array) -> Value:
        return self.base.recession(q)

    def _slope(self, x: Array, d: Array) -> Value:
        return self.base._conjugate_slope(x, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self.base.directional_derivative(y, d)

    def _bends(self, d: Array) -> bool:
        return self.base._conjugate_bends(d)

    def _conjugate_bends(self, d: Array) -> bool:
        return self.base._bends(d)


class Scaled(Wrapper):
    """c·f for c > 0. It keeps every trait, with the constants scaled."""

    def __init__(self, weight: LinearMap, base: Function) -> None:
        super().__init__(base)
        self.weight, self.indicator, self.homogeneous = weight, base.indicator, base.homogeneous
        self.ignores_congruence, self._open_ended = base.ignores_congruence, base._open_ended
        self.hessian = None if base.hessian is None else weight @ base.hessian

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return (self.weight.number or 0.0) * self.base.convexity

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return math.inf if self.weight.symbolic else abs(self.weight.number or self.weight.norm()) * self.base.lipschitz

    def value(self, x: Array) -> Value:
        return entries(self.weight, x) * self.base.value(x)

    def conjugate(self, y: Array) -> Value:
        weight = entries(self.weight, y)
        return weight * self.base.conjugate(y / weight)

    def proximal(self, v: Array, step: Step) -> Array:
        return self.base.proximal(v, entries(self.weight, v) * step)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self.base._conjugate_proximal_of_multiple(v, step, entries(self.weight, v))

    def gradient(self, x: Array) -> Array:
        return entries(self.weight, x) * self.base.gradient(x)

    def conjugate_gradient(self, y: Array) -> Array:
        return self.base.conjugate_gradient(y / entries(self.weight, y))

    def substituted(self, bindings: Bindings) -> Function:
        return self.base.substituted(bindings) * self.weight.substituted(bindings)

    def domain_closure(self) -> Function | None:
        return self.base.domain_closure()

    def conjugate_domain_closure(self) -> Function | None:
        region = self.base.conjugate_domain_closure()
        if region is None or region.homogeneous:
            return region  # a cone is its own multiple
        return Scaled(self.weight, region.conj).conj

    def _recession(self, d: Array) -> Value:
        return entries(self.weight, d) * self.base.recession(d)

    def _domain_support(self, q: Array) -> Value:
        return self.base.domain_support(q)

    def _slope(self, x: Array, d: Array) -> Value:
        return entries(self.weight, x) * self.base.directional_derivative(x, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        weight = entries(self.weight, y)
        return weight * self.base._conjugate_slope(y / weight, d / weight)

    def _recentred(self, origin: Array) -> Function | None:
        return (base := self.base._recentred(origin)) and Scaled(self.weight, base)

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        return self.base._centre(origin)

    def _widened(self, shape: Shape) -> Function:
        twin = Scaled(self.weight, self.base._widened(shape))
        twin.name = self.name
        return twin

    def __neg__(self) -> Function:
        return Scaled(self.weight, -self.base)


class Shifted(Wrapper):
    """x ↦ f(x − b). It keeps every trait."""

    def __init__(self, base: Function, offset: Data) -> None:
        base = widened(base, offset.shape)
        super().__init__(base)
        self.offset, self.indicator, self.hessian = offset, base.indicator, base.hessian
        self.shape = unify(base.shape, offset.shape, "the shapes of the function and of its shift")

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return self.base.convexity

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self.base.lipschitz

    def value(self, x: Array) -> Value:
        moved = x - self.offset.like(x)
        value = self.base.value(moved)
        if self.indicator and not arrays.foreign.is_abstract(value) and value == math.inf:
            # Subtracting the shift rounds at the size of x, which the base cannot know.
            distance = arrays.norm(moved - self.base.proximal(moved, 1.0))
            return 0.0 if distance <= 4 * arrays.epsilon(x) * arrays.norm(x) else value
        return value

    def conjugate(self, y: Array) -> Value:
        return self.base.conjugate(y) + arrays.dot(self.offset.like(y) + 0.0 * y, y)

    def proximal(self, v: Array, step: Step) -> Array:
        offset = self.offset.like(v)
        return self.base.proximal(v - offset, step) + offset

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self.base.conjugate_proximal(v - step * self.offset.like(v), step)

    def gradient(self, x: Array) -> Array:
        return self.base.gradient(x - self.offset.like(x))

    def conjugate_gradient(self, y: Array) -> Array:
        return self.base.conjugate_gradient(y) + self.offset.like(y)

    def substituted(self, bindings: Bindings) -> Function:
        return Shifted(self.base.substituted(bindings), self.offset)

    def domain_closure(self) -> Function | None:
        return translated(self.base.domain_closure(), self.offset)

    def conjugate_domain_closure(self) -> Function | None:
        return self.base.conjugate_domain_closure()

    def _recession(self, d: Array) -> Value:
        return self.base.recession(d)

    def _domain_support(self, q: Array) -> Value:
        return self.base.domain_support(q) + arrays.dot(self.offset.like(q) + 0.0 * q, q)

    def _slope(self, x: Array, d: Array) -> Value:
        xp, moved = arrays.namespace(x), x - self.offset.like(x)
        if self.separable and not arrays.is_complex(moved) and not arrays.is_complex(d):
            # A kink that lies ahead by less than the rounding of x has been reached, which the base cannot know.
            moved = xp.where(moved == 0, moved, moved + arrays.epsilon(x) * xp.abs(x) * xp.sign(d))
        return self.base.directional_derivative(moved, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self.base._conjugate_slope(y, d) + arrays.dot(self.offset.like(d) + 0.0 * d, d)

    def _recentred(self, origin: Array) -> Function:
        return recentred(self.base, origin - self.offset.like(origin))

    def _centre(self, origin: np.ndarray) -> np.ndarray:
        own = self.base._centre(origin)
        # A smooth function that cannot say where its data lie is taken to have them near its shift.
        return (origin if np.isnan(own).all() and self.base.hasgrad else own) + self.offset.like(origin)

    def __neg__(self) -> Function:
        return Shifted(-self.base, self.offset)


def recentred(function: Function, origin: Array) -> Function:
    """d ↦ f(origin + d), up to a constant."""
    if function.real_only and arrays.is_complex(origin):
        origin = arrays.namespace(origin).real(origin)
    return function._recentred(origin) or Shifted(function, Data(-origin, "the shift", weak=True))


def translated(region: Function | None, offset: Data) -> Function | None:
    """The set moved by the offset."""
    return region if region is None or is_whole_space(region) or offset.number == 0 else Shifted(region, offset)


def widened(function: Function, shape: Shape | None) -> Function:
    """The function on this shape, if its own is only the least that it needs."""
    fits_in = function._open_ended and shape is not None and math.prod(shape) > math.prod(function.shape or ())
    return function._widened(shape or ()) if fits_in else function
