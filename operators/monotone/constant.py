"""Constant arrays in a method, such as the b of Ax = b, as operators that ignore their argument."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError, ShapeError
from ..core.node import Bindings, Node, checked_name
from ..core.shapes import Shape, fits, unify
from ..linear.expression import ZERO, LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.virtual import ArrayLike
from .base import Monotone


class VectorSymbol(Node):
    """A constant array that is known by name alone."""

    is_symbol = True

    def __init__(self, name: str, shape: Shape | None = None) -> None:
        self.name, self.shape, self._declared = checked_name(name), shape, (shape,)

    def given(self, value: ArrayLike | str) -> Data | VectorSymbol:
        """What stands for the symbol once it is bound to `value`. Its reader decides whether ±∞ is allowed."""
        if isinstance(value, str):
            return VectorSymbol(value, self.shape)
        data = Data(value, "the vector", infinite=True)
        if self.shape is not None and data.shape != self.shape:
            if not fits(data.shape or (), self.shape):
                raise ShapeError(
                    f"the shape is {data.shape or ()}, but {self.name} was declared with shape {self.shape}"
                )
            data = Data(arrays.reshape(data.array, self.shape), data.what, infinite=True, weak=data.weak)
        data.name = self.name
        return data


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
        largest = max(stored, key=lambda array: array.ndim)
        return self.evaluate(arrays.zeros(self.shape or tuple(largest.shape), largest))

    def given(self) -> ArrayLike:
        """The value as a user would have given it, so that a list or a number still decides no precision."""
        stored = [value for value in self.values if isinstance(value, Data)]
        if len(stored) == 1 and self.maps[0].number == 1:
            array = stored[0].array
        else:
            array = (self if all(map_.number for map_ in self.maps) else self._finite()).array()
        return array.tolist() if all(value.weak for value in stored) and isinstance(array, np.ndarray) else array

    def _finite(self) -> Constant:
        for value in self.values:
            if isinstance(value, Data) and not arrays.all_finite(value.array):
                raise InputError(f"{value.name} holds infinite values; replace them")
        return self

    def substituted(self, bindings: Bindings) -> Monotone:
        return self.with_data(bindings)._finite()

    def with_data(self, bindings: Bindings) -> Constant:
        """`substituted`, which allows infinite entries, as a bound has."""
        values = (bindings.get(str(value.name), value) if value.is_symbol else value for value in self.values)
        return Constant([(map_.substituted(bindings), value) for map_, value in zip(self.maps, values, strict=True)])
