"""The infimal postcomposition A ▷ f."""

from __future__ import annotations

from typing import Any

from ..core.errors import UnsupportedError
from ..core.node import Bindings
from ..core.shapes import unify
from ..linear.constructors import linear
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from .base import Function, restricted_conjugate
from .composition import ByResolvent, Composed
from .user import function


class Postcomposed(ByResolvent):
    """A ▷ f : t ↦ min {f(x) : Ax = t}. Its conjugate is f* ∘ Aᴴ."""

    def __init__(self, map_: LinearMap, base: Function) -> None:
        self._nest([base])
        unify(base.shape, map_.ishape, f"the shapes of {base} and of the input of {map_}")
        self.base = base
        self.map = map_ if map_.ishape else map_.shaped(base.shape, None)
        self.shape, self.indicator = self.map.oshape, base.indicator

    def value(self, x: Array) -> Any:
        try:
            return Composed(self.base.conj, self.map.H).conjugate(x)
        except UnsupportedError:
            raise UnsupportedError(
                f"the value of {self} is itself a minimisation; find it with solve(f + Point(t) @ A)"
            ) from None

    def conjugate(self, y: Array) -> Any:
        image = self.map.H.apply(y)
        return restricted_conjugate(self.base, arrays.reshape(image, unify(self.base.shape, tuple(image.shape))))

    def substituted(self, bindings: Bindings) -> Function:
        return Postcomposed(self.map.substituted(bindings), self.base.substituted(bindings))


def postcompose(A: Any, f: Function) -> Function:
    """The infimal postcomposition A ▷ f : t ↦ min {f(x) : Ax = t}."""
    return Postcomposed(linear(A), function(f))
