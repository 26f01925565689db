"""The scalars of a method in exact arithmetic: at one step, or as functions of k."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ...operators.linear.atom import Atom
from ...operators.linear.expression import LinearMap
from ...operators.linear.words import Power
from ...operators.program.recurrence import Definition, Recurrence, formula_of
from ...operators.spaces.scalars import OPERATIONS
from .polynomials import K, RationalFunction, value_at
from .reading import TOLERANCE, no_number

_RATIONAL = ("add", "subtract", "multiply", "negative")
# A scalar variable whose fraction has grown to so many bits is read anew from its number.
_LONGEST = 128


class NotRationalError(ArithmeticError):
    """A scalar is not shown to be a rational function of k."""


class ExactScalars:
    """The scalars of one program, from its scalar variables. `read` proposes the fraction for a number.

    Sums, products and quotients are exact, so identities such as (1 + β) − β = 1 hold. Any other result is read from
    the `numbers` that a run computes. Without those, it must not depend on k.
    """

    def __init__(
        self,
        recurrence: Recurrence,
        state: Mapping[str, Any],
        read: Callable[[float], Fraction],
        numbers: Mapping[str, float] | None = None,
    ) -> None:
        self.recurrence, self.values, self._read, self.numbers = recurrence, dict(state), read, numbers
        unknown = recurrence.reading_vectors(set(recurrence.state) - state.keys())
        for definition in (own for own in recurrence.definitions if own.name not in unknown):
            self.values[definition.name] = self._defined(definition)

    def of(self, operand: Any) -> Any:
        """A fraction or a function of k; or a float, if it is not finite."""
        if isinstance(operand, LinearMap):
            raise no_number(operand.atoms[0])
        if isinstance(operand, str):
            return self.values[operand]
        if not math.isfinite(operand):
            return operand
        if abs((fraction := self._read(operand)) - Fraction(operand)) > TOLERANCE * abs(operand):
            raise ValueError(f"{operand!r} cannot be read as {fraction}")
        return fraction

    def _defined(self, definition: Definition) -> Any:
        name, operation, given = definition[:3]
        operands = [*map(self.of, given)]
        if operation == "copy":
            return operands[0]
        if not any(isinstance(x, float) for x in operands):
            if operation in _RATIONAL:
                return OPERATIONS[operation](*operands)
            if operation == "divide" and operands[1]:
                return operands[0] / operands[1]
            if operation == "power" and operands[0] and operands[1] in range(-8, 9):
                return operands[0] ** int(operands[1])
        if (numbers := self.numbers) is None:
            if any(isinstance(x, RationalFunction) for x in operands):
                raise NotRationalError(operation)
            return self.of(formula_of(definition._replace(operands=tuple(map(float, operands))))({}))
        first = numbers[given[0]] if isinstance(given[0], str) else given[0]
        if operation == "where":
            return operands[1 if first else 2]
        return self.of(numbers[name])

    def product(self, powers: Sequence[tuple[Any, float]]) -> Any:
        """Of powers of operands, and of the varying factors of a statement."""
        total: Any = Fraction(1)
        for own, exponent in powers:
            if isinstance(own, Power):
                words = own.base_terms.items()
                base = sum(self.of(c.real) * self.product(word.scalars) for word, c in words)
                exponent *= own.exponent
            else:
                base = self.of(own.name if isinstance(own, Atom) else own)
            if exponent != int(exponent) and isinstance(base, RationalFunction):
                raise NotRationalError("power")
            total *= base ** int(exponent) if exponent == int(exponent) else self.of(math.pow(base, exponent))
        return total

    def following(self) -> dict[str, Any]:
        found = {}
        for old, new in zip(self.recurrence.state, self.recurrence.following, strict=True):
            value = self.values[new]
            is_long = self.numbers and isinstance(value, Fraction) and value.denominator.bit_length() > _LONGEST
            found[old] = self.of(self.numbers[new]) if self.numbers and is_long else value
        return found


def for_all_steps(
    recurrence: Recurrence, first: Mapping[str, Any], guess: Mapping[str, Any], read: Callable[[float], Fraction]
) -> ExactScalars:
    """The scalars of step k, if the guess at the scalar variables holds at the start and is kept by a step."""
    scalars = ExactScalars(recurrence, guess, read)
    for name, value in scalars.following().items():
        if value_at(guess[name], 0) != first[name] or value_at(guess[name], K + 1) != value:
            raise NotRationalError(name)
    return scalars
