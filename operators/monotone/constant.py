"""Constant arrays in a method, such as the b of Ax = b, as operators that ignore their argument."""

from __future__ import annotations

from collections.abc import Sequence

from ..core.node import Bindings, Node, checked_name
from ..core.shapes import unify
from ..linear.expression import ZERO, LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike
from .base import Monotone


class VectorSymbol(Node):
    """A constant array that is known by name alone."""

    is_symbol = True
    shape = None

    def __init__(self, name: str) -> None:
        self.name = checked_name(name)

    def given(self, value: ArrayLike | str) -> Data | VectorSymbol:
        """What stands for the symbol once it is bound to `value`."""
        return VectorSymbol(value) if isinstance(value, str) else Data(value, "the vector").named(str(self.name))


class Constant(Monotone):
    """x ↦ Σ Lᵢbᵢ, for maps Lᵢ and constant arrays bᵢ."""

    def __init__(self, terms: Sequence[tuple[LinearMap, Data | VectorSymbol]]) -> None:
        self.maps, self.values = tuple(map_ for map_, _ in terms), tuple(value for _, value in terms)
        for map_, value in terms:
            self.shape = unify(self.shape, map_.shaped(value.shape, None).oshape, "the shapes of two constants")

    @property
    def linear_part(self) -> LinearMap:
        return ZERO

    @property
    def smoothness(self) -> float:
        return 0.0

    def evaluate(self, x: Array) -> Array:
        images = []
        for map_, value in zip(self.maps, self.values, strict=True):
            assert isinstance(value, Data)
            origin = x if map_.is_diagonal else arrays.zeros(map_.ishape or (), x)
            images.append((1.0, arrays.reshape(map_.apply(0.0 * origin + value.like(origin)), tuple(x.shape))))
        return arrays.combine(images)

    def array(self) -> Array:
        """The value itself, in the library of its data. A number that has met no shape stays a 0-d array."""
        stored = [value.array for value in self.values if isinstance(value, Data)]
        return self.evaluate(arrays.zeros(self.shape or (), max(stored, key=lambda array: array.ndim)))

    def substituted(self, bindings: Bindings) -> Monotone:
        values = (bindings.get(str(value.name), value) if value.is_symbol else value for value in self.values)
        return Constant([(map_.substituted(bindings), value) for map_, value in zip(self.maps, values, strict=True)])
