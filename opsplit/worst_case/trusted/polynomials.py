"""Exact arithmetic on coefficients that depend on the number k of a step."""

from __future__ import annotations

from fractions import Fraction
from itertools import zip_longest
from typing import Any

Polynomial = tuple[Fraction, ...]  # from the constant term up, with no zero at the end


def polynomial_sum(a: Polynomial, b: Polynomial) -> Polynomial:
    total = [x + y for x, y in zip_longest(a, b, fillvalue=Fraction(0))]
    while total and not total[-1]:
        total.pop()
    return tuple(total)


def polynomial_product(a: Polynomial, b: Polynomial) -> Polynomial:
    total = [Fraction(0)] * (len(a) + len(b) - 1 if a and b else 0)
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            total[i + j] += x * y
    return tuple(total)


def polynomial_division(a: Polynomial, b: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    rest, quotient = list(a), [Fraction(0)] * (len(a) - len(b) + 1)
    for i in reversed(range(len(quotient))):
        quotient[i] = rest.pop() / b[-1]
        for j, y in enumerate(b[:-1]):
            rest[i + j] -= quotient[i] * y
    return tuple(quotient), polynomial_sum(tuple(rest), ())


def in_lowest_terms(top: Polynomial, bottom: Polynomial) -> Any:
    """top/bottom, for a bottom with no root at k ≥ 0. One that does not depend on k is a fraction."""
    common, rest = bottom, top
    while rest and len(common) > 1:
        common, rest = rest, polynomial_division(common, rest)[1]
    if len(common) > 1:
        top, bottom = polynomial_division(top, common)[0], polynomial_division(bottom, common)[0]
    if len(top) <= 1 and len(bottom) == 1:
        return sum(top, Fraction(0)) / bottom[0]
    if bottom[-1] == 1:
        return RationalFunction(top, bottom)
    return RationalFunction(tuple(x / bottom[-1] for x in top), tuple(x / bottom[-1] for x in bottom))


def top_and_bottom(value: Any) -> tuple[Polynomial, Polynomial]:
    if isinstance(value, RationalFunction):
        return value.top, value.bottom
    return (Fraction(value),) * bool(value), (Fraction(1),)


def value_at(value: Any, k: Any) -> Any:
    """A coefficient at a number, or at a polynomial such as K + 1."""
    top, bottom = (sum((x * k**i for i, x in enumerate(own)), Fraction(0)) for own in top_and_bottom(value))
    return top / bottom


class RationalFunction:
    """A quotient of polynomials in k. Its denominator is positive for all k ≥ 0, so it has a value at every step."""

    def __init__(self, top: Polynomial, bottom: Polynomial) -> None:
        self.top, self.bottom = top, bottom

    def __add__(self, other: Any) -> Any:
        top, bottom = top_and_bottom(other)
        if bottom == self.bottom:
            return in_lowest_terms(polynomial_sum(self.top, top), bottom)
        total = polynomial_sum(polynomial_product(self.top, bottom), polynomial_product(top, self.bottom))
        return in_lowest_terms(total, polynomial_product(self.bottom, bottom))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Fraction | int):
            return RationalFunction(tuple(other * x for x in self.top), self.bottom) if other else Fraction(0)
        if not isinstance(other, RationalFunction):
            return NotImplemented
        return in_lowest_terms(polynomial_product(self.top, other.top), polynomial_product(self.bottom, other.bottom))

    def __rtruediv__(self, other: Any) -> Any:
        if not self.top[0] or any(x * self.top[0] < 0 for x in self.top):
            raise ZeroDivisionError("a divisor is not shown to keep its sign for all k ≥ 0")
        return other * in_lowest_terms(self.bottom, self.top)

    def __truediv__(self, other: Any) -> Any:
        return self * (Fraction(1) / other)

    def __pow__(self, exponent: int) -> Any:
        return 1 / self**-exponent if exponent < 0 else self * self ** (exponent - 1) if exponent else Fraction(1)

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __ge__(self, other: Any) -> bool:
        """True only if that holds for all k ≥ 0, as no coefficient of the difference is negative."""
        return all(x >= 0 for x in top_and_bottom(self - other)[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RationalFunction) and (self.top, self.bottom) == (other.top, other.bottom)

    def __hash__(self) -> int:
        return hash((self.top, self.bottom))


K = RationalFunction((Fraction(0), Fraction(1)), (Fraction(1),))
