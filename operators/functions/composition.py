"""Sums and compositions with maps. Their proxes come from the table of resolvent rules."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.node import Bindings
from ..core.shapes import unify
from ..linalg.signs import is_invertible
from ..linalg.structure import simplified
from ..linear.assembly import is_small
from ..linear.constructors import checked_weight, linear
from ..linear.expression import ZERO, LinearMap, total
from ..monotone.base import inverse_of, solver_for
from ..spaces import arrays
from ..spaces.arrays import Array
from .base import Function, as_function, restricted_conjugate, restricted_gradient, restricted_value
from .calculus import Scaled
from .flat import Constant, Zero
from .steps import single_step


class ByResolvent(Function):
    """A function whose prox and conjugate are found from its subdifferential."""

    def proximal(self, v: Array, step: Any) -> Array:
        solver = solver_for(self, linear(1 / single_step(step)).shaped(tuple(v.shape), None))
        return solver.at(v)

    def conjugate(self, y: Array) -> Any:
        solver = inverse_of(self.subdiff)
        if not solver.exact:
            return super().conjugate(y)
        try:
            maximiser = solver.solve(y)
        except InputError:
            return float("inf")  # y has a part along which the function is linear
        return arrays.dot(y, maximiser) - self.value(maximiser)


class Sum(ByResolvent):
    """f₁ + … + fₙ. Constants add; it is quadratic, or an indicator, if every term is."""

    def __init__(self, terms: Sequence[Function], parts: Sequence[Function] = ()) -> None:
        # `parts` stand in for the terms they hold, so that adding one more term does not visit them all.
        parts = parts or terms
        self._gather(parts)
        self.terms = tuple(terms)
        self.shape = None
        for part in parts:
            self.shape = unify(self.shape, part.shape, "the shapes of the terms of a sum")
        self.indicator = all(part.indicator for part in parts)
        self.real_only = any(part.real_only and not part.is_dual for part in parts)

    @cached_property
    def hessian(self) -> LinearMap | None:  # type: ignore[override]
        hessians = [term.hessian for term in self.terms]
        return None if any(h is None for h in hessians) else total(h for h in hessians if h is not None)

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return sum(term.convexity for term in self.terms)

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        return sum(term.lipschitz for term in self.terms)

    def value(self, x: Array) -> Any:
        return sum(restricted_value(term, x) for term in self.terms)

    def gradient(self, x: Array) -> Array:
        return arrays.combine([(1.0, restricted_gradient(term, x)) for term in self.terms])

    def conjugate(self, y: Array) -> Any:
        curved = [term for term in self.terms if term.hessian is None or not term.hessian.is_zero]
        if len(curved) != 1:
            return super().conjugate(y)
        origin, flat = 0.0 * y, [term for term in self.terms if term is not curved[0]]
        slope = sum((term.gradient(origin) for term in flat), origin)
        return restricted_conjugate(curved[0], y - slope) - sum(term.value(origin) for term in flat)

    def substituted(self, bindings: Bindings) -> Function:
        return Sum([part for term in self.terms for part in terms_of(term.substituted(bindings))])


class Composed(ByResolvent):
    """x ↦ f(Ax). It keeps being quadratic or an indicator, and its Lipschitz constant gains ‖A‖²."""

    def __init__(self, base: Function, map_: LinearMap) -> None:
        self._nest([base])
        unify(base.shape, map_.oshape, f"the shapes of {base} and of the output of {map_}")
        self.base = base
        self.map = map_ if map_.oshape else map_.shaped(None, base.shape)
        self.shape = self.map.ishape
        self.indicator, self.has_prox = base.indicator, base.has_prox
        self.real_only, self.is_dual = base.real_only and not map_.is_complex, base.is_dual

    @cached_property
    def hessian(self) -> LinearMap | None:  # type: ignore[override]
        if self.base.hessian is None:
            return None
        return ZERO if self.base.hessian.is_zero else self.map.H @ self.base.hessian @ self.map

    @property
    def convexity(self) -> float:  # type: ignore[override]
        return abs(self.map.number or 0.0) ** 2 * self.base.convexity

    @property
    def lipschitz(self) -> float:  # type: ignore[override]
        constant = self.base.lipschitz
        if constant in (0, float("inf")):
            return constant
        return float("inf") if self.map.symbolic else constant * self.map.norm() ** 2

    def image(self, x: Array) -> Array:
        """Ax, in the shape that the outer function needs."""
        image = self.map.apply(x)
        return arrays.reshape(image, unify(self.base.shape, tuple(image.shape)))

    def value(self, x: Array) -> Any:
        return restricted_value(self.base, self.image(x))

    def gradient(self, x: Array) -> Array:
        return arrays.reshape(self.map.H.apply(restricted_gradient(self.base, self.image(x))), tuple(x.shape))

    def conjugate(self, y: Array) -> Any:
        if simplified(self.map.H @ self.map).number and simplified(self.map @ self.map.H).number:
            return restricted_conjugate(self.base, self.image(y) / simplified(self.map.H @ self.map).number)
        if (self.map.is_diagonal or is_small(self.map)) and is_invertible(self.map):
            image = self.map.H.inv.apply(y)
            return restricted_conjugate(self.base, arrays.reshape(image, unify(self.base.shape, tuple(image.shape))))
        return super().conjugate(y)

    def substituted(self, bindings: Bindings) -> Function:
        return composed(self.base.substituted(bindings), self.map.substituted(bindings))


def terms_of(function: Function) -> tuple[Function, ...]:
    return function.terms if isinstance(function, Sum) else (function,)


def summed(first: Function, second: Any) -> Function:
    if isinstance(second, np.ndarray) and not second.ndim:
        second = second.item()
    if isinstance(second, numbers.Real):
        return first if second == 0 else summed(first, Constant(float(second)))
    if not isinstance(second, Function):
        if not hasattr(second, "prox"):
            raise InputError(f"only functions and numbers can be added to a function, not {type(second).__name__}")
        second = as_function(second)
    return Sum(terms_of(first) + terms_of(second), (first, second))


def composed(function: Function, map_: Any) -> Function:
    inner = linear(map_)
    if inner.number == 1 and inner.ishape in (None, function.shape):
        return function
    if isinstance(function, Sum):
        return Sum([composed(term, inner) for term in function.terms])
    if type(function) is Composed and function.name is None:
        return Composed(function.base, function.map @ inner)
    return Composed(function, inner)


def scaled(weight: Any, function: Function) -> Function:
    scalar = checked_weight(weight)
    if scalar.number == 1:
        return function
    if scalar.is_zero and isinstance(function, Sum):
        return Sum([scaled(scalar, term) for term in function.terms])
    if scalar.is_zero:
        # A constraint holds at any weight; any other term drops out, but still fixes the shape.
        return function if function.indicator else Zero(function.shape)
    if function.name is None:
        if isinstance(function, Scaled):
            return scaled(scalar @ function.weight, function.base)
        if isinstance(function, Sum):
            return Sum([scaled(scalar, term) for term in function.terms])
        if type(function) is Composed:
            return Composed(scaled(scalar, function.base), function.map)
    return Scaled(scalar, function)
