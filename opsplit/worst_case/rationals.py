"""Floating-point numbers as the fractions that were meant.

A proof often needs an identity among a method's coefficients to hold exactly, such as (1 + β) − β = 1, and rounding
has broken it. So the method that is proven is the one whose coefficients are these fractions.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from .vectors import Vector, combined, unit

# A sum of unknowns, by number, with the program's floating-point coefficients.
Terms = list[tuple[float, int]]

# No coefficient moves by more than this share of itself.
TOLERANCE = 1e-12
# What a few roundings can do to a number. One that is this near to a simple fraction is that fraction.
_ROUNDING = 2e-15
# Numerator times denominator. A number that was not meant as such a fraction is seldom within rounding of one.
_SIMPLE = 10**11
# A bound that is no simple fraction is rounded to this many bits, away from its class.
_BITS = 36
# The search for identities grows as the cube of the number of coefficients that it combines.
_COMBINED = 16


def _simple(number: float, tolerance: float = _ROUNDING, limit: float = _SIMPLE) -> Fraction | None:
    """The first convergent of a non-negative number that is near enough, unless it is too long."""
    rest, previous, current = Fraction(number), (0, 1), (1, 0)
    while True:
        whole, part = divmod(rest, 1)
        previous, current = current, (whole * current[0] + previous[0], whole * current[1] + previous[1])
        if abs(current[0] / current[1] - number) <= tolerance * number:
            return Fraction(*current) if current[0] * current[1] <= limit else None
        rest = 1 / part


def safe_bound(number: float, *, upper: bool) -> Fraction:
    """A finite bound as a short fraction that is no tighter."""
    if number < 0:
        return -safe_bound(-number, upper=not upper)
    if (simple := _simple(number)) is not None:
        return simple
    unit = Fraction(2) ** (math.frexp(number)[1] - _BITS)
    return (math.ceil if upper else math.floor)(Fraction(number) / unit) * unit


def exact_equations(
    equations: Sequence[Terms], units: Sequence[float]
) -> tuple[tuple[Vector, ...], tuple[tuple[float, Fraction], ...]]:
    """The equations in fractions, and what each coefficient became.

    A reduction may scale a variable by a root, for which no fraction can stand. So the coefficients are also read with
    each unknown in the given unit, and that reading is taken if it leaves fewer of them unexplained.
    """
    readings = []
    for own in ([1.0] * len(units), units):
        scaled = [[c * own[index] / own[terms[0][1]] for c, index in terms] for terms in equations]
        readings.append((*as_fractions(c for row in scaled for c in row), scaled, own))
    exact, _, scaled, own = min(readings, key=lambda reading: reading[1])
    sizes, vectors, read = [_nearest(size) for size in own], [], set()
    for terms, row in zip(equations, scaled, strict=True):
        entries = [(c, exact[s] * sizes[terms[0][1]] / sizes[k], k) for (c, k), s in zip(terms, row, strict=True) if c]
        vectors.append(combined((entry, unit(index)) for _, entry, index in entries))
        read |= {(abs(c), abs(entry)) for c, entry, _ in entries}
    return tuple(vectors), tuple(sorted(read))


def as_fractions(numbers: Iterable[float]) -> tuple[dict[float, Fraction], int]:
    """A fraction for each number, such that sums, products and quotients among them hold exactly.

    Also, how many were neither simple nor made from the others.
    """
    numbers = [number for number in numbers if number]
    known = {1.0: Fraction(1), 2.0: Fraction(2)}
    pending, unexplained = [], 0
    for size in sorted({abs(number) for number in numbers}):
        if (simple := _simple(size)) is None:
            pending.append(size)
        else:
            known[size] = simple
    while pending:
        known = _extended(known, pending)
        if pending := [size for size in pending if size not in known]:
            # What is left is unrelated to what is known. Start afresh from the number that explains most others.
            trials = (_extended(known | {size: _nearest(size)}, pending) for size in pending[:_COMBINED])
            known, unexplained = max(trials, key=len), unexplained + 1
            pending = [size for size in pending if size not in known]
    return {number: known[abs(number)] * (1 if number > 0 else -1) for number in numbers}, unexplained


def _nearest(size: float) -> Fraction:
    return _simple(size, limit=math.inf) or Fraction(size)


def _extended(known: dict[float, Fraction], pending: list[float]) -> dict[float, Fraction]:
    """What is known, and each pending number that one or two operations on it give."""
    known = dict(known)
    for depth in (1, 2):
        for size in pending:
            if size not in known and (found := _expressed(size, list(known.values()), depth)) is not None:
                return _extended(known | {size: found}, pending)
    return known


def _operations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each operation on each pair, for arrays of floats or of fractions. Nothing in the result is zero."""
    a, b = first[:, None], second[None, :]
    return np.stack([a + b, np.where(a == b, a, abs(a - b)), a * b, a / b, b / a]).ravel()


def _expressed(size: float, values: list[Fraction], depth: int) -> Fraction | None:
    values = values[:2] + values[2:][-_COMBINED:]
    plain = np.array(values, float)

    def exact(index: int, level: int) -> Fraction:
        if not level:
            return values[index]
        operation, first, second = np.unravel_index(index, (5, len(levels[level - 1]), len(values)))
        return _operations(np.array([exact(int(first), level - 1)]), np.array([values[second]]))[operation]

    levels = [plain]
    with np.errstate(all="ignore"):
        for _ in range(depth):
            levels.append(_operations(levels[-1], plain))
        near = np.flatnonzero(abs(levels[-1] - size) <= TOLERANCE / 10 * size)
    found = (exact(int(index), depth) for index in near)
    return next((value for value in found if abs(value - Fraction(size)) <= TOLERANCE / 2 * size), None)
