"""Undoing a change of variables that mixes a program's state, by shears that make the program shorter.

Elimination divides by entries, and in mixed variables the entries are sums with no known inverse.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.program.statements import Assign, Combination, Program, Register, plus, substituted, times
from ..elimination.fixed_points import row_of
from ..elimination.relations import INVERTIBLE, Relations, inverted_atoms, length
from ..elimination.rows import cleaned

_MOST_SHEARS = 6
_LARGEST_STATE = 6  # every pair of variables is tried, and a published method has four at most

Rows = dict[Register, Combination]


@dataclass(frozen=True)
class Sheared:
    """A program in a new state under the old names: new = forward(old), and old = backward(new)."""

    program: Program
    forward: Rows
    backward: Rows

    @staticmethod
    def unchanged(program: Program) -> Sheared:
        same = {register: {register: IDENTITY} for register in program.state}
        return Sheared(program, same, same)


def unmixed(program: Program) -> Sheared | None:
    """The program after the shears that shorten it most, or `None` if none does."""
    expanded, units, change = program.expanded(), Relations(inverted_atoms(program)), Sheared.unchanged(program)
    rows = {call.target: cleaned(expanded[call.target]) for call in program.calls}
    rows |= {
        old: cleaned(row_of(program, expanded, new)) for old, new in zip(program.state, program.following, strict=True)
    }
    forward, backward = change.forward, change.backward
    for _ in range(_MOST_SHEARS if len(program.state) <= _LARGEST_STATE else 0):
        trials = [(_sheared(rows, *shear), shear) for shear in dict.fromkeys(_shears(rows, program.state, units))]
        best, (i, j, X) = min(
            trials, key=lambda trial: _length(trial[0]), default=(rows, (Register(""),) * 2 + (IDENTITY,))
        )
        if _length(best) >= _length(rows):
            break
        rows, forward = best, forward | {i: plus(forward[i], times(X, forward[j]))}
        backward = {old: substituted(row, {i: {i: IDENTITY, j: -X}}) for old, row in backward.items()}
    if forward == change.forward:
        return None
    moves = [Assign(Register(old.name, "next"), rows[old]) for old in program.state]
    following = tuple(move.target for move in moves)
    calls = (replace(call, terms=rows[call.target]) for call in program.calls)
    shapes = program.shapes | dict(zip(following, map(program.shapes.get, program.state), strict=True))
    return Sheared(Program(program.state, (*calls, *moves), following, (), shapes), forward, backward)


def _length(rows: Rows) -> int:
    return sum(map(length, rows.values()))


def _sheared(rows: Rows, i: Register, j: Register, X: LinearMap) -> Rows:
    """The rows when variable i stands for i + X·j."""
    moved = rows | {i: plus(rows[i], times(X, rows[j]))}
    return {target: cleaned(substituted(row, {i: {i: IDENTITY, j: -X}})) for target, row in moved.items()}


def _shears(
    rows: Rows, state: tuple[Register, ...], units: Relations
) -> Iterator[tuple[Register, Register, LinearMap]]:
    """Each shear that cancels a term: in the argument of a call, or in what a result adds to the next state."""
    for i, j in itertools.permutations(state, 2):
        arguments = (row for target, row in rows.items() if target not in state and i in row and j in row)
        ratios = [row[i].inv @ row[j] for row in arguments if units.pivot(row[i]) in INVERTIBLE]
        results = (r for r in rows[i] if r in rows[j] and r not in state and units.pivot(rows[j][r]) in INVERTIBLE)
        ratios += [-rows[i][result] @ rows[j][result].inv for result in results]
        for ratio in ratios:
            yield from ((i, j, X) for X in (*ratio.summands(), ratio))
