"""Applying a sum of words to arrays, with each shared left factor applied once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.shapes import Shape
from ..spaces import arrays
from ..spaces.arrays import Array
from .atom import Atom
from .varying import apply_varying, scalar_value, split_varying
from .words import ONE, Factor, Monomial, Terms, Word, accumulate, monomial_product, plain_product, tidy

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
    """coefficient · scalars · source, or coefficient · scalars · factor(horner); times `varying`, if it has that."""

    coefficient: complex
    scalars: Monomial = ()
    source: Hashable = None
    factor: Factor | None = None
    horner: HornerForm | None = None
    varying: Terms | None = None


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
        """`sources` hold the varying scalars too, by name."""
        terms: list[tuple[Any, Array]] = []
        for branch in self.branches:
            if branch.horner is not None and branch.factor is not None:
                value = branch.horner.apply(sources)
                is_fixed = not branch.factor[0].varies
                value = apply_factor(branch.factor, value) if is_fixed else apply_varying(branch.factor, value, sources)
            else:
                value = sources[branch.source]
            if branch.scalars:
                value = monomial_value(branch.scalars, value) * value
            if branch.varying is None:
                terms.append((branch.coefficient, value))
            elif branch.coefficient.imag:
                terms.append((scalar_value(branch.varying, sources), arrays.combine([(branch.coefficient, value)])))
            else:
                terms.append((branch.coefficient * scalar_value(branch.varying, sources), value))
        coefficient, value = terms[0]
        shape = self.shape or tuple(value.shape)
        if len(terms) == 1 and type(value) is np.ndarray and value.shape == shape and branch.varying is None:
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
        direct.append(_under(factor, lead, slots, rest))
    return _gathered(direct) if any(atom.varies for b in direct for atom, _ in b.scalars) else tuple(direct)


def _under(factor: Factor, lead: complex, slots: Monomial, items: Sequence[Item]) -> Branch:
    """A varying scalar goes outside the map only if every term has it, since it may be zero."""
    shared = tuple(p for p in items[0][1].scalars if p[0].varies and all(p in word.scalars for _, word, _ in items))
    if shared:
        items = [(c, Word(monomial_product(w.scalars, shared, -1), w.factors), source) for c, w, source in items]
    inner = _branches(items)
    varying: Terms | None = {Word(shared, ()): 1.0} if shared else None
    if len(inner) == 1 and inner[0].varying is not None:
        varying, inner = plain_product(varying or {ONE: 1.0}, inner[0].varying), (replace(inner[0], varying=None),)
    return Branch(lead, slots, factor=factor, horner=HornerForm(inner), varying=varying)


def _gathered(branches: Sequence[Branch]) -> tuple[Branch, ...]:
    """One term for each source, with all its varying scalars in one coefficient."""
    sums: dict[tuple[Hashable, Monomial, complex], Terms] = {}
    for branch in (branch for branch in branches if branch.factor is None):
        varying, fixed = split_varying(Word(branch.scalars, ()))
        for unit, share in ((1.0, branch.coefficient.real), (1j, branch.coefficient.imag)):
            if share:
                accumulate(sums.setdefault((branch.source, fixed.scalars, unit), {}), varying, share)
    direct = (
        Branch(unit * terms[ONE], fixed, source) if list(terms) == [ONE] else Branch(unit, fixed, source, varying=terms)
        for (source, fixed, unit), terms in sums.items()
    )
    return (*direct, *(branch for branch in branches if branch.factor is not None))
