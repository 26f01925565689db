"""Rules that make monotone operators from others."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..core.errors import UnsupportedError
from ..core.node import Bindings
from ..core.shapes import fits, unify
from ..linalg.signs import is_invertible
from ..linear.application import entries
from ..linear.constructors import checked_weight, linear
from ..linear.expression import ZERO, LinearMap, MapLike, Weight, total
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .base import Monotone, OperatorLike, as_operator, inverse_of
from .leaves import LinearOperator


class Inverse(Monotone):
    def __init__(self, base: Monotone) -> None:
        self._nest([base])
        self.base, self.shape = base, base.shape

    @property
    def inv(self) -> Monotone:
        return self.base

    @property
    def linear_part(self) -> LinearMap | None:
        inner = self.base.linear_part
        return inner.inv if inner is not None and inner.is_diagonal and is_invertible(inner) else None

    @property
    def smoothness(self) -> float:
        return 1 / self.base.monotonicity if self.base.monotonicity else math.inf

    @property
    def monotonicity(self) -> float:
        return 1 / self.base.smoothness if self.base.smoothness else 0.0

    def evaluate(self, x: Array) -> Array:
        return inverse_of(self.base).solve(x)

    def substituted(self, bindings: Bindings) -> Monotone:
        return self.base.substituted(bindings).inv


class ScaledOperator(Monotone):
    def __init__(self, weight: LinearMap, base: Monotone) -> None:
        self._nest([base])
        self.weight, self.base, self.shape = weight, base, base.shape

    @property
    def linear_part(self) -> LinearMap | None:
        inner = self.base.linear_part
        return None if inner is None else self.weight @ inner

    @property
    def smoothness(self) -> float:
        return math.inf if self.weight.symbolic else self.weight.norm() * self.base.smoothness

    @property
    def lipschitz(self) -> float:
        return math.inf if self.weight.symbolic else self.weight.norm() * self.base.lipschitz

    @property
    def monotonicity(self) -> float:
        return (self.weight.number or 0.0) * self.base.monotonicity

    def evaluate(self, x: Array) -> Array:
        return entries(self.weight, x) * self.base.evaluate(x)

    def substituted(self, bindings: Bindings) -> Monotone:
        return scaled(self.weight.substituted(bindings), self.base.substituted(bindings))


class ShiftedOperator(Monotone):
    """x ↦ T(x − b)"""

    def __init__(self, base: Monotone, offset: Data) -> None:
        self._nest([base])
        self.base, self.offset = base, offset
        self.shape = unify(base.shape, offset.shape, "the shapes of the operator and of its shift")

    @property
    def linear_part(self) -> LinearMap | None:
        return self.base.linear_part

    @property
    def smoothness(self) -> float:
        return self.base.smoothness

    @property
    def lipschitz(self) -> float:
        return self.base.lipschitz

    @property
    def monotonicity(self) -> float:
        return self.base.monotonicity

    def evaluate(self, x: Array) -> Array:
        return self.base.evaluate(x - self.offset.like(x))

    def substituted(self, bindings: Bindings) -> Monotone:
        return ShiftedOperator(self.base.substituted(bindings), self.offset)


class OperatorSum(Monotone):
    def __init__(self, terms: Sequence[Monotone], parts: Sequence[Monotone] = ()) -> None:
        # `parts` stand in for the terms they hold, so that adding one more term does not visit them all.
        self._gather(parts or terms)
        self.terms = tuple(terms)
        for part in parts or terms:
            self.shape = unify(self.shape, part.shape, "the shapes of the terms of a sum of operators")

    @property
    def linear_part(self) -> LinearMap | None:
        parts = [term.linear_part for term in self.terms]
        return None if any(part is None for part in parts) else total(p for p in parts if p is not None)

    @property
    def smoothness(self) -> float:
        return sum(term.smoothness for term in self.terms)

    @property
    def lipschitz(self) -> float:
        return sum(term.lipschitz for term in self.terms)

    @property
    def monotonicity(self) -> float:
        return sum(term.monotonicity for term in self.terms)

    def evaluate(self, x: Array) -> Array:
        return arrays.combine([(1.0, term.evaluate(x)) for term in self.terms])

    def substituted(self, bindings: Bindings) -> Monotone:
        return OperatorSum([part for term in self.terms for part in terms_of(term.substituted(bindings))])


class Sandwich(Monotone):
    """L∘T∘R. It is monotone when L = Rᴴ, and is then a congruence."""

    def __init__(self, left: LinearMap, base: Monotone, right: LinearMap) -> None:
        self._nest([base])
        unify(right.oshape, base.shape, f"the shapes of {base} and of the output of {right}")
        self.left, self.base = left, base
        self.right = right if right.oshape else right.shaped(None, base.shape)
        self.shape = self.right.ishape
        self.is_congruence = left == right.H

    def require_congruence(self) -> None:
        if not self.is_congruence:
            raise UnsupportedError(f"{self} is not monotone in general; write a congruence as A.H @ T @ A")

    @property
    def linear_part(self) -> LinearMap | None:
        inner = self.base.linear_part
        return None if inner is None else self.left @ inner @ self.right

    @property
    def smoothness(self) -> float:
        if not self.is_congruence or self.right.symbolic:
            return math.inf
        constant = self.base.smoothness
        return constant if constant in (0, math.inf) else constant * self.right.norm() ** 2

    @property
    def lipschitz(self) -> float:
        if self.left.symbolic or self.right.symbolic:
            return math.inf
        constant = self.base.lipschitz
        return constant if constant in (0, math.inf) else constant * self.left.norm() * self.right.norm()

    @property
    def monotonicity(self) -> float:
        if not self.is_congruence or not self.base.monotonicity:
            return 0.0
        return self.base.monotonicity * LinearOperator(self.left @ self.right).monotonicity

    def evaluate(self, x: Array) -> Array:
        return self.left.apply(self.base.evaluate(self.right.apply(x)))

    def substituted(self, bindings: Bindings) -> Monotone:
        left, right = self.left.substituted(bindings), self.right.substituted(bindings)
        return sandwiched(left, self.base.substituted(bindings), right)


def scaled(weight: Weight, operator: Monotone) -> Monotone:
    scalar = checked_weight(weight)
    if scalar.number == 1:
        return operator
    if scalar.is_zero:
        return LinearOperator(ZERO.shaped(operator.shape, operator.shape))
    if isinstance(operator, LinearOperator):
        return LinearOperator(scalar @ operator.map)
    if isinstance(operator, OperatorSum):
        return OperatorSum([scaled(scalar, term) for term in operator.terms])
    if isinstance(operator, ScaledOperator):
        return scaled(scalar @ operator.weight, operator.base)
    return ScaledOperator(scalar, operator)


def terms_of(operator: Monotone) -> tuple[Monotone, ...]:
    return operator.terms if isinstance(operator, OperatorSum) else (operator,)


def summed(first: Monotone, second: OperatorLike) -> Monotone:
    other = as_operator(linear(second) if isinstance(second, str) else second)
    if isinstance(other, LinearOperator) and other.map.is_zero and other.shape is None:
        return first
    return OperatorSum(terms_of(first) + terms_of(other), (first, other))


def sandwiched(left: MapLike, operator: Monotone, right: MapLike) -> Monotone:
    outer, inner = linear(left), linear(right)
    if isinstance(operator, Sandwich):
        outer, inner, operator = outer @ operator.left, operator.right @ inner, operator.base
    if isinstance(operator, LinearOperator):
        product = outer @ operator.map @ inner
        # Half of a congruence is not square until its other half arrives.
        if product.ishape is None or product.oshape is None or fits(product.ishape, product.oshape):
            return LinearOperator(product)
    linear_part, rest = split(operator)
    if rest is not None and not linear_part.is_zero and (outer == inner.H or (outer.is_scalar and inner.is_scalar)):
        # Kept outside, the linear part can cancel against a metric.
        return summed(sandwiched(outer, rest, inner), LinearOperator(outer @ linear_part @ inner))
    word, coefficient = next(iter(inner.H.terms.items()), (None, 1.0))
    ratio = outer.terms[word] / coefficient if word in outer.terms else 0.0
    if outer != inner.H and not ratio.imag and ratio.real > 0 and outer == ratio * inner.H:
        return scaled(ratio.real, sandwiched(inner.H, operator, inner))  # a multiple of a congruence
    return Sandwich(outer, operator, inner)


def in_parallel(map_: LinearMap, operator: Monotone) -> Monotone:
    """(A T⁻¹ Aᴴ)⁻¹"""
    return Inverse(Sandwich(map_, operator.inv, map_.H))


def split(entry: Monotone | LinearMap) -> tuple[LinearMap, Monotone | None]:
    """An entry of a block operator as its linear part and the rest, which is left opaque."""
    if isinstance(entry, LinearMap):
        return entry, None
    maps = [term.map for term in terms_of(entry) if isinstance(term, LinearOperator)]
    rest = [term for term in terms_of(entry) if not isinstance(term, LinearOperator)]
    return total(maps), None if not rest else rest[0] if len(rest) == 1 else OperatorSum(rest)
