"""Dropping equivalent designs without comparing every pair.

Data are replaced by symbols, so that neither the answer nor its cost depends on their size or their units. A change of
variables, a shift of the cut and a scaling act on the transfer function between the calls as a diagonal similarity. So
its cycles, at one frequency and with 1 for every symbol, are the same for equivalent methods. `equivalent` decides
among those that these numbers do not tell apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..operators.core.node import walk
from ..operators.linalg.metrics import metric
from ..operators.linalg.powers import Raised
from ..operators.linear.atom import Atom
from ..operators.linear.constructors import linear
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import Inverse, ScaledOperator
from ..operators.monotone.leaves import monotone
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Assign, Call, Evaluate, Program
from ..operators.resolvents.rules import opened
from ..reductions.equivalence.comparison import equivalent
from ..reductions.equivalence.pairing import base_of
from ..reductions.equivalence.simplification import simplified
from ..reductions.sampling.same_data import same
from ..reductions.sampling.samples import Sample, leaves_of
from ..reductions.sampling.transfer import System
from .row import Row

_ALIKE = 1e-5
_WORST_CONDITION = 1e8
# A reflection in a step that is far from the method's own is near ±1 whatever the method, so there are several.
_STEPS = (2.7e-6, 2.7e-3, 2.7, 2.7e3, 2.7e6)


class _Method(NamedTuple):
    program: Program

    @property
    def _program(self) -> Program:
        return self.program


class _Symbols:
    """One symbol for each map with data and for each operator, in all the programs."""

    def __init__(self) -> None:
        self.maps: dict[Atom, LinearMap] = {}
        self.operators: list[Monotone] = []

    def program(self, program: Program) -> Program:
        return replace(program, statements=tuple(map(self._statement, program.statements)), shapes={})

    def _statement(self, s: Assign) -> Assign:
        s = replace(s, terms={register: self._map(map_) for register, map_ in s.terms.items()})
        s = replace(s, operator=self._operator(s.operator)) if isinstance(s, Call | Evaluate) else s
        return replace(s, metric=self._map(s.metric)) if isinstance(s, Call) else s

    def _map(self, map_: LinearMap) -> LinearMap:
        return LinearMap(map_.terms).rebuilt(self._atom)

    def _atom(self, atom: Atom) -> LinearMap | None:
        if isinstance(atom, Raised):
            return self._map(atom.base).power(atom.exponent)
        if atom.is_symbol:
            return None
        return self.maps.setdefault(atom, (metric if atom.self_adjoint else linear)(f"data {len(self.maps)}"))

    def _operator(self, operator: Monotone) -> Monotone:
        outer = opened(operator)
        if isinstance(outer, Inverse):
            return self._operator(outer.base).inv
        if isinstance(outer, ScaledOperator) and outer.weight.symbolic:
            return self._map(outer.weight) * self._operator(outer.base)
        k = next((k for k, other in enumerate(self.operators) if same(operator, other)), len(self.operators))
        self.operators[k : k + 1] = self.operators[k : k + 1] or [operator]
        return monotone(f"operator {k}")


def _invariants(system: System) -> np.ndarray:
    """Sums over the calls, weighted by their operators so that no order matters. NaN where rounding spoils them."""
    numbers = (int(str(base_of(call).name).split()[-1]) for call in system.calls)
    w = np.exp(1j * (1.0 + np.array(list(numbers))) ** 1.5) * [1 + isinstance(call, Call) for call in system.calls]
    maps = (node for node in walk(*expressions(system.program)) if isinstance(node, LinearMap))
    found = np.full((len(_STEPS), 4), np.nan, complex)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        relation = system.relations(Sample(1).reading(dict.fromkeys(leaves_of(*maps), IDENTITY)))[0]
        points, images = np.vstack(relation.points), np.vstack(relation.images)
        for k, step in enumerate(_STEPS):
            sizes = np.abs(points) + step * np.abs(images)
            rows = sizes.max(axis=1, keepdims=True)
            scale = rows * (sizes / rows).max(axis=0)
            incoming, outgoing = (points + step * images) / scale, (points - step * images) / scale
            if np.linalg.svd(incoming, compute_uv=False)[-1] * _WORST_CONDITION > 1:
                G = np.linalg.solve(incoming.T, outgoing.T).T
                found[k] = w @ G.diagonal(), w @ (G * G.T) @ w, w**2 @ (G * G.T) @ w, w @ (G @ G @ G).diagonal()
    return found.ravel()


def distinct(rows: Iterable[Row]) -> Iterator[Row]:
    """The first of each class. Methods that call no operator are all kept, since `equivalent` compares calls."""
    symbols, kept = _Symbols(), list[_Method]()
    known = np.zeros((0, 4 * len(_STEPS)), complex)
    for row in rows:
        program = symbols.program(simplified(row.scheme._program.homogeneous()))
        if program.calls:
            method, own = _Method(program), _invariants(System(program))
            is_apart = (np.abs(known - own) > _ALIKE * (1 + np.abs(own))).any(axis=1)
            if any(equivalent(kept[k], method) for k in np.flatnonzero(~is_apart)):
                continue
            kept.append(method)
            known = np.vstack([known, own])
        yield row
