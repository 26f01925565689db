"""The sign of a pivot for every map of a declared class, such as all A with ‖A‖ ≤ 1."""

from __future__ import annotations

import itertools
import math
from typing import TypeGuard

import numpy as np

from ..core.errors import OpsplitError
from ..core.node import symbols
from ..linear.atom import Symbol
from ..linear.expression import LinearMap, constant, of_factors, total
from ..linear.words import Factor, adjoint_factor
from .powers import Raised
from .signs import ZERO_TOLERANCE, Sign, eigenvalue_bounds, sign_of

Range = tuple[float, float]

_ANY: Range = (-math.inf, math.inf)
# Each map is tried at both ends of its class, so this many give 16 trials.
_MOST_TRIED = 4


def is_bounded(symbol: object) -> TypeGuard[Symbol]:
    return isinstance(symbol, Symbol) and symbol.norm_bound < math.inf


def sign_over_class(value: LinearMap) -> Sign | None:
    """Positive or singular if it is so for every member, and negative if it is so for one; else `None`."""
    members = [symbol for symbol in symbols(value).values() if isinstance(symbol, Symbol)]
    if not members or not all(map(is_bounded, members)):
        return None
    try:
        lower, below, above = (_range(_nudged(value, share))[0] for share in (0, -ZERO_TOLERANCE, ZERO_TOLERANCE))
    except OpsplitError:
        return None
    if max(lower, above) >= 0:
        return Sign("positive" if min(lower, below) > 0 else "singular", lower, math.inf)
    return _counterexample(value, members)


def _nudged(value: LinearMap, share: float) -> LinearMap:
    """The map with each coefficient raised by a share of itself. A term that is zero on some member stays zero."""
    return LinearMap({word: c + share * abs(c) for word, c in value.terms.items()}, value.ishape, value.oshape)


def _counterexample(value: LinearMap, members: list[Symbol]) -> Sign | None:
    signs = []
    for ends in itertools.product(*({s.norm_bound, s.least} for s in members)) if len(members) <= _MOST_TRIED else ():
        try:
            member = value.substituted({str(s.name): constant(end) for s, end in zip(members, ends, strict=True)})
            signs.append(sign_of(member, effort=1))
        except OpsplitError:
            continue  # these numbers divide by zero, or do not fit the shapes of the data
    return min((sign for sign in signs if sign.kind == "negative"), key=lambda sign: sign.upper, default=None)


def _range(value: LinearMap) -> Range:
    """Bounds on the eigenvalues of a self-adjoint map."""
    if (exact := _range_of_polynomial(value)) is not None:
        return exact
    known = total(term for term in value.summands() if term.concrete)
    ranges = [eigenvalue_bounds(known)[::2] if known.terms else (0.0, 0.0)]
    for word, coefficient in value.terms.items():
        if not all(atom.concrete for atom, _ in word.factors):
            low, high = _range_of_product(word.factors)
            size = abs(coefficient) * max(-low, high)
            ends = (-size, size) if coefficient.imag else (coefficient.real * low, coefficient.real * high)
            ranges.append(_ANY if word.scalars else (min(ends), max(ends)))
    return sum(low for low, _ in ranges), sum(high for _, high in ranges)


def _range_of_polynomial(value: LinearMap) -> Range | None:
    """The exact range of a polynomial in AᴴA, or in AAᴴ."""
    longest = max((word.factors for word in value.terms), key=len, default=())
    if not longest or not isinstance(symbol := longest[0][0], Symbol):
        return None
    pair, polynomial = (longest[0], adjoint_factor(longest[0])), np.polynomial.Polynomial([0.0])
    for word, coefficient in value.terms.items():
        if word.scalars or coefficient.imag or word.factors != pair * (len(word.factors) // 2):
            return None
        polynomial += coefficient.real * np.polynomial.Polynomial.basis(len(word.factors) // 2)
    ends = symbol.least**2, symbol.norm_bound**2
    # The roots are found in the units of the class.
    slope = polynomial(np.polynomial.Polynomial([0.0, ends[1]])).deriv()
    values = polynomial(np.clip([*ends, *(ends[1] * slope.roots().real)], *ends))
    return float(values.min()), float(values.max())


def _range_of_product(factors: tuple[Factor, ...]) -> Range:
    if not factors:
        return 1.0, 1.0
    if len(factors) > 1 and factors[0] == adjoint_factor(factors[-1]):
        (low, high), (least, most) = _range_of_product(factors[1:-1]), _stretch(factors[0])
        return low * (least if low > 0 else most) ** 2, high * (most if high > 0 else least) ** 2
    atom = factors[0][0]
    if len(factors) == 1 and atom.self_adjoint:
        if atom.concrete:
            return eigenvalue_bounds(of_factors(factors))[::2]
        if isinstance(atom, Raised):
            ends = _range(atom.base)
            return (min(e**atom.exponent for e in ends), max(e**atom.exponent for e in ends)) if ends[0] > 0 else _ANY
    size = math.prod(_stretch(factor)[1] for factor in factors)
    return -size, size


def _stretch(factor: Factor) -> Range:
    """Bounds on ‖Fx‖/‖x‖."""
    atom = factor[0]
    if isinstance(atom, Symbol):
        return atom.least, atom.norm_bound
    if atom.concrete:
        return 0.0, of_factors([factor]).norm()
    return 0.0, max(map(abs, _range_of_product((factor,)))) if atom.self_adjoint else math.inf
