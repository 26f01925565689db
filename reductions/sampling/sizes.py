"""Sizes for the maps and the variables of a program at which all its terms are as near to 1 as they can be.

Methods are compared on numbers, which stand for maps that could be any. Were those of size 1, a step of 10⁻⁹ would hide
the terms that it multiplies. These sizes follow every change of units, so nothing that is computed at them depends on
the units. They solve a least-squares problem in logarithms, with one equation for each term.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...operators.linalg.powers import Raised
from ...operators.linear.atom import Atom
from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.program.statements import Call, Program, Register

# It settles the sizes that no term depends on, and is too weak to move the others.
_RIDGE = 1e-9


@dataclass(frozen=True)
class SampleSizes:
    """The size of each leaf, of each variable and result, and of the argument of each call, by its result.

    `spread` is the ratio of the largest term to the smallest, at these sizes.
    """

    leaves: dict[Atom, float]
    values: dict[Register, float]
    arguments: dict[Register, float]
    spread: float


class SizeFit:
    """The equations of one program.

    Args:
        aliases: Leaves that are multiples of others.
        repeats: For each call, the number of a call whose sizes it shares.
    """

    def __init__(
        self, program: Program, aliases: Mapping[Atom, LinearMap] | None = None, repeats: Sequence[int] = ()
    ) -> None:
        self._aliases, self._columns = aliases or {}, dict[Hashable, int]()
        self._rows: list[tuple[float, dict[int, float]]] = []
        calls, expanded = program.calls, program.expanded()
        self._shared = {
            call.target: calls[k].target for call, k in zip(calls, repeats or range(len(calls)), strict=True)
        }
        self._values = {r: self._column(self._shared.get(r, r)) for r in (*program.state, *self._shared)}
        self._arguments = {r: self._column(("argument", shared)) for r, shared in self._shared.items()}
        for old, new in zip(program.state, program.following, strict=True):
            for source, map_ in ({new: IDENTITY} if new in self._values else expanded[new]).items():
                self._add(map_, self._values[source], self._values[old])
        for call in calls:
            own = [(call.target, call.metric)] if isinstance(call, Call) else []
            for source, map_ in (*expanded[call.target].items(), *own):
                self._add(map_, self._values[source], self._arguments[call.target])
        self.leaves = [key for key in self._columns if isinstance(key, Atom)]
        cells = [(i, j, power) for i, (_, row) in enumerate(self._rows) for j, power in row.items()]
        rows, columns, powers = zip(*cells, strict=True) if cells else ((), (), ())
        self._matrix = sp.csc_array((powers, (rows, columns)), (len(self._rows), len(self._columns)), dtype=float)
        self._logs = np.array([log for log, _ in self._rows])
        self._normal = (self._matrix.T @ self._matrix).toarray()

    def _column(self, key: Hashable) -> int:
        return self._columns.setdefault(key, len(self._columns))

    def _add(self, map_: LinearMap, source: int | None, target: int) -> None:
        """Each term, applied to something of the source's size, has the target's size."""
        for word, coefficient in map_.terms.items():
            log, row = math.log(abs(coefficient)), defaultdict(float, {} if source is None else {source: 1.0})
            row[target] -= 1
            for atom, power in (*word.scalars, *((atom, 1) for atom, _ in word.factors)):
                if atom in self._aliases:
                    log += power * math.log(abs(next(iter(self._aliases[atom].terms.values()))))
                    atom = self._aliases[atom].atoms[0]
                if isinstance(atom, Raised):
                    if (key := ("base", atom.base_key)) not in self._columns:
                        self._add(atom.base, None, self._column(key))
                    row[self._columns[key]] += power * atom.exponent
                else:
                    row[self._column(atom)] += power
            self._rows.append((log, row))

    def sizes(self, fixed: Mapping[Atom, float] | None = None) -> SampleSizes:
        """The best sizes, with those of some leaves given."""
        logs, is_free = np.zeros(len(self._columns)), np.ones(len(self._columns), bool)
        for atom in self.leaves:
            if fixed and atom in fixed:
                logs[self._columns[atom]], is_free[self._columns[atom]] = math.log(fixed[atom] or 1.0), False
        normal = self._normal[np.ix_(is_free, is_free)] + _RIDGE * np.eye(is_free.sum())
        logs[is_free] = -np.linalg.solve(normal, (self._matrix.T @ (self._logs + self._matrix @ logs))[is_free])
        terms, sizes = self._logs + self._matrix @ logs, np.exp(np.clip(logs, -300, 300)).tolist()
        return SampleSizes(
            {atom: sizes[self._columns[atom]] for atom in self.leaves},
            {register: sizes[k] for register, k in self._values.items()},
            {register: sizes[k] for register, k in self._arguments.items()},
            math.exp(min(terms.max(initial=0) - terms.min(initial=0), 300)),
        )
