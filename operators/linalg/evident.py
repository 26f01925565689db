"""What can be read off the way in which a map is written, with no computation."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..linear import words
from ..linear.expression import LinearMap, of_factors


class Gram(NamedTuple):
    """A term XᴴYX."""

    outer: LinearMap
    middle: LinearMap


def as_gram(term: LinearMap) -> Gram | None:
    """The one term of a map with data as XᴴYX, if it is so with a diagonal Y and an X that is not."""
    ((word, coefficient),) = term.terms.items()
    half, odd = divmod(len(word.factors), 2)
    if term.is_diagonal or words.adjoint_word(word) != word or (odd and not word.factors[half][0].is_diagonal):
        return None
    return Gram(of_factors(word.factors[half + odd :]), coefficient * of_factors(word.factors[half : half + odd]))


def is_evidently_positive(map_: LinearMap) -> bool:
    """Whether every term has the form c·XᴴYX, with c > 0 and Y semidefinite by construction."""
    for word, coefficient in map_.terms.items():
        if coefficient.imag or coefficient.real < 0 or words.adjoint_word(word) != word:
            return False
        if len(word.factors) % 2 and not word.factors[len(word.factors) // 2][0].positive:
            return False
        if not all(atom.positive or exponent % 2 == 0 for atom, exponent in word.scalars):
            return False
    return True


def is_evidently_singular(map_: LinearMap) -> bool:
    """Whether the narrowest spaces that its terms pass through add up to less than its domain."""
    if map_.ishape is None or not all(atom.complex_linear for atom in map_.atoms):
        return False
    n = math.prod(map_.ishape)
    spaces = ([s for atom, _ in word.factors for s in (atom.ishape, atom.oshape) if s] for word in map_.terms)
    return sum(min(map(math.prod, shapes), default=n) for shapes in spaces) < n


def diagonal_and_rest(map_: LinearMap) -> tuple[LinearMap, LinearMap]:
    """The terms that are written with diagonal maps alone, and the others."""
    diagonal: words.Terms = {}
    rest: words.Terms = {}
    for word, coefficient in map_.terms.items():
        (diagonal if all(atom.is_diagonal for atom, _ in word.factors) else rest)[word] = coefficient
    return LinearMap(diagonal, map_.ishape, map_.oshape), LinearMap(rest, map_.ishape, map_.oshape)
