"""Sums and compositions with maps. Their proxes come from the table of resolvent rules."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeGuard

import numpy as np

from ..core.arguments import real_number
from ..core.errors import InputError
from ..core.node import Bindings, Node, holds_complex, symbols
from ..core.shapes import Shape, unify
from ..linalg.signs import is_invertible
from ..linalg.structure import simplified
from ..linear.assembly import is_explicit, is_small
from ..linear.constructors import checked_weight, linear
from ..linear.expression import ZERO, LinearMap, MapLike, Weight, total
from ..linear.models import ModelPart, modelled
from ..monotone.base import inverse_of, solver_for
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .arguments import common_shape
from .base import (
    Addend,
    Function,
    as_function,
    restricted_conjugate,
    restricted_gradient,
    restricted_proximal,
    restricted_value,
)
from .calculus import Scaled, translated, widened
from .feasibility import Value, indicator_value
from .flat import ConstantTerm, NullSpace, Zero, is_whole_space
from .numerics import length
from .row_space import nearest_preimage
from .slopes import edge_slope, summed_slopes
from .steps import Step, single_step

# A weight or a map stays outside a sum of more terms than this, so that building a huge expression costs little.
_MOST_SPREAD = 4096


class ByResolvent(Function):
    """A function whose prox and conjugate are found from its subdifferential."""

    def proximal(self, v: Array, step: Step) -> Array:
        solver = solver_for(self, linear(1 / single_step(step)).shaped(tuple(v.shape), None))
        return solver.at(v)

    def conjugate(self, y: Array) -> Value:
        solver = inverse_of(self.subdiff)
        if not solver.exact:
            return super().conjugate(y)
        try:
            maximiser = solver.solve(y)
        except InputError:
            return math.inf  # y has a part along which the function is linear
        if self.hessian is not None and isinstance(y, np.ndarray):
            # A solver judges that against the largest right side it has met, and a value must not depend on the past.
            size = arrays.norm(y) + arrays.norm(self.gradient(0.0 * y))
            if arrays.norm(self.gradient(maximiser) - y) > 10 * arrays.epsilon(y) ** 0.4 * size:
                return math.inf
        return arrays.dot(y, maximiser) - self.value(maximiser)

    @cached_property
    def _level_directions(self) -> NullSpace | None:
        """For a quadratic, the directions in which it has no curvature."""
        if self.hessian is None:
            return None
        directions = NullSpace(self.hessian.shaped(self.shape, self.shape))
        return directions if directions.is_known else None

    def conjugate_domain_closure(self) -> Function | None:
        """For a quadratic, the range of the Hessian, moved to its gradient at the origin."""
        if self.convexity:
            return Zero()
        directions = self._level_directions
        return None if directions is None else translated(directions.conj, gradient_at_origin([self], self.shape))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        if self.hessian is None or self.convexity or (region := self.conjugate_domain_closure()) is None:
            return super()._conjugate_slope(y, d)
        return region.directional_derivative(y, d) + arrays.dot(inverse_of(self.subdiff).solve(y), d)


def gradient_at_origin(terms: Sequence[Function], shape: Shape | None) -> Data:
    origin = np.zeros(shape or ())
    return Data(sum(term.gradient(origin) for term in terms), "the slope of a linear term", weak=True)


def is_affine(function: Function) -> bool:
    return function.hessian is not None and function.hessian.is_zero


class Sum(ByResolvent):
    """f₁ + … + fₙ. Constants add; it is quadratic, or an indicator, if every term is."""

    def __init__(self, terms: Sequence[Function], parts: Sequence[Function] = ()) -> None:
        # `parts` stand in for the terms they hold, so that adding one more term does not visit them all.
        parts = parts or terms
        self._gather(parts)
        self._terms, self.shape = tuple(terms), None
        for part in (part for part in parts if not part._open_ended):
            self.shape = unify(self.shape, part.shape, "the shapes of the terms of a sum")
        if least := max((part.shape or () for part in parts if part._open_ended), default=None):
            self._open_ended = self.shape is None
            if self.shape is None or math.prod(self.shape) < math.prod(least):
                self.shape = unify(self.shape, least, "the shapes of the terms of a sum")
        elif all("terms" in vars(part) for part in parts if isinstance(part, Sum)):
            self.terms = self._terms
        self.indicator = all(part.indicator for part in parts)
        self.piecewise_quadratic = all(part.piecewise_quadratic for part in parts)
        self.real_only = any(part.real_only and not part.is_dual for part in parts)

    @cached_property
    def terms(self) -> tuple[Function, ...]:
        """Terms with open ends are widened only now, since each that is added may widen them all again."""
        return tuple(widened(term, self.shape) for term in self._terms)

    def parts(self) -> Iterator[Node]:
        self.terms  # noqa: B018  # found first, since they are among its parts
        return super().parts()

    def _widened(self, shape: Shape) -> Function:
        return Sum([widened(term, shape) for term in self._terms])

    def __neg__(self) -> Function:
        return Sum([-term for term in self.terms])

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

    def value(self, x: Array) -> Value:
        return sum(restricted_value(term, x) for term in self.terms)

    def gradient(self, x: Array) -> Array:
        return arrays.combine([(1.0, restricted_gradient(term, x)) for term in self.terms])

    def _tilted(self) -> tuple[Function, list[Function]] | None:
        """Its one term that is not affine and the rest, if it has just one."""
        curved = [term for term in self.terms if not is_affine(term)]
        return (curved[0], [term for term in self.terms if is_affine(term)]) if len(curved) == 1 else None

    def conjugate(self, y: Array) -> Value:
        if self.indicator and (region := self.domain_closure()) is not None:
            return restricted_conjugate(region, y)
        if (found := self._tilted()) is None:
            return super().conjugate(y)
        origin, (curved, flat) = 0.0 * y, found
        slope = sum((term.gradient(origin) for term in flat), origin)
        return restricted_conjugate(curved, y - slope) - sum(term.value(origin) for term in flat)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        if (found := self._tilted()) is None:
            return super().conjugate_proximal(v, step)
        slope = sum(term.gradient(0.0 * v) for term in found[1])
        return slope + restricted_proximal(found[0].conj, v - slope, step)

    def domain_closure(self) -> Function | None:
        regions = [region for term in self.terms if not is_whole_space(region := term.domain_closure())]
        return intersection(regions) if regions else Zero()

    def conjugate_domain_closure(self) -> Function | None:
        if self.indicator and (region := self.domain_closure()) is not None:
            return region.conjugate_domain_closure()
        regions = [term.conjugate_domain_closure() for term in self.terms]
        if any(map(is_whole_space, regions)):
            return Zero()
        if (found := self._tilted()) is None or symbols(self):
            return super().conjugate_domain_closure()
        return translated(found[0].conjugate_domain_closure(), gradient_at_origin(found[1], self.shape))

    def _recession(self, d: Array) -> Value:
        return sum(term.recession(d) for term in self.terms)

    def _slope(self, x: Array, d: Array) -> Value:
        return summed_slopes(term.directional_derivative(x, d) for term in self.terms)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        if self.indicator and (region := self.domain_closure()) is not None:
            return region._conjugate_slope(y, d)
        if (found := self._tilted()) is None:
            return super()._conjugate_slope(y, d)
        return found[0].conj.directional_derivative(y - sum(term.gradient(0.0 * y) for term in found[1]), d)

    def _bends(self, d: Array) -> bool:
        return any(term.is_asymptotic(d) for term in self.terms)

    def _conjugate_bends(self, d: Array) -> bool:
        return (found := self._tilted()) is not None and found[0].conj.is_asymptotic(d)

    def substituted(self, bindings: Bindings) -> Function:
        return Sum([part for term in self.terms for part in terms_of(term.substituted(bindings))])


class Composed(ByResolvent):
    """x ↦ f(Ax). It keeps being quadratic or an indicator, and its Lipschitz constant gains ‖A‖²."""

    def __init__(self, base: Function, map_: LinearMap) -> None:
        base = widened(base, map_.oshape)
        self._nest([base])
        common_shape(base.shape, map_.oshape, lambda: f"the shapes of {base} and of the output of {map_}")
        if map_.oshape is not None and 0 in map_.oshape:
            base = Zero()  # a map with no rows leaves nothing to penalise or to constrain
        self.base = base
        self.map = _with_axes(base, map_, base.shape) if map_.oshape else map_.shaped(None, base.shape)
        self.shape = self.map.ishape
        self.indicator, self.homogeneous, self.has_prox = base.indicator, base.homogeneous, base.has_prox
        self.real_only, self.is_dual = base.real_only and not map_.is_complex, base.is_dual
        self.piecewise_quadratic = base.piecewise_quadratic and not map_.is_complex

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

    def __neg__(self) -> Function:
        return Composed(-self.base, self.map)

    def image(self, x: Array) -> Array:
        """Ax, in the shape that the outer function needs."""
        image = self.map.apply(x)
        return arrays.reshape(image, unify(self.base.shape, tuple(image.shape)))

    def value(self, x: Array) -> Value:
        return restricted_value(self.base, self.image(x))

    def gradient(self, x: Array) -> Array:
        return arrays.reshape(self.map.H.apply(restricted_gradient(self.base, self.image(x))), tuple(x.shape))

    @cached_property
    def _frame_bound(self) -> float:
        """The number ν with AAᴴ = νI, or 0 if there is none."""
        return 0.0 if self.map.symbolic else abs(simplified(self.map @ self.map.H).number or 0.0)

    def _dual(self, y: Array) -> tuple[Array, Value] | None:
        """The one p with Aᴴp nearest to y, and how near that is; `None` where p is not cheap to find."""
        if self._frame_bound:
            p = self.image(y) / self._frame_bound
            if simplified(self.map.H @ self.map).number:
                return p, 0.0
            return p, length(y - arrays.reshape(self.map.H.apply(p), tuple(y.shape)))
        if (self.map.is_diagonal or is_small(self.map)) and is_invertible(self.map):
            p = self.map.H.inv.apply(y)
            return arrays.reshape(p, unify(self.base.shape, tuple(p.shape))), 0.0
        return None

    def _least_squares_dual(self, y: Array) -> tuple[Array, Value] | None:
        """For a small least-squares term, the p at which its conjugate is attained, without the normal equations."""
        is_squares = self.base.hessian is not None and bool(self.base.hessian.number) and isinstance(y, np.ndarray)
        if not (is_squares and self.map.concrete and is_explicit(self.map) and is_small(self.map)):
            return None
        if np.iscomplexobj(y) or holds_complex(self) or y.dtype != float:
            return None
        return nearest_preimage(self.map, np.asarray(y), np.asarray(self.base.gradient(self.image(0.0 * y))))

    def conjugate(self, y: Array) -> Value:
        if (found := self._dual(y) or self._least_squares_dual(y)) is None:
            return super().conjugate(y)
        return restricted_conjugate(self.base, found[0]) + indicator_value(found[1], length(y), y)

    def _keeps_closed_forms(self, region: Function) -> bool:
        """Whether the set, composed with A, still has an exact projection and an exact support function."""
        if self.map.is_diagonal and region.separable and not self.map.symbolic:
            return is_invertible(self.map)
        return bool(self._frame_bound)

    def domain_closure(self) -> Function | None:
        region = self.base.domain_closure()
        if region is None or is_whole_space(region):
            return region
        return Composed(region, self.map) if self._keeps_closed_forms(region) else None

    @cached_property
    def _null_space(self) -> NullSpace:
        return NullSpace(self.map)

    def conjugate_domain_closure(self) -> Function | None:
        """Aᴴ·dom f*"""
        region = self.base.conjugate_domain_closure()
        if region is None:
            return None
        if is_whole_space(region) and self.map.is_diagonal and not self.map.symbolic and is_invertible(self.map):
            return region
        if is_whole_space(region) and self._null_space.is_known:
            return self._null_space.conj
        if self._keeps_closed_forms(region):
            return Composed(region.conj, self.map).conj
        return super().conjugate_domain_closure()

    def _recession(self, d: Array) -> Value:
        if is_whole_space(self.base.conjugate_domain_closure()) and self._null_space.is_known:
            return self._null_space.value(d)  # Ad would be rounding, and not zero
        return self.base.recession(self.image(d))

    def _domain_support(self, q: Array) -> Value:
        if is_whole_space(self.base.domain_closure()) or (found := self._dual(q)) is None:
            return super()._domain_support(q)
        return self.base.domain_support(found[0]) + indicator_value(found[1], length(q), q)

    def _slope(self, x: Array, d: Array) -> Value:
        return self.base.directional_derivative(self.image(x), self.image(d))

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        at, along = self._dual(y), self._dual(d)
        if at is None or along is None:
            return super()._conjugate_slope(y, d)
        return edge_slope(0.0, along[1], length(y), length(d), y) or self.base.conj.directional_derivative(
            at[0], along[0]
        )

    def _bends(self, d: Array) -> bool:
        return self.base.is_asymptotic(self.image(d))

    def _conjugate_bends(self, d: Array) -> bool:
        return (found := self._dual(d)) is not None and self.base.conj.is_asymptotic(found[0])

    def substituted(self, bindings: Bindings) -> Function:
        return composed(self.base.substituted(bindings), self.map.substituted(bindings))


def _with_axes(function: Function, map_: LinearMap, shape: Shape | None) -> LinearMap:
    """The map with this output shape, if the function needs axes of length one that fitting shapes would drop."""
    if function._reads_axes and shape and map_.oshape and not map_.symbolic and unify(shape, map_.oshape) != shape:
        return map_.reshape(shape) if len(shape) > len(map_.oshape) else map_
    return map_


def terms_of(function: Function) -> tuple[Function, ...]:
    return vars(function).get("terms", function._terms) if isinstance(function, Sum) else (function,)


def all_terms(function: Function) -> list[Function]:
    """The terms of a sum, with the weights and maps that stand outside a long one taken into it."""
    if isinstance(function, Sum):
        return [found for term in function.terms for found in all_terms(term)]
    if isinstance(function, Scaled | Composed) and function._size > _MOST_SPREAD:
        inner = all_terms(function.base)
        return [
            scaled(function.weight, g) if isinstance(function, Scaled) else composed(g, function.map) for g in inner
        ]
    return [function]


def intersection(regions: Sequence[Function | None]) -> Function | None:
    """The common points of these sets, if they have closed forms."""
    met, *others = regions
    for region in others:
        met = met and region and (met._intersection(region) or region._intersection(met))
    return met


def _is_spread(function: Function) -> TypeGuard[Sum]:
    return isinstance(function, Sum) and function._size <= _MOST_SPREAD


def summed(first: Function, second: Addend) -> Function:
    if isinstance(second, bool | np.bool_):
        raise InputError(
            f"{second} cannot be added to a function. Between two maps, == asks whether they are equal, and != is "
            "no constraint; for an equation write (A @ x - z == 0), with an array or a number on one side"
        )
    if isinstance(second, ModelPart) or (isinstance(second, LinearMap) and second.oshape is not None):
        second = modelled(first, "+", second)
    if isinstance(second, np.ndarray) and not second.ndim:
        second = second.item()
    if isinstance(second, numbers.Real):
        return first if second == 0 else summed(first, ConstantTerm(real_number(second, "the constant")))
    if not isinstance(second, Function):
        if not hasattr(second, "prox"):
            raise InputError(
                f"only functions and numbers can be added to a function, not {type(second).__name__}; "
                "a constraint is one too, as is a linear term c @ x, and sum() adds up a list of them"
            )
        second = as_function(second)
    return Sum(terms_of(first) + terms_of(second), (first, second))


def composed(function: Function, map_: MapLike | ModelPart) -> Function:
    if isinstance(map_, ModelPart):
        return modelled(function, "@", map_)
    inner = linear(map_)
    if inner.number == 1 and inner.ishape in (None, function.shape):
        return function
    if _is_spread(function):
        return Sum([composed(term, inner) for term in function.terms])
    if type(function) is Composed and function.name is None:
        return Composed(function.base, _with_axes(function.base, function.map @ inner, function.map.oshape))
    made = Composed(function, inner)
    made.base._check_reading(made.map)
    return made


def scaled(weight: Weight, function: Function) -> Function:
    if isinstance(weight, numbers.Real) and weight < 0 and is_affine(function):
        return scaled(-weight, -function)
    scalar = checked_weight(weight)
    if scalar.number == 1:
        return function
    if (
        scalar.is_zero
        and (isinstance(function, Sum) or function._size > _MOST_SPREAD)
        and (terms := all_terms(function))[1:]
    ):
        return Sum([scaled(scalar, term) for term in terms])
    if scalar.is_zero:
        # A constraint holds at any weight; any other term drops out, but still fixes the shape.
        return function if function.indicator else Zero(function.shape)
    if function.name is None:
        if isinstance(function, Scaled):
            return scaled(scalar @ function.weight, function.base)
        if _is_spread(function):
            return Sum([scaled(scalar, term) for term in function.terms])
        if type(function) is Composed:
            return Composed(scaled(scalar, function.base), function.map)
    return Scaled(scalar, function)
