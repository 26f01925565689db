"""The contract of a monotone operator."""

from __future__ import annotations

import math
from functools import singledispatch
from typing import Any, Protocol, TypeAlias

from ..core.errors import InputError, UnsupportedError
from ..core.formula import Formula, bindings_for
from ..core.node import Bindings, require_data
from ..core.shapes import Shape, unify
from ..linear.constructors import checked_weight, linear
from ..linear.expression import ZERO, LinearMap, MapLike
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data, in_one_library
from .solver import Solver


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
        return self.substituted(bindings_for(self, data))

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


@singledispatch
def as_operator(obj: object) -> Monotone:
    """A function as its subdifferential, a map as an operator. A seam: see `functions/subdifferential.py`."""
    raise NotImplementedError


@singledispatch
def solver_for(operator: Formula, metric: LinearMap) -> Solver:
    """The cheapest implementation of (T + W)⁻¹, for an operator or a function. A seam: see `resolvents/choice.py`."""
    raise NotImplementedError


def inverse_of(operator: Monotone) -> Solver:
    return solver_for(operator, ZERO)


class HasProx(Protocol):
    """A function, of ours or of PyProximal, which stands for its subdifferential."""

    def prox(self, v: Any, step: Any, /) -> Any: ...


OperatorLike: TypeAlias = Monotone | HasProx | MapLike
