"""The search for names under which two programs make the same calls.

With every symbol set to 1, names do not matter. From there the first program's symbols are set free one at a time,
each with a counterpart in the second, so that a wrong choice is dropped as soon as it is made.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...operators.core.errors import OpsplitError
from ...operators.core.node import symbols, walk
from ...operators.linalg.structure import common_ratio, gain, vanishes
from ...operators.linear.atom import Atom, Symbol
from ...operators.linear.expression import IDENTITY, LinearMap, of_atom
from ...operators.program.evaluation import expressions
from ..sampling.samples import Actual, Sample, leaves_of
from ..sampling.sizes import SizeFit
from ..sampling.transfer import System
from .agreement import delays_between, rest_alike

Pairing = tuple[int, ...]

# The unknowns and results of one program, beyond which its data are not read as dense matrices.
_LARGEST_ACTUAL = 1200
_WIDEST_SPREAD = 1e10
_WIDEST_AT_ONE = 1e6
_FAR = 30.0


@dataclass(frozen=True)
class Agreement:
    """Call `i` of the first program is call `pairing[i]` of the second, `delays[i]` iterations later."""

    pairing: Pairing
    delays: list[int]
    notes: list[str]


def _leaves(system: System) -> list[Atom]:
    wrappers = (node for call in system.calls for node in walk(call.operator))
    return leaves_of(*(node for node in (*expressions(system.program), *wrappers) if isinstance(node, LinearMap)))


def _apart(symbol: Symbol) -> Symbol:
    """The second program's symbol, as one that the first does not have."""
    return Symbol(f"{symbol.name} apart", symbol.kind)


def _equal_data(atoms: Sequence[Atom]) -> dict[Atom, LinearMap]:
    """Each map with data as a multiple of an earlier one or of its adjoint, where it is one."""
    found: dict[Atom, LinearMap] = {}
    distinct: list[LinearMap] = []
    for atom in atoms:
        map_ = of_atom(atom)
        for other in distinct:
            fits = map_.ishape is not None and (other.ishape, other.oshape) == (map_.ishape, map_.oshape)
            ratio = common_ratio([(map_, other)]) if fits else math.nan
            # A ratio is found in norm, and must hold in each row.
            if math.isfinite(ratio) and ratio and vanishes(map_ - ratio * other, 1e-8):
                found[atom] = ratio * other
                break
        else:
            distinct += [map_, map_.H]
    return found


