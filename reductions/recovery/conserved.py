"""What a method's start decides of its fixed points.

Let q be a combination of the state. If no step changes it, it keeps its first value, as r + Qx does in the method of
conjugate gradients. If every step moves it within the range of one map K, and it starts there, then q = Kλ for a
multiplier λ: so the duals of a decentralised method sum to zero. Either way a variable is replaced, and the program
that is left has only the fixed points that the start can reach.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...operators.core.errors import OpsplitError
from ...operators.linalg.krylov import Effort
from ...operators.linalg.solvers import linear_solver
from ...operators.linalg.structure import vanishes
from ...operators.linear.atom import Atom, Symbol
from ...operators.linear.expression import IDENTITY, ZERO, LinearMap, constant, of_atom, total
from ...operators.program.statements import (
    Assign,
    Combination,
    Evaluate,
    Program,
    Register,
    added,
    plus,
    substituted,
    times,
)
from ...operators.program.updates import Updates
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ..elimination.fixed_points import conserved_by, moves_of, row_of
from ..elimination.relations import inverted_atoms, minus
from ..sampling.same_data import same
from .balance import scalar_ratio

_MOST_MAPS = 4


class Restricted(NamedTuple):
    """A program, and the statements that give its new registers in a step of the one that it came from."""

    program: Program
    definitions: tuple[Assign, ...] = ()


class _Pseudoinverse(Atom):
    """It recovers λ from q, which only the judge's candidate needs."""

    def __init__(self, map_: LinearMap) -> None:
        super().__init__()
        self.map, self.ishape, self.oshape, self.is_complex = map_, map_.oshape, map_.ishape, map_.is_complex

    def forward(self, x: Array) -> Array:
        return linear_solver(self.map.H @ self.map)(self.map.H.apply(x), Effort())


def without(program: Program, rows: Mapping[Register, Combination]) -> Program:
    """The program with these rows in place of some of its variables."""
    kept = [(old, new) for old, new in zip(program.state, program.following, strict=True) if old not in rows]
    statements = tuple(replace(s, terms=substituted(s.terms, rows)) for s in program.statements)
    less = replace(program, state=tuple(old for old, _ in kept), following=tuple(new for _, new in kept))
    less = replace(less, statements=statements)
    return replace(less, statements=tuple(less.needed_for(less.following)))


def restrictions(program: Program, start: Program, order: tuple[Register, ...]) -> Iterator[Restricted]:
    """The ways to read the program with one conserved quantity eliminated. `order` is the state that `start` gives."""
    program, start = _in_one_map(program, start)
    expanded = start.expanded()
    own = {r: Register(r.name, f"first {r.mark}") for r in (*start.state, *(call.target for call in start.calls))}
    first = {
        old: {own[r]: m for r, m in row_of(start, expanded, output).items()}
        for old, output in zip(order, start.outputs, strict=True)
    }
    for call in _recomputed(program):
        (old,) = call[0].terms
        alike = (c for c in start.calls if same(c.operator, call[0].operator) and isinstance(c, Evaluate))
        twin = next((c.target for c in alike if {own[r]: m for r, m in expanded[c.target].items()} == first[old]), None)
        first[call[0].target] = {own[twin] if twin else Register(old.name, "first slope"): IDENTITY}
        program = _carrying(program, *call)
    constants = tuple(replace(c, target=own[c.target]) for c in start.constants)
    moves = dict(zip(program.state, moves_of(program), strict=True))
    for q in _candidates(program, list(moves.values())):
        with suppress(OpsplitError):
            found = _restricted(program, q, substituted(q, moves), substituted(q, first), constants)
            yield from [found] if found else []


def _in_one_map(*programs: Program) -> list[Program]:
    """The programs with each matrix that is a + bW, for an earlier matrix W, written so, as (I + W)/2 may be."""
    atoms = dict.fromkeys(a for p in programs for s in p.statements for m in s.terms.values() for a in m.atoms)
    square = [of_atom(a) for a in atoms if a.concrete and a.ishape and a.ishape == a.oshape and not a.is_power]
    found: dict[Atom, LinearMap] = {}
    for W, other in itertools.combinations(square[:_MOST_MAPS], 2):
        if W.ishape == other.ishape and not found.keys() & {*W.atoms, *other.atoms} and W.distributed is None:
            z = arrays.random(W.ishape or ())
            columns = np.column_stack([arrays.to_host(z).ravel(), np.ravel(W.apply(z))])
            a, b = np.linalg.lstsq(columns, np.ravel(other.apply(z)))[0].real.round(12).tolist()
            found.update({other.atoms[0]: a + b * W} if vanishes(other - a - b * W) else {})

    def rewritten(s: Assign) -> Assign:
        return replace(s, terms=added((r, m.rebuilt(found.get).shaped(m.ishape, m.oshape)) for r, m in s.terms.items()))

    return [replace(p, statements=tuple(map(rewritten, p.statements))) if found else p for p in programs]


def _recomputed(program: Program) -> list[tuple[Evaluate, Register]]:
    """Each value of an operator at a variable that the step before has computed too, with the register that held it."""
    expanded = program.expanded()
    slopes = [call for call in program.calls if isinstance(call, Evaluate) and call.terms]
    steps = {old: row_of(program, expanded, new) for old, new in zip(program.state, program.following, strict=True)}
    return [
        (late, early.target)
        for late in slopes
        for old, row in steps.items()
        for early in slopes
        if late.terms == {old: IDENTITY} and early is not late and expanded[early.target] == row
        if same(early.operator, late.operator)
    ]


