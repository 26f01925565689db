"""The infimal postcomposition A ▷ f."""

from __future__ import annotations

from functools import cached_property

from ..core.errors import UnsupportedError
from ..core.node import Bindings
from ..core.shapes import unify
from ..linear.constructors import linear
from ..linear.expression import LinearMap, MapLike
from ..spaces import arrays
from ..spaces.arrays import Array
from .arguments import common_shape
from .base import Function, FunctionLike, restricted_conjugate
from .composition import ByResolvent, Composed
from .feasibility import Value
from .user import function


class Postcomposed(ByResolvent):
    """A ▷ f : t ↦ min {f(x) : Ax = t}. Its conjugate is f* ∘ Aᴴ."""

    def __init__(self, map_: LinearMap, base: Function) -> None:
        self._nest([base])
        common_shape(base.shape, map_.ishape, lambda: f"the shapes of {base} and of the input of {map_}")
        self.base = base
        self.map = map_ if map_.ishape else map_.shaped(base.shape, None)
        self.shape, self.indicator = self.map.oshape, base.indicator
        self.piecewise_quadratic = base.piecewise_quadratic and not map_.is_complex

    @cached_property
    def _conjugate(self) -> Function:
        return Composed(self.base.conj, self.map.H)

    def value(self, x: Array) -> Value:
        try:
            return self._conjugate.conjugate(x)
        except UnsupportedError:
            raise UnsupportedError(
                f"the value of {self} is itself a minimisation; find it with solve(f + Point(t) @ A)"
            ) from None

    def conjugate(self, y: Array) -> Value:
        image = self.map.H.apply(y)
        return restricted_conjugate(self.base, arrays.reshape(image, unify(self.base.shape, tuple(image.shape))))

    def substituted(self, bindings: Bindings) -> Function:
        return Postcomposed(self.map.substituted(bindings), self.base.substituted(bindings))

    def domain_closure(self) -> Function | None:
        return self._conjugate.conjugate_domain_closure()

    def conjugate_domain_closure(self) -> Function | None:
        return self._conjugate.domain_closure()

    def _recession(self, d: Array) -> Value:
        return self._conjugate.domain_support(d)

    def _domain_support(self, q: Array) -> Value:
        return self._conjugate.recession(q)

    def _slope(self, x: Array, d: Array) -> Value:
        return self._conjugate._conjugate_slope(x, d)

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        return self._conjugate.directional_derivative(y, d)

    def _bends(self, d: Array) -> bool:
        return self._conjugate._conjugate_bends(d)

    def _conjugate_bends(self, d: Array) -> bool:
        return self._conjugate._bends(d)


def postcompose(A: MapLike, f: FunctionLike) -> Function:
    """The infimal postcomposition A ▷ f : t ↦ min {f(x) : Ax = t}."""
    return Postcomposed(linear(A), function(f))