class RenamingSearch:
    """Two programs, and the pairings of their calls that are still to be tried."""

    def __init__(self, first: System, second: System) -> None:
        self._systems = first, second
        leaves = [_leaves(system) for system in self._systems]
        self._ours, self._theirs = ([atom for atom in side if isinstance(atom, Symbol)] for side in leaves)
        self._data = list({atom: None for side in leaves for atom in side if not atom.is_symbol})
        self._aliases = _equal_data([atom for atom in self._data if atom.concrete])

    @property
    def is_symbolic(self) -> bool:
        return not self._data

    @property
    def is_too_large(self) -> bool:
        """Whether there are data in which a coincidence could go unseen."""
        sizes = (
            sum(math.prod(s.program.shapes.get(r) or ()) for r in (*s.program.state, *(c.target for c in s.calls)))
            for s in self._systems
        )
        return max(sizes) > _LARGEST_ACTUAL

    def agreement(self, pairings: list[Pairing]) -> Agreement | None:
        """How the calls have the same arguments for all values of the symbols, if they do."""
        samples = [self._at_natural_sizes(Sample(3), {})]
        is_readable = all(a.concrete for a in self._data) and all(s.self_adjoint for s in self._ours + self._theirs)
        has_arrays = self._data or not all(system.is_homogeneous for system in self._systems)
        if has_arrays and is_readable and not self.is_too_large:
            data = {atom: gain(of_atom(atom)) for atom in self._data}
            actual = self._at_natural_sizes(Actual(2), data)
            # The data cannot be resized, so they prove nothing where a term is lost in the rounding of the others.
            samples += [actual] * all(system.sizes(actual).spread < _WIDEST_SPREAD for system in self._systems)
        return next((found for sample in samples for found in self._extended(sample, {}, pairings)), None)

    def _at_natural_sizes(self, sample: Sample, fixed: dict[Atom, float]) -> Sample:
        """The sample with sizes that suit the first program, and for what is left, the second."""
        first, second = (SizeFit(system.program, {} if fixed else self._aliases) for system in self._systems)
        ours = first.sizes(fixed).leaves
        theirs = second.sizes(fixed | {atom: size for atom, size in ours.items() if not atom.is_symbol}).leaves
        sample.sizes = {
            _apart(atom) if isinstance(atom, Symbol) else atom: size for atom, size in theirs.items()
        } | ours
        return sample

    def at_one(self, pairings: list[Pairing]) -> list[Pairing]:
        """The pairings under which the calls have the same arguments when every symbol is 1."""
        ones: dict[Atom, LinearMap] = dict.fromkeys(self._ours + self._theirs, IDENTITY)
        if any(system.sizes(Sample(3).reading(ones)).spread > _WIDEST_AT_ONE for system in self._systems):
            return []  # a term would be too small for a difference in it to show
        return [found.pairing for found in self._agreeing(Sample(3), ones, ones, pairings) or ()]

    def _extended(
        self, sample: Sample, chosen: dict[Symbol, tuple[Symbol, int] | None], pairings: list[Pairing]
    ) -> Iterator[Agreement]:
        """Every way to give counterparts, with their powers, to the symbols that are not `chosen` yet."""
        waiting = [symbol for symbol in self._ours if symbol not in chosen]
        meanings: dict[Atom, LinearMap] = {
            counterpart[0]: of_atom(symbol).power(counterpart[1])
            for symbol, counterpart in chosen.items()
            if counterpart
        }
        spare = [symbol for symbol in self._theirs if symbol not in meanings]
        # A symbol that is left over at the end must have no effect, like a mere scale of a variable.
        meanings |= {s: IDENTITY if waiting else of_atom(_apart(s)) for s in spare}
        ones: dict[Atom, LinearMap] = dict.fromkeys(waiting, IDENTITY)
        # Where 1 is far from a symbol's natural size, rounding could pass for a difference.
        is_unsafe = any(not 1 / _FAR < sample.magnitude(of_atom(symbol)) < _FAR for symbol in waiting)
        found = None if is_unsafe else self._agreeing(sample, ones, meanings, pairings)
        if not waiting:
            notes = [
                f"{'1/' * (b[1] < 0)}{b[0].name} for {a.name}"
                for a, b in chosen.items()
                if b is not None and (b[0].name, b[1]) != (a.name, 1)
            ]
            yield from (Agreement(one.pairing, one.delays, one.notes + notes) for one in found or ())
        elif pairings := pairings if found is None else [one.pairing for one in found]:
            symbol = waiting[0]
            alike = sorted((s for s in spare if s.kind == symbol.kind), key=lambda s: s != symbol)
            powers = (1, -1) if symbol.self_adjoint else (1,)
            for counterpart in (*((s, power) for power in powers for s in alike), None):
                yield from self._extended(sample, chosen | {symbol: counterpart}, pairings)

    def _agreeing(
        self, sample: Sample, ours: Mapping[Atom, LinearMap], theirs: Mapping[Atom, LinearMap], pairings: list[Pairing]
    ) -> list[Agreement] | None:
        """The pairings that hold when atoms are read in these ways; `None` if that divides by zero."""
        first, second = self._systems
        aliases = {} if isinstance(sample, Actual) else self._aliases
        ours, theirs = {**aliases, **ours}, {**aliases, **theirs}
        try:
            with np.errstate(all="raise", under="ignore"):
                left, right = first.relations(sample.reading(ours)), second.relations(sample.reading(theirs))
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        except (OpsplitError, ValueError):
            return []  # the data leave the size of some space open
        found = [(p, delays) for p in pairings if (delays := delays_between(left, right, p)) is not None]
        if not found or (first.is_homogeneous and second.is_homogeneous):
            return [Agreement(pairing, delays, []) for pairing, delays in found]
        rest = first.at_rest(sample.reading(ours))
        return [
            Agreement(pairing, delays, [f"{b} for {a}" for b, a in names.items() if a != b])
            for names in self._vector_names()
            for pairing, delays in found
            if rest_alike(rest, second.at_rest(sample.reading(theirs, names)).arranged(pairing))
        ]

    def _vector_names(self) -> Iterator[dict[str, str]]:
        ours, theirs = (sorted(symbols(*(call.operator for call in s.constants))) for s in self._systems)
        return (dict(zip(theirs, names, strict=False)) for names in itertools.permutations(ours))
