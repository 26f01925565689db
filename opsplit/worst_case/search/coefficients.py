"""The fractions that stand for the numbers of a step, chosen so that they do not depend on the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from ...operators.linear.atom import Atom
from ..trusted.algebra import Equations, SparseVector, unit
from ..trusted.reading import StepReader, Use, Valuation, identity
from ..trusted.step import ExactStep, Scaling
from .rationals import as_fractions, nearest, simple

# A measured bound that is no simple fraction is rounded outwards to this many digits, which is within the tolerance.
_DIGITS = 13


def exact_step(reading: StepReader) -> ExactStep:
    """Declared constants are read together with the coefficients, so that a step of 1/L is exactly that."""
    classes = list(reading.classes.values())
    numbers = [float(c) for source, own in classes if source.is_symbol for c in own if c < math.inf]
    numbers += [c for terms in reading.rows for c, _ in terms]
    exact, unexplained = as_fractions(numbers)
    fractions = [exact[number] for number in numbers]
    if unexplained and (other := _by_invariants(numbers, _dimensions(reading)))[1] <= unexplained:
        fractions = other[0]
    remaining, constants = iter(fractions), []
    for source, own in classes:
        bounds = [
            None if c == math.inf else next(remaining) if source.is_symbol else _safe(float(c), upper=k == 1)
            for k, c in enumerate(own)
        ]
        # Two constants that differ by rounding alone must not meet.
        have_met = bounds[0] is not None and bounds[1] is not None and own[0] < own[1] and bounds[0] >= bounds[1]
        constants.append([*map(Fraction, own)] if have_met else bounds)
    return reading.exact([[next(remaining) for _ in terms] for terms in reading.rows], constants)


def _safe(bound: float, *, upper: bool) -> Fraction:
    """A finite bound as a short fraction that is no tighter, but for rounding."""
    if bound < 0:
        return -_safe(-bound, upper=not upper)
    if (found := simple(bound)) is not None:
        return found
    last = Fraction(10) ** (math.floor(math.log10(bound)) - _DIGITS)
    return (math.ceil if upper else math.floor)(Fraction(bound) / last) * last


def _dimensions(reading: StepReader) -> list[SparseVector]:
    """For each number, its powers of the units: one for each variable, each operator or map, and each row."""
    gains = {key: unit(reading.size + k) for k, key in enumerate(reading.classes)}
    known, points = (
        Equations(unit(old) - unit(new) for old, new in reading.alike),
        dict[object, SparseVector](),
    )
    for use in (line for line in reading.lines if isinstance(line, Use)):
        known.add(unit(use.result) - unit(use.argument) - gains[identity(use.source)])
        if not isinstance(use.source, Atom):
            known.add(unit(use.argument) - points.setdefault(identity(use.source), unit(use.argument)))
    for line in reading.lines:
        if isinstance(line, Valuation) and not line.is_conjugate and identity(line.source) in points:
            known.add(unit(line.argument) - points[identity(line.source)])
        elif isinstance(line, Scaling):
            known.add(unit(line.argument) - unit(line.target))
    found = [
        -1 * gains[key] if k == 2 and not isinstance(source, Atom) else gains[key]
        for key, (source, own) in reading.classes.items()
        for k, c in enumerate(own)
        if source.is_symbol and c < math.inf
    ]
    first = reading.size + len(gains)
    found += [unit(first + row) - unit(index) for row, terms in enumerate(reading.rows) for _, index in terms]
    return [known.reduced(vector) for vector in found]


def _by_invariants(numbers: Sequence[float], dimensions: Sequence[SparseVector]) -> tuple[list[Fraction], int]:
    """Some numbers only fix the units. Each other is a product of powers of those, times a pure number.

    The pure numbers are the same in all units, and it is they that are read, with the identities among them.
    """
    span, fractions, pure = Equations(), [nearest(number) for number in numbers], {}
    for k, (number, dimension) in enumerate(zip(numbers, dimensions, strict=True)):
        # A negative index tags each number, so that what is left of a dependent one says how it was made.
        if number and max(rest := span.reduced(dimension + unit(-1 - k))) >= 0:
            span.add(rest)
        elif number and all(power.denominator == 1 for power in rest.values()):
            powers = [(-1 - tag, int(power)) for tag, power in rest.items()]
            pure[k] = float(math.prod(Fraction(numbers[j]) ** power for j, power in powers))
            fractions[k] = math.prod((fractions[j] ** -power for j, power in powers if j != k), start=Fraction(1))
    exact, unexplained = as_fractions(pure.values())
    return [own * exact[pure[k]] if k in pure else own for k, own in enumerate(fractions)], unexplained
