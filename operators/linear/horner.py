"""Applying a sum of words to arrays, with each shared left factor applied once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.shapes import Shape
from ..spaces import arrays
from ..spaces.arrays import Array
from .atom import Atom
from .words import Factor, Monomial, Terms, Word, monomial_product, tidy

Item = tuple[complex, Word, Hashable]  # coefficient · word · source


_tally: ContextVar[Counter[Atom] | None] = ContextVar("tally", default=None)


@contextmanager
def counting() -> Iterator[Counter[Atom]]:
    """Count how often each atom, or its adjoint, is applied inside the block."""
    tally: Counter[Atom] = Counter()
    token = _tally.set(tally)
    try:
        yield tally
    finally:
        _tally.reset(token)


def apply_factor(factor: Factor, x: Array) -> Array:
    atom, adjoint = factor
    if (tally := _tally.get()) is not None:
        tally[atom] += 1
    ishape, oshape = (atom.oshape, atom.ishape) if adjoint else (atom.ishape, atom.oshape)
    call = atom.backward if adjoint else atom.forward
    if atom.is_diagonal:
        return call(x)
    if x.shape != ishape:
        x = arrays.reshape(x, ishape, f"the input of {atom.name or atom.default_name}")
    if type(x) is np.ndarray:
        return call(x)
    if isinstance(x, arrays.Deferred) and atom.costly:
        return x.defer(call, oshape or x.shape, atom.gives_complex(arrays.is_complex(x), adjoint))
    if isinstance(x, arrays.Distributed) and not atom.distributes:
        return x.on_whole(call, f"the map {atom.name or atom.default_name} ({type(atom).__name__})")
    return call(x)


def monomial_value(monomial: Monomial, like: Array) -> Array | float:
    return math.prod((atom.diagonal(like) ** exponent for atom, exponent in monomial), start=1.0)


@dataclass(frozen=True)
class Branch:
    """coefficient · scalars · source, or coefficient · scalars · factor(horner)."""

    coefficient: complex
    scalars: Monomial = ()
    source: Hashable = None
    factor: Factor | None = None
    horner: HornerForm | None = None


@dataclass(frozen=True)
class HornerForm:
    """A sum of words on sources in Horner's form: Ax + ABy becomes A(x + By)."""

    branches: tuple[Branch, ...]
    shape: Shape | None = None

    @staticmethod
    def of(pairs: Iterable[tuple[Terms, Hashable]], shape: Shape | None = None) -> HornerForm:
        items = [(c, word, source) for terms, source in pairs for word, c in terms.items()]
        return HornerForm(_branches(items), shape)

    def apply(self, sources: Any) -> Array:
        terms = []
        for branch in self.branches:
            if branch.horner is not None and branch.factor is not None:
                value = apply_factor(branch.factor, branch.horner.apply(sources))
            else:
                value = sources[branch.source]
            if branch.scalars:
                value = monomial_value(branch.scalars, value) * value
            terms.append((branch.coefficient, value))
        coefficient, value = terms[0]
        shape = self.shape or tuple(value.shape)
        if len(terms) == 1 and type(value) is np.ndarray and value.shape == shape:
            return value if coefficient == 1 else coefficient * value
        return arrays.combine([(c, arrays.reshape(value, shape, "a term of a sum")) for c, value in terms])

    def gives_complex(self, complex_sources: Container[Hashable]) -> bool:
        for branch in self.branches:
            if branch.horner is not None and branch.factor is not None:
                is_complex = branch.factor[0].gives_complex(
                    branch.horner.gives_complex(complex_sources), branch.factor[1]
                )
            else:
                is_complex = branch.source in complex_sources
            if is_complex or branch.coefficient.imag:
                return True
        return False

    def factors(self) -> Iterator[Factor]:
        """Every application that `apply` makes."""
        for branch in self.branches:
            if branch.horner is not None and branch.factor is not None:
                yield branch.factor
                yield from branch.horner.factors()


def _branches(items: Sequence[Item]) -> tuple[Branch, ...]:
    direct = []
    groups: dict[Factor, list[Item]] = {}
    for coefficient, word, source in items:
        if word.factors:
            inner = Word(word.scalars, word.factors[1:])
            groups.setdefault(word.factors[0], []).append((coefficient, inner, source))
        else:
            direct.append(Branch(coefficient, word.scalars, source))
    for factor, members in groups.items():
        # Pulling out the first coefficient and its slots lets a lone source go in without a scaled copy.
        lead = members[0][0] if factor[0].complex_linear else 1.0
        slots = tuple((atom, exponent) for atom, exponent in members[0][1].scalars if atom.is_symbol and atom.positive)
        rest = [
            (tidy(c / lead), Word(monomial_product(word.scalars, slots, -1), word.factors), source)
            for c, word, source in members
        ]
        direct.append(Branch(lead, slots, factor=factor, horner=HornerForm(_branches(rest))))
    return tuple(direct)
