"""The contract of a monotone operator."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..errors import InputError, UnsupportedError
from ..formula import Formula
from ..functions.base import checked_weight, in_one_library
from ..linear.expression import LinearMap
from ..node import Bindings, require_data
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.shapes import Shape, unify

if TYPE_CHECKING:
    from ..printing.notation import Notation


class Monotone(Formula):
    """A maximal monotone operator, which may be set-valued.

    Attributes:
        shape: The shape of its argument, where it is known.
        linear_part: P, if the operator is x ↦ Px + q; otherwise `None`.
        smoothness: The least L for which it is 1/L-cocoercive; ∞ if it is not known to be.
    """

    shape: Shape | None = None

    @property
    def linear_part(self) -> LinearMap | None:
        return None

    @property
    def smoothness(self) -> float:
        return math.inf

    def evaluate(self, x: Array) -> Array:
        """Tx, for a single-valued operator."""
        raise UnsupportedError(f"{self} may be set-valued, so it cannot be evaluated; use resolvent(T)")

    def substituted(self, bindings: Bindings) -> Monotone:
        return self

    def bind(self, **data: Any) -> Monotone:
        """The operator with data given to its symbols, by name."""
        from ..binding import resolved

        return self.substituted(resolved([self], data))

    def __call__(self, x: Any) -> Any:
        require_data(self)
        array = arrays.as_array(x, "the argument of an operator", finite=True)
        (array,) = in_one_library([self], [x], [array])
        shape = unify(self.shape, tuple(array.shape), f"the shapes of {self} and of its argument")
        image = self.evaluate(arrays.reshape(array, shape))
        return arrays.duplicate(arrays.reshape(image, tuple(array.shape)) if tuple(image.shape) == shape else image)

    @property
    def inv(self) -> Monotone:
        """The inverse relation."""
        from .calculus import Inverse

        return Inverse(self)

    def shift(self, b: Any) -> Monotone:
        """x ↦ T(x − b)"""
        from .calculus import ShiftedOperator

        return ShiftedOperator(self, Data(b, "the shift"))

    def __add__(self, other: Any) -> Monotone:
        from .calculus import summed

        return summed(self, other)

    def __radd__(self, other: Any) -> Monotone:
        return self + other

    def __sub__(self, other: Any) -> Monotone:
        from ..linear.constructors import linear

        return self + -(other if isinstance(other, Monotone) else linear(other))

    def __neg__(self) -> Monotone:
        raise InputError(f"the negative of {self} is not monotone; only sums with positive weights are")

    def __truediv__(self, divisor: Any) -> Monotone:
        return self * checked_weight(divisor).inv

    def __mul__(self, weight: Any) -> Monotone:
        from .calculus import scaled

        return scaled(weight, self)

    __rmul__ = __mul__

    def __matmul__(self, right: Any) -> Any:
        from .calculus import sandwiched

        return self(right) if getattr(right, "ndim", 0) == 1 else sandwiched(1, self, right)

    def __rmatmul__(self, left: Any) -> Monotone:
        from .calculus import sandwiched

        return sandwiched(left, self, 1)

    def _written(self, notation: Notation) -> str:
        return notation.operator(self)
