"""Floating-point numbers as the fractions that were meant.

A proof often needs an identity among a method's coefficients to hold exactly, such as (1 + β) − β = 1, and rounding
has broken it. So the method that is proven is the one whose coefficients are these fractions.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import partial

import numpy as np

from ..trusted.reading import TOLERANCE

# What a few roundings can do to a number. One that is this near to a simple fraction is that fraction.
_ROUNDING = 4e-15
# Numerator times denominator. A number that was not meant as such a fraction is seldom within rounding of one.
_SIMPLE = 10**11
# The same for the quotient of two numbers, which are tried in many pairs.
_SMALL = 10**6
# The search for identities grows as the cube of the number of coefficients that it combines.
_COMBINED = 16


def convergent(number: float, tolerance: float = _ROUNDING, limit: float = math.inf) -> Fraction | None:
    """The first convergent of a non-negative number that is near enough, unless it is too long."""
    (top, bottom), previous, current = float(number).as_integer_ratio(), (0, 1), (1, 0)
    while True:
        whole, part = divmod(top, bottom)
        previous, current = current, (whole * current[0] + previous[0], whole * current[1] + previous[1])
        if current[0] * current[1] > limit:
            return None
        if abs(current[0] / current[1] - number) <= tolerance * number:
            return Fraction(*current)
        top, bottom = bottom, part


def simple(number: float, tolerance: float = _ROUNDING, limit: float = _SIMPLE) -> Fraction | None:
    """A short fraction near a non-negative number. A power of ten, which is a choice of units, adds no length."""
    if not number:
        return Fraction(0)
    power = Fraction(10) ** round(math.log10(number))
    found = convergent(float(Fraction(number) / power), tolerance, limit)
    return convergent(number, tolerance, limit) if found is None else found * power


def nearest(number: float, tolerance: float = _ROUNDING) -> Fraction:
    if number < 0:
        return -nearest(-number, tolerance)
    decimal = Fraction(f"{number:.12g}")
    found = simple(number, tolerance) or (decimal if float(decimal) == number else convergent(number, tolerance))
    return found or Fraction(0)


def as_fractions(numbers: Iterable[float]) -> tuple[dict[float, Fraction], int]:
    """A fraction for each number, such that sums, products and quotients among them hold exactly.

    Also, how many were neither simple nor made from the others.
    """
    numbers = [number for number in numbers if number]
    known = {1.0: Fraction(1), 2.0: Fraction(2)}
    pending, unexplained = [], 0
    for size in sorted({abs(number) for number in numbers}):
        if (found := simple(size)) is None:
            pending.append(size)
        else:
            known[size] = found
    while pending:
        known = _extended(known, pending)
        if pending := [size for size in pending if size not in known]:
            # What is left is unrelated to what is known. Start afresh from the number that explains most others.
            trials = (_extended(known | {size: nearest(size)}, pending) for size in pending[:_COMBINED])
            known, unexplained = max(trials, key=len), unexplained + 1
            pending = [size for size in pending if size not in known]
    signed = {number: known[abs(number)] * (1 if number > 0 else -1) for number in numbers}
    return signed | {0.0: Fraction(0)}, unexplained


def _extended(known: dict[float, Fraction], pending: list[float]) -> dict[float, Fraction]:
    """What is known, and each pending number that is a small multiple of v or 1 ± v, or one or two operations away."""
    known = dict(known)
    while True:
        values, left = list(known.values()), [size for size in pending if size not in known]
        ways = (partial(_expressed, depth=1), _multiple, partial(_expressed, depth=2))
        found = next(({size: own} for way in ways for size in left if (own := way(size, values)) is not None), None)
        if found is None:
            return known
        known |= found


def _may_be_small(ratio: float) -> bool:
    """A quick test that passes whatever is a small fraction times a power of ten."""
    return any(convergent(own, 1e-13, _SMALL) for own in (ratio, ratio / 10.0 ** min(round(math.log10(ratio)), 300)))


def _multiple(size: float, values: list[Fraction]) -> Fraction | None:
    bases = (abs(own) for known in values[2:][-_COMBINED:] for own in (known, 1 - known, 1 + known) if own)
    for value in (own for base in bases for own in (base, 1 / base)):
        ratio = size / float(value)
        if 0 < ratio < math.inf and _may_be_small(ratio) and (factor := simple(ratio, limit=_SMALL)) is not None:
            return factor * value
    return None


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