def _carrying(program: Program, call: Evaluate, source: Register) -> Program:
    following = Register(call.target.name, "carried")
    statements = (*(s for s in program.statements if s.target != call.target), Assign(following, {source: IDENTITY}))
    shapes = program.shapes | {following: program.shapes.get(call.target)}
    return Program((*program.state, call.target), statements, (*program.following, following), (), shapes)


def _candidates(program: Program, moves: list[Combination]) -> Iterator[Combination]:
    """What is conserved; what would be if some maps were 1 or 0, as on a consensus; and each variable."""
    inverted = inverted_atoms(program)
    yield from conserved_by(program, moves, inverted)
    atoms = list(dict.fromkeys(a for row in moves for m in row.values() for a in m.atoms if not a.commutes))
    square = [atom for atom in atoms if atom.ishape == atom.oshape][:_MOST_MAPS]
    for chosen in (square, *([atom] for atom in square if len(square) > 1)):
        for value in (1.0, 0.0) if chosen else ():
            numbers = dict.fromkeys(chosen, constant(value))
            with suppress(OpsplitError):
                mode = [plus(*({r: m.rebuilt(numbers.get)} for r, m in row.items())) for row in moves]
                yield from conserved_by(program, mode, inverted)
    yield from ({old: IDENTITY} for old in reversed(program.state))


def _has_inverse(map_: LinearMap) -> bool:
    return all(atom.commutes or atom.is_power for atom in map_.atoms)


def _less(row: Combination, move: Combination) -> Combination | None:
    """The row less a multiple of the move, which is zero at rest, if no map is then left in it."""
    register, map_ = next(iter(move.items()))
    above, below = (total(t for t in m.summands() if not t.is_scalar) for m in (row.get(register, ZERO), map_))
    if (ratio := scalar_ratio(above, below)) is None:
        return None
    rest = minus(row, times(LinearMap(ratio.terms), move))
    return rest if all(m.is_scalar for m in rest.values()) else None


def _restricted(
    program: Program, q: Combination, move: Combination, first: Combination, constants: tuple[Evaluate, ...]
) -> Restricted | None:
    """`move` is q − q⁺, and `first` is q at the start."""
    move, first = ({r: m for r, m in row.items() if not vanishes(m)} for row in (move, first))
    # The first variable is the answer, so it stays.
    pivots = [r for r, m in q.items() if r != program.state[0] and len(m.terms) == 1 and _has_inverse(m)]
    if not pivots:
        return None
    pivot = max(pivots, key=program.state.index)
    if q[pivot].is_scalar:
        q, move, first = (times(q[pivot].inv, row) for row in (q, move, first))
    rest = {r: m for r, m in q.items() if r != pivot}
    if not move:
        read = tuple(c for c in constants if c.target in first)
        if len(read) < len(first):
            return None
        shapes = program.shapes | {c.target: c.operator.shape for c in read}
        whole = replace(program, statements=(*read, *program.statements), shapes=shapes)
        return Restricted(without(whole, {pivot: times(q[pivot].inv, minus(first, rest))}), read)
    K = next(iter(move.values()))
    word, coefficient = next(iter(K.terms.items()))
    K = K / LinearMap({word._replace(factors=()): coefficient})
    ratios = {r: ratio for r, m in move.items() if (ratio := scalar_ratio(m, K)) is not None}
    if K.is_scalar or len(ratios) < len(move) or any(scalar_ratio(m, K) is None for m in first.values()):
        return None
    old, new = Register("λ", "multiplier"), Register("λ", "next multiplier")
    # Only the fixed points matter, and λ must rest exactly where q does.
    outer = K if K.ishape == K.oshape else K.H @ K
    step = Assign(new, minus({old: IDENTITY}, {r: LinearMap(m.terms) @ outer for r, m in ratios.items()}))
    shapes = program.shapes | dict.fromkeys((old, new), K.ishape)
    expanded = program.expanded()
    sums = (s for s in program.statements if type(s) is Assign and s.target in program.following)
    plain = {s.target: Assign(s.target, row) for s in sums if (row := _less(expanded[s.target], move)) is not None}
    statements = (plain.get(s.target, s) for s in program.statements)
    whole = Program((*program.state, old), (*statements, step), (*program.following, new), (), shapes)
    recovered = Assign(old, times(of_atom(_Pseudoinverse(K)), q))
    return Restricted(
        _as_one_symbol(without(whole, {pivot: times(q[pivot].inv, minus({old: K}, rest))}), K), (recovered,)
    )


def _as_one_symbol(program: Program, K: LinearMap) -> Program:
    """With a symbol for K = a + bW, since such a sum of symbols would be taken to have an inverse."""
    if len(K.terms) != 2 or len(K.atoms) != 1 or not (W := K.atoms[0]).is_symbol:
        return program
    a, b = (K.terms.get(next(iter(part.terms))) for part in (IDENTITY, of_atom(W)))
    if a is None or b is None:
        return program
    whole = Symbol(f"({K})", "linear")
    whole.self_adjoint = W.self_adjoint
    return Updates(program).substituted({str(W.name): (of_atom(whole) - a) / b}).program
