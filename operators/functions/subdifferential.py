"""From a function to its subdifferential, and back."""

from __future__ import annotations

import math

from ..core.node import Bindings
from ..linear.constructors import linear
from ..linear.expression import LinearMap
from ..monotone.base import Monotone, OperatorLike, as_operator
from ..monotone.calculus import Inverse, OperatorSum, Sandwich, ScaledOperator, ShiftedOperator
from ..monotone.leaves import LinearOperator, Opaque, OperatorSymbol
from ..spaces.arrays import Array
from .base import Function, ProxOperator, restricted_gradient
from .calculus import Conjugate, Shifted
from .composition import Sum
from .quadratic import Quadratic
from .user import function


class Subdifferential(Monotone):
    def __init__(self, function: Function) -> None:
        self.function, self.shape = function, function.shape
        self._depth, self._size = function._depth, function._size

    @property
    def linear_part(self) -> LinearMap | None:
        return self.function.hessian

    @property
    def smoothness(self) -> float:
        return self.function.lipschitz

    @property
    def monotonicity(self) -> float:
        return self.function.convexity

    @property
    def inv(self) -> Monotone:
        return Subdifferential(self.function.conj)

    def evaluate(self, x: Array) -> Array:
        return restricted_gradient(self.function, x)

    def named(self, name: str) -> Subdifferential:
        return Subdifferential(function(self.function, name))

    def substituted(self, bindings: Bindings) -> Monotone:
        # Any monotone operator may stand where the subdifferential of a symbol does.
        dual = isinstance(self.function, Conjugate)
        symbol = self.function.conj if dual else self.function
        if symbol.is_symbol and isinstance(given := bindings.get(str(symbol.name)), Monotone):
            return given.inv if dual else given
        return Subdifferential(self.function.substituted(bindings))


@as_operator.register(object)
def _(obj: OperatorLike) -> Monotone:
    if isinstance(obj, Monotone):
        return obj
    if isinstance(obj, str):
        return OperatorSymbol(obj)
    return Subdifferential(function(obj)) if isinstance(obj, ProxOperator) else LinearOperator(linear(obj))


def potential(operator: Monotone) -> Function | None:
    """The function whose subdifferential the operator is, or `None` if it is not evidently one."""
    if isinstance(operator, Subdifferential):
        return operator.function
    if isinstance(operator, LinearOperator | Opaque):
        return Quadratic(operator.linear_part) if operator.smoothness < math.inf else None
    if isinstance(operator, OperatorSum):
        terms = [found for term in operator.terms if (found := potential(term)) is not None]
        return Sum(terms) if len(terms) == len(operator.terms) else None
    base = (
        potential(operator.base)
        if isinstance(operator, Inverse | ScaledOperator | ShiftedOperator | Sandwich)
        else None
    )
    if base is None:
        return None
    if isinstance(operator, Sandwich):
        return base @ operator.right if operator.is_congruence else None
    if isinstance(operator, ShiftedOperator):
        return Shifted(base, operator.offset)
    return base * operator.weight if isinstance(operator, ScaledOperator) else base.conj
