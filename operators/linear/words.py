"""The normal form: sums of non-commuting words with numeric coefficients."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import NamedTuple

from ..core.errors import LimitError
from ..core.node import MAX_DEPTH
from .atom import Atom

MAX_TERMS = 20_000

# Coefficients that a user rounded, as in σ = 1/τ, cancel within this share of their size.
ROUNDING = 8 * sys.float_info.epsilon
_ALMOST_ONE, _JUST_OVER_ONE = 1 - ROUNDING / 2, 1 + ROUNDING / 2

Factor = tuple[Atom, bool]  # an atom, and whether its adjoint is meant
Monomial = tuple[tuple[Atom, float], ...]  # powers of scalars, in a fixed order


class Word(NamedTuple):
    scalars: Monomial
    factors: tuple[Factor, ...]


Terms = dict[Word, complex]
ONE = Word((), ())


class Power(Atom):
    """What the normal form knows of an inverse or a root: its base, as terms, and its exponent."""

    is_power = True
    base_terms: Terms
    base_key: object
    exponent: float

    def raised(self, exponent: float) -> Power:
        raise NotImplementedError

    def adjoint(self) -> Power:
        raise NotImplementedError


def token(word: Word) -> Hashable:
    """The word with no atom in it, which a memo can hold without making a cycle."""
    return len(word.scalars), *[(atom._token, detail) for part in word for atom, detail in part]


def tidy(number: complex) -> complex:
    """A float unless the number has an imaginary part beyond rounding, and exactly ±1 if it is so to rounding."""
    if number.imag and abs(number.imag) > ROUNDING / 2 * abs(number.real):
        return complex(number)
    real = float(number.real)
    return 1.0 if _ALMOST_ONE <= real <= _JUST_OVER_ONE else -1.0 if _ALMOST_ONE <= -real <= _JUST_OVER_ONE else real


def accumulate(terms: Terms, word: Word, coefficient: complex) -> None:
    """Add one term in place, dropping it if it cancels."""
    held = terms.get(word, 0.0)
    total = held + coefficient
    if abs(total) <= ROUNDING * abs(held):
        terms.pop(word, None)
    else:
        terms[word] = tidy(total)


def monomial_product(first: Monomial, second: Monomial, power: float = 1) -> Monomial:
    """first · secondᵖ"""
    if not second:
        return first
    if not first and power == 1:
        return second
    exponents = dict(first)
    for atom, exponent in second:
        exponents[atom] = exponents.get(atom, 0) + power * exponent
    return tuple(sorted(((a, e) for a, e in exponents.items() if e), key=lambda pair: str(pair[0].name)))


def may_be_negative(monomial: Monomial) -> bool:
    """Whether a scalar that was declared to have either sign decides the sign of this product."""
    return any(exponent % 2 and _is_signed(atom) for atom, exponent in monomial)


def _is_signed(atom: Atom) -> bool:
    if isinstance(atom, Power):
        return any(may_be_negative(word.scalars) for word in atom.base_terms)
    return not atom.positive


def _base(factor: Factor) -> tuple[object, float]:
    atom = factor[0]
    return (atom.base_key, atom.exponent) if isinstance(atom, Power) else (factor, 1)


def _merged(left: Factor, right: Factor) -> tuple[Factor, ...] | None:
    """The product of two powers of one base, or of a unitary map and its adjoint, where it is simpler than the pair."""
    if left[0].is_unitary and left[1] != right[1] and left[0] == right[0]:
        return ()
    power = left[0] if left[0].is_power else right[0]
    if not isinstance(power, Power):
        return None
    (left_base, left_exponent), (right_base, right_exponent) = _base(left), _base(right)
    exponent = left_exponent + right_exponent
    if left_base != right_base or abs(exponent) > 1:
        return None
    if exponent == 1 and isinstance(power.base_key, tuple):
        return (power.base_key,)
    return ((power.raised(exponent), False),) if exponent else ()


def word_product(first: Word, second: Word) -> Word:
    if first == ONE or second == ONE:
        return second if first == ONE else first
    left, right = first.factors, second.factors
    while left and right and (merged := _merged(left[-1], right[0])) is not None:
        left, right = left[:-1], merged + right[1:]
    if len(left) + len(right) > 2 * MAX_DEPTH:
        raise LimitError(
            f"a product of more than {2 * MAX_DEPTH} maps is nested too deep; "
            "wrap a part B of it as one operator, with stack([B])"
        )
    return Word(monomial_product(first.scalars, second.scalars), left + right)


def adjoint_factor(factor: Factor) -> Factor:
    atom, adjoint = factor
    if atom.self_adjoint:
        return factor
    return (atom.adjoint(), False) if isinstance(atom, Power) else (atom, not adjoint)


def adjoint_word(word: Word) -> Word:
    return Word(word.scalars, tuple(map(adjoint_factor, word.factors[::-1]))) if word.factors else word


def _require_few_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise LimitError(
            f"expanding this product gives {count:,} terms, and the limit is "
            f"{MAX_TERMS:,}; wrap a factor B as one operator, with stack([B])"
        )


def plain_product(first: Terms, second: Terms) -> Terms:
    """`product`, for terms that hold no inverse and no root."""
    _require_few_terms(len(first) * len(second))
    terms: Terms = {}
    for left, a in first.items():
        for right, b in second.items():
            accumulate(terms, word_product(left, right), a * b)
    return terms


def product(first: Terms, second: Terms) -> Terms:
    _require_few_terms(len(first) * len(second))
    terms: Terms = {}
    for left, a in first.items():
        for right, b in second.items():
            for word, c in _with_roots_squared(word_product(left, right)).items():
                accumulate(terms, word, a * b * c)
    while len(terms) > 1 and _cancel_an_inverse(terms):
        pass
    return terms


def _with_roots_squared(word: Word) -> Terms:
    """The word, with any sum that two roots made whole written out."""
    for position, (atom, _) in enumerate(word.factors):
        if isinstance(atom, Power) and atom.exponent == 1:
            head = product({Word(word.scalars, word.factors[:position]): 1.0}, atom.base_terms)
            return product(head, {Word((), word.factors[position + 1 :]): 1.0})
    for atom, exponent in word.scalars:
        if isinstance(atom, Power) and exponent <= -1:
            rest = monomial_product(word.scalars, ((atom, 1),))
            return product({Word(rest, word.factors): 1.0}, atom.base_terms)
    return {word: 1.0}


def _cancel_an_inverse(terms: Terms) -> bool:
    """Replace the terms of X·E⁻¹E·Y or X·EE⁻¹·Y by XY, for one sum E. Say if one was found."""
    for word, coefficient in terms.items():
        for base, anchor, head, tail, result in _cancellations(word):
            ratio = coefficient / base[anchor]
            group = {word_product(word_product(head, part), tail): ratio * c for part, c in base.items()}
            if all(abs(terms.get(w, 0) - c) <= 4 * ROUNDING * abs(c) for w, c in group.items()):
                for member in group:
                    del terms[member]
                accumulate(terms, result, ratio)
                return True
    return False


def _cancellations(word: Word) -> list[tuple[Terms, Word, Word, Word, Word]]:
    """Each way to read the word as head·(a term of E)·tail beside E⁻¹, and what would be left."""
    found = []
    for atom, exponent in word.scalars:
        if isinstance(atom, Power) and exponent > 0:
            for anchor in atom.base_terms:
                head = Word(monomial_product(word.scalars, anchor.scalars, -1), word.factors)
                result = Word(monomial_product(head.scalars, ((atom, 1),), -1), word.factors)
                found.append((atom.base_terms, anchor, head, ONE, result))
    for at, (atom, _) in enumerate(word.factors):
        if not (isinstance(atom, Power) and atom.exponent == -1 and len(atom.base_terms) > 1):
            continue
        before, inverse, after = word.factors[:at], word.factors[at : at + 1], word.factors[at + 1 :]
        for anchor in atom.base_terms:
            scalars, length = monomial_product(word.scalars, anchor.scalars, -1), len(anchor.factors)
            if after[:length] == anchor.factors:
                tail = Word((), after[length:])
                result = word_product(Word(scalars, before), tail)
                found.append((atom.base_terms, anchor, Word(scalars, before + inverse), tail, result))
            if length and before[-length:] == anchor.factors:
                head = Word(scalars, before[:-length])
                result = word_product(head, Word((), after))
                found.append((atom.base_terms, anchor, head, Word((), inverse + after), result))
    return found
