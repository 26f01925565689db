"""Fractions of scalar symbols in lowest terms, such as τ/(1 + τ) for 1 − 1/(1 + τ), which the normal form leaves open.

A rational function is known by its values at a few random points, so no polynomial arithmetic is needed.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Mapping

from ..operators.linalg.powers import Raised
from ..operators.linear.atom import Atom
from ..operators.linear.expression import LinearMap
from ..operators.linear.words import Factor, Monomial, Terms, Word, monomial_product

_ROUNDING = 1e-11
_MOST_DENOMINATORS = 3  # each may be absent, or divide once or twice, and every choice is tried

Point = Mapping[Atom, float]


def in_lowest_terms(map_: LinearMap) -> LinearMap:
    """The map with each sum of fractions that equals one term, or zero, written so."""
    if len(map_.terms) < 2 or not any(isinstance(atom, Raised) and atom.commutes for atom in map_.atoms):
        return map_
    groups: dict[tuple[Factor, ...], Terms] = {}
    for word, coefficient in map_.terms.items():
        groups.setdefault(word.factors, {})[Word(word.scalars, ())] = coefficient
    terms = {Word(w.scalars, factors): c for factors, group in groups.items() for w, c in _shortened(group).items()}
    return LinearMap(terms, map_.ishape, map_.oshape)


def _leaves(terms: Terms) -> list[Atom]:
    atoms = (atom for word in terms for atom, _ in word.scalars)
    return list(dict.fromkeys(leaf for a in atoms for leaf in (_leaves(a.base_terms) if isinstance(a, Raised) else [a])))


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
