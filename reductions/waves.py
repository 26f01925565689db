"""The linear part of a program between the waves that its calls reflect, with a number for every map.

Each call turns an incoming wave u = (Wy + t)/√W into an outgoing one o = (Wy − t)/√W, and the linear
part is u = G(z)o. Rescaling a variable or an operator leaves G as it is, up to a diagonal similarity,
and Moreau's identity flips a sign.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..operators.core.node import symbols
from ..operators.linalg.powers import Raised
from ..operators.linear.atom import Atom, Symbol
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.calculus import ScaledOperator
from ..operators.program.evaluation import expressions
from ..operators.program.statements import Call, Program
from .transfer import FREQUENCIES, Sample, is_dual, layers

Values = Callable[[Atom], Any]  # a number for each leaf, or an array of them to try many at once


def _number(map_: LinearMap, values: Values) -> Any:
    def of(atom: Atom) -> Any:
        return (_number(atom.base, values) + 0j) ** atom.exponent if isinstance(atom, Raised) else values(atom)

    result: Any = 0.0
    for word, term in map_.terms.items():
        for atom, exponent in word.scalars:
            term = term * of(atom) ** exponent
        for atom, adjoint in word.factors:
            term = term * (np.conj(of(atom)) if adjoint else of(atom))
        result = result + term
    return result


class Waves:
    """G(z) of one program, and how the program is written, which decides between equal matches."""

    def __init__(self, program: Program) -> None:
        self.calls = calls = program.calls
        self.kinds = [isinstance(call, Call) for call in calls]
        self.duals = [isinstance(call, Call) and is_dual(call.operator) for call in calls]
        self.coupled = [isinstance(c, Call) and not all(a.self_adjoint for a in c.metric.atoms) for c in calls]
        self.parts = [node for node in symbols(*expressions(program)).values() if isinstance(node, Symbol)]
        self.stored = len(program.state)
        expanded = program.expanded()
        at = {register: k for k, register in enumerate((*program.state, *(call.target for call in calls)))}
        rows = [{new: IDENTITY} if new in at else expanded[new] for new in program.following]
        rows += [expanded[call.target] for call in calls]
        self._entries = [(i, at[register], map_) for i, row in enumerate(rows) for register, map_ in row.items()]
        self._scales = [
            call.metric
            if isinstance(call, Call)
            else math.prod(
                (w.weight for w in layers(call.operator)[1] if isinstance(w, ScaledOperator)), start=IDENTITY
            )
            for call in calls
        ]

    def couplings(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """The pairs of calls that are coupled within a step, and those coupled from one step to the next."""
        sample, n = Sample(1), self.stored
        system = self._system(lambda atom: sample.value(atom)[0, 0], 1)[0, 0]
        carried = np.abs(system[n:, :n] @ system[:n, n:])
        within, across = system[n:, n:] != 0, carried > 1e-12 * (np.abs(system[n:, :n]) @ np.abs(system[:n, n:]))
        pairs = list(itertools.combinations(range(len(self.calls)), 2))
        return [(i, j) for i, j in pairs if within[j, i]], [(i, j) for i, j in pairs if across[i, j]]

    def _system(self, values: Values, count: int) -> np.ndarray:
        size = self.stored + len(self.calls)
        system = np.zeros((count, 1, size, size), complex)
        for i, j, map_ in self._entries:
            system[:, 0, i, j] = _number(map_, values)
        return system

    def at(self, values: Values, count: int = 1) -> np.ndarray:
        """G for `count` sets of values, with the axes (set, frequency, call, call)."""
        n, m = self.stored, len(self.calls)
        system, scales = self._system(values, count), np.zeros((count, 1, m, 1), complex)
        for k, scale in enumerate(self._scales):
            scales[:, 0, k, 0] = _number(scale, values)
        state = np.linalg.solve(FREQUENCIES[:, None, None] * np.eye(n) - system[..., :n, :n], system[..., :n, n:])
        argument = system[..., n:, :n] @ state + system[..., n:, n:]
        is_call, root = np.array(self.kinds)[:, None], np.sqrt(scales)
        reflected = np.where(self.duals, -1, 1)[:, None] * (2 * scales * np.eye(m) - argument) / root
        incoming = np.where(is_call, argument / root, argument)
        outgoing = np.where(is_call, reflected, np.eye(m) / scales)
        return np.linalg.solve(outgoing.mT, incoming.mT).mT
