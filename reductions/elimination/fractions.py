"""Fractions in lowest terms, such as τ/(1 + τ) for 1 − 1/(1 + τ), which the normal form leaves as they are.

A rational function of scalars is known by its values at a few random points, so no polynomial arithmetic is needed.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Mapping

from ...operators.linalg.powers import Raised
from ...operators.linear.atom import Atom
from ...operators.linear.expression import LinearMap
from ...operators.linear.words import Factor, Monomial, Terms, Word, accumulate, monomial_product, word_product

_ROUNDING = 1e-11
_MOST_DENOMINATORS = 3  # each may be absent, or divide once or twice, and every choice is tried

Point = Mapping[Atom, float]


def in_lowest_terms(map_: LinearMap) -> LinearMap:
    """The map with the inverses of sums cancelled, wherever that makes it shorter."""
    if len(map_.terms) < 2 or not (powers := [atom for atom in map_.atoms if isinstance(atom, Raised)]):
        return map_
    while any(len(p.base_terms) > 1 and not p.commutes for p in powers) and (shorter := _with_one_cancelled(map_)):
        map_ = shorter
    if not any(power.commutes for power in powers):
        return map_
    groups: dict[tuple[Factor, ...], Terms] = {}
    for word, coefficient in map_.terms.items():
        groups.setdefault(word.factors, {})[Word(word.scalars, ())] = coefficient
    terms = {Word(w.scalars, factors): c for factors, group in groups.items() for w, c in _shortened(group).items()}
    return LinearMap(terms, map_.ishape, map_.oshape)


def _with_one_cancelled(map_: LinearMap) -> LinearMap | None:
    """The map less a multiple of X(E⁻¹E − 1)Y or X(EE⁻¹ − 1)Y, if that is shorter."""

    def length(terms: Terms) -> int:
        return sum(1 + len(word.factors) for word in terms)

    for word, coefficient in map_.terms.items():
        for zero in _zeros_around(word):
            terms = dict(map_.terms)
            for other, share in zero.items():
                accumulate(terms, other, -coefficient / zero[word] * share)
            if length(terms) < length(map_.terms):
                return LinearMap(terms, map_.ishape, map_.oshape)
    return None


def _zeros_around(word: Word) -> Iterator[Terms]:
    """The sums that vanish because an inverse in the word stands beside a term of its own base."""
    for at, (atom, _) in enumerate(word.factors):
        if not (isinstance(atom, Raised) and atom.exponent == -1 and len(atom.base_terms) > 1):
            continue
        before, inverse, after = word.factors[:at], word.factors[at : at + 1], word.factors[at + 1 :]
        for term in atom.base_terms:
            count, scalars = len(term.factors), monomial_product(word.scalars, term.scalars, -1)
            places: list[tuple[tuple[Factor, ...], ...]] = []
            places += [(before, inverse, (), after[count:])] * (after[:count] == term.factors)
            places += [(before[: at - count], (), inverse, after)] * (
                0 < count <= at and before[at - count :] == term.factors
            )
            for head, left, right, tail in places:
                zero = {word_product(Word(scalars, head), Word((), tail)): -1.0 + 0j}
                for part, coefficient in atom.base_terms.items():
                    whole = word_product(word_product(Word(scalars, head + left), part), Word((), right + tail))
                    accumulate(zero, whole, coefficient)
                if word in zero:
                    yield zero


def _leaves(terms: Terms) -> list[Atom]:
    atoms = (atom for word in terms for atom, _ in word.scalars)
    return list(
        dict.fromkeys(leaf for a in atoms for leaf in (_leaves(a.base_terms) if isinstance(a, Raised) else [a]))
    )


def _power(monomial: Monomial, point: Point) -> complex:
    def value(atom: Atom) -> complex:
        return _value(atom.base_terms, point) ** atom.exponent if isinstance(atom, Raised) else point[atom]

    return math.prod((complex(value(atom)) ** exponent for atom, exponent in monomial), start=1 + 0j)


def _value(terms: Terms, point: Point) -> complex:
    return sum((coefficient * _power(word.scalars, point) for word, coefficient in terms.items()), 0j)


def _shortened(terms: Terms) -> Terms:
    sums = list({atom: None for word in terms for atom, _ in word.scalars if isinstance(atom, Raised)})
    if len(terms) < 2 or not sums:
        return terms
    generator, leaves = random.Random(0), _leaves(terms)
    first, second = ({leaf: generator.uniform(0.2, 0.4) for leaf in leaves} for _ in range(2))
    size = sum(abs(_value({word: coefficient}, first)) for word, coefficient in terms.items())
    if max(abs(_value(terms, point)) for point in (first, second)) <= _ROUNDING * size:
        return {}
    for powers in itertools.product((0, 1, 2), repeat=min(len(sums), _MOST_DENOMINATORS)):
        monomial = monomial_product((), tuple(zip(sums, powers, strict=False)))
        base = _value(terms, first) / _power(monomial, first)
        for leaf, moved in [(leaf, {**first, leaf: 2 * first[leaf]}) for leaf in leaves]:
            growth = abs(_value(terms, moved) / _power(monomial, moved)) / abs(base)
            monomial = monomial_product(monomial, ((leaf, round(2 * math.log2(growth or 1)) / 2),))
            base = _value(terms, first) / _power(monomial, first)
        if abs(_value(terms, second) / _power(monomial, second) - base) <= _ROUNDING * abs(base):
            return {Word(monomial, ()): float(f"{base.real:.13g}") if abs(base.imag) <= _ROUNDING * abs(base) else base}
    return terms
