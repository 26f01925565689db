"""The contract of a monotone operator."""

from __future__ import annotations

import math
from functools import singledispatch
from typing import Any, Protocol, TypeAlias, TypeVar, overload

from ..core.errors import InputError, UnsupportedError
from ..core.formula import Formula, bindings_for
from ..core.node import Bindings, require_data
from ..core.shapes import Shape, unify
from ..linear.constructors import checked_weight, linear
from ..linear.expression import ZERO, LinearMap, MapLike, Weight
from ..linear.renewal import renewed
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data, in_one_library
from ..spaces.virtual import ArrayLike
from .solver import Solver
from .unknown import Unknown

U = TypeVar("U", bound=Unknown)


class Monotone(Formula):
    """A maximal monotone operator, which may be set-valued.

    Attributes:
        shape: The shape of its argument, where it is known.
        linear_part: P, if the operator is x ↦ Px + q; otherwise `None`.
        monotonicity: A μ with ⟨Tx − Ty, x − y⟩ ≥ μ‖x − y‖²; 0 if none is known.
        lipschitz: An L with ‖Tx − Ty‖ ≤ L‖x − y‖; ∞ if none is known.
        smoothness: The least L for which it is 1/L-cocoercive; ∞ if it is not known to be.
    """

    shape: Shape | None = None

    @property
    def linear_part(self) -> LinearMap | None:
        return None

    @property
    def smoothness(self) -> float:
        return math.inf

    @property
    def monotonicity(self) -> float:
        return 0.0

    @property
    def lipschitz(self) -> float:
        return self.smoothness

    def evaluate(self, x: Array) -> Array:
        """Tx, for a single-valued operator."""
        raise UnsupportedError(f"{self} may be set-valued, so it cannot be evaluated; use resolvent(T)")

    def substituted(self, bindings: Bindings) -> Monotone:
        return self

    def bind(self, **data: OperatorLike) -> Monotone:
        """The operator with data given to its symbols, by name."""
        return self.substituted(bindings_for(self, data))

    @overload
    def __call__(self, x: U) -> U: ...
    @overload
    def __call__(self, x: ArrayLike) -> Array: ...
    def __call__(self, x: ArrayLike | Unknown) -> Array | Unknown:
        if isinstance(x, Unknown):
            return x.evaluated(self)
        require_data(self)
        array = arrays.as_array(x, "the argument of an operator", finite=True)
        (array,) = in_one_library([self], [x], [array])
        shape = unify(self.shape, tuple(array.shape), f"the shapes of {self} and of its argument")
        image = renewed(self).evaluate(arrays.reshape(array, shape))
        return arrays.duplicate(arrays.reshape(image, tuple(array.shape)) if tuple(image.shape) == shape else image)

    @property
    def inv(self) -> Monotone:
        """The inverse relation."""
        from .calculus import Inverse

        return Inverse(self)

    def shift(self, b: ArrayLike) -> Monotone:
        """x ↦ T(x − b)"""
        from .calculus import ShiftedOperator

        return ShiftedOperator(self, Data(b, "the shift"))

    def __add__(self, other: OperatorLike) -> Monotone:
        from .calculus import summed

        return summed(self, other)

    def __radd__(self, other: OperatorLike) -> Monotone:
        return self + other

    def __sub__(self, other: Monotone | MapLike) -> Monotone:
        return self + -(other if isinstance(other, Monotone) else linear(other))

    def __neg__(self) -> Monotone:
        raise InputError(f"the negative of {self} is not monotone; only sums with positive weights are")

    def __truediv__(self, divisor: Weight) -> Monotone:
        return self * checked_weight(divisor).inv

    def __mul__(self, weight: Weight) -> Monotone:
        from .calculus import scaled

        return scaled(weight, self)

    __rmul__ = __mul__

    def __matmul__(self, right: MapLike | Unknown) -> Any:
        from .calculus import sandwiched

        if isinstance(right, Unknown):
            return self(right)
        if isinstance(right, LinearMap) or getattr(right, "ndim", 0) != 1 or hasattr(right, "matvec"):
            return sandwiched(1, self, right)
        return self(right)

    def __rmatmul__(self, left: MapLike) -> Monotone:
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
