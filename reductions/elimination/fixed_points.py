"""What holds at a fixed point of a program, once its state is eliminated.

Each call gives a pair (y, t) with t ∈ Ty. With the state equal to the next state, linear relations among those pairs
are left, and some parts of the state that cannot be eliminated: the multipliers of constraints.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...operators.core.shapes import Shape
from ...operators.linear.atom import Atom
from ...operators.linear.expression import IDENTITY, LinearMap, of_factors
from ...operators.monotone.base import Monotone
from ...operators.program.statements import Call, Combination, Evaluate, Program, Register, substituted, times
from ..sampling.same_data import same
from .relations import (
    ANY,
    INVERTIBLE,
    SCALARS,
    Relations,
    RulePivot,
    inverted_atoms,
    length,
    minus,
    quotient,
    tagged,
    untagged,
)
from .rows import TAG
from .solves import is_solve

FREE = "free"  # the mark of a variable that no call gives
_MOST_MERGES = 16


@dataclass(frozen=True)
class Pair:
    """image ∈ operator(point), as rows in the state and the results of calls."""

    call: Call | Evaluate
    point: Combination
    image: Combination

    @property
    def operator(self) -> Monotone:
        return self.call.operator

    @property
    def target(self) -> Register:
        return self.call.target

    @property
    def is_forward(self) -> bool:
        return isinstance(self.call, Evaluate)


def row_of(program: Program, expanded: dict[Register, Combination], register: Register) -> Combination:
    """A register in terms of the state and the results of calls."""
    is_result = any(call.target == register for call in program.calls)
    return {register: IDENTITY} if is_result or register not in expanded else expanded[register]


def pairs_of(program: Program) -> list[Pair]:
    expanded, constants = program.expanded(), {constant.target for constant in program.constants}
    return [
        Pair(call, {call.target: IDENTITY}, minus(expanded[call.target], {call.target: call.metric}))
        if isinstance(call, Call)
        else Pair(call, expanded[call.target], {call.target: IDENTITY})
        for call in program.calls
        if call.target not in constants
    ]


def moves_of(program: Program) -> list[Combination]:
    """c − c⁺"""
    expanded = program.expanded()
    steps = zip(program.state, program.following, strict=True)
    return [minus({old: IDENTITY}, row_of(program, expanded, new)) for old, new in steps]


def conserved_by(program: Program, moves: Sequence[Combination], inverted: frozenset[Atom]) -> list[Combination]:
    """The combinations of the state that these moves leave as they are."""
    rows = [tagged(row, old.name) for old, row in zip(program.state, moves, strict=True)]
    left = Relations(inverted).solve(rows, [*(call.target for call in program.calls), *program.state], SCALARS)
    constant = [row for row in left if not untagged(row)]
    return [{old: -row[tag] for old in program.state if (tag := Register(old.name, TAG)) in row} for row in constant]


def groupings(program: Program) -> Iterator[list[list[Pair]]]:
    """The ways to take repeated calls of an operator for one pair, from all of them to none."""
    groups: list[list[Pair]] = []
    for pair in (pairs := pairs_of(program)):
        alike = (g for g in groups if len({(p.is_forward, program.shapes.get(p.target)) for p in (g[0], pair)}) == 1)
        twins = (g for g in alike if not is_solve(pair.call) and same(g[0].operator, pair.operator))
        if (group := next(twins, None)) is None:
            groups.append([pair])
        else:
            group.append(pair)
    repeated = [k for k, group in enumerate(groups) if len(group) > 1]
    choices = (chosen for n in range(len(repeated), 0, -1) for chosen in itertools.combinations(repeated, n))
    for chosen in itertools.islice(choices, _MOST_MERGES):
        yield [part for k, group in enumerate(groups) for part in ([group] if k in chosen else [[p] for p in group])]
    yield [[pair] for pair in pairs]


class FixedPoint:
    """The relations at a fixed point where the calls of each group agree. The `kept` variables are not eliminated.

    Attributes:
        pairs: The last pair of each group.
        state: The rules that write the state in the results of calls and the free variables.
        constraints: What else must vanish. If there is one for each free variable, the problem is well posed.
        estimates: For each free variable, a row of the program that equals it at a fixed point.
        conserved: Combinations of the state that no step changes. They are taken to start at zero.
    """

    def __init__(self, program: Program, groups: Sequence[Sequence[Pair]], kept: Sequence[Register] = ()) -> None:
        self.program, self.groups, self.kept = program, groups, kept
        self.pairs = [group[-1] for group in groups]
        self.inverted = inverted_atoms(program)
        self._merged = {pair.target: {group[-1].target: IDENTITY} for group in groups for pair in group[:-1]}
        self.conserved = conserved_by(program, moves_of(program), self.inverted)
        agreements = [
            minus(*sides)
            for group in groups
            for pair in group[:-1]
            for sides in ((pair.point, group[-1].point), (pair.image, group[-1].image))
        ]
        equations = [substituted(row, self._merged) for row in (*moves_of(program), *agreements, *self.conserved)]
        self.state = Relations(self.inverted)
        stored = [register for register in reversed(program.state) if register not in kept]
        self._left = self.state.solve(self._untangled(equations), stored, INVERTIBLE)
        self.free = [register for register in program.state if all(r.register != register for r in self.state.rules)]
        self.estimates: dict[Register, Combination] = {}
        self.constraints = self._constraints()
        self._name_free_variables()
        self.constraints = self._constraints()

    def plain(self, row: Combination) -> Combination:
        """A row of the program with the state eliminated."""
        return self.state.reduced(substituted(row, self._merged))

    def simplest(self, row: Combination) -> Combination:
        """The same, with the constraints applied too."""
        return self.constraints.reduced(self.plain(row))

    def shape_of(self, row: Combination) -> Shape | None:
        shapes = (value.shaped(self.program.shapes.get(register), None).oshape for register, value in row.items())
        return next(filter(None, shapes), None)

    @property
    def is_well_posed(self) -> bool:
        return len(self.constraints.rules) == len(self.free) and not self._unused

    def _untangled(self, equations: list[Combination]) -> list[Combination]:
        """The equations solved for the results, which undoes a change of state, and divided by their common factors."""
        solved = Relations(self.inverted)
        left = solved.solve(equations, [pair.target for pair in self.pairs], INVERTIBLE)
        short = Relations(self.inverted)
        left = [solved.factored(row) or row for row in left]
        short.solve(left, self.program.state[::-1], ANY)
        rows = (minus({rule.register: IDENTITY}, solved.reduced(rule.replacement)) for rule in solved.rules)
        return [*(min(row, short.reduced(row), key=length) for row in rows), *left]

    def position(self, register: Register) -> int:
        """Where the user lists a multiple of this variable: x first, and one that is not stored last."""
        rows = ((old, self.plain({old: IDENTITY})) for old in self.program.state)
        names = [old.name for old, row in rows if list(row) == [register] and row[register].is_scalar]
        places = [k for k, old in enumerate(self.program.state) if old.name in names]
        is_x = "x" in names or (not names and register.name == "x" and register.mark != FREE)
        return -1 if is_x else min(places, default=len(self.program.state))

    def _constraints(self) -> Relations:
        """The relations left, each solved for a gradient, or else for the result that is least like a solution."""
        forward = [pair.target for pair in self.pairs if pair.is_forward]
        results = sorted((pair.target for pair in self.pairs if not pair.is_forward), key=self.position)[::-1]
        constraints, rows = Relations(self.inverted), [self.state.reduced(row) for row in self._left]
        for columns in ([*forward, *results], self.free[::-1]):
            rows = constraints.solve(rows, columns, (*SCALARS, RulePivot.NO_INVERSE))
        self._unused = rows
        return constraints

    def _name_free_variables(self) -> None:
        """Change the free variables to points and images of the operators, so that no step is left in the problem."""
        expanded = self.program.expanded()
        steps = zip(self.program.state, self.program.following, strict=True)
        latest = {old: row_of(self.program, expanded, new) for old, new in steps}
        unnamed = [register for register in self.free if register not in self.kept]
        for row, estimate in self._meanings(unnamed):
            if not (held := [r for r in unnamed if r in row and self.state.pivot(row[r]) in INVERTIBLE]):
                continue
            new = Register(held[0].name, FREE)
            self.estimates[new] = estimate or substituted(row, latest | self.estimates)
            self.state.solve([row | {new: -IDENTITY}], held[:1], INVERTIBLE)
            self.free[self.free.index(held[0])] = new
            unnamed.remove(held[0])
        self.estimates |= {register: latest[register] for register in self.free if register in latest}

    def _meanings(self, unnamed: list[Register]) -> Iterator[tuple[Combination, Combination | None]]:
        """Rows that would make good variables, best first, each with the program's own row for it if there is one."""
        eliminated = {rule.register for rule in self.constraints.rules if not rule.ending}
        for pair in self.pairs:
            if pair.is_forward and all(value.is_scalar for value in self.simplest(pair.point).values()):
                yield self.simplest(pair.point), None
        for pair in self.pairs:
            if not pair.is_forward and pair.target in eliminated:
                yield self.simplest(pair.image), pair.image
        sources = [(pair.image, pair.image) for pair in reversed(self.pairs) if not pair.is_forward]
        for source, own in (*sources, *((rule.replacement, None) for rule in self.constraints.rules)):
            for register in list(unnamed):
                row = self.simplest(source)
                if register not in unnamed or register not in row or len(row[register].terms) > 1:
                    continue
                if not (outer := _outer_factors(row[register], self.state)).is_scalar:
                    if next(iter(row[register].terms.values())).real < 0:
                        outer = -outer
                    is_whole = own is not None and not minus(own, times(outer, _inside(own, outer)))
                    yield _inside(row, outer), _inside(own, outer) if own and is_whole else None


class Uneliminated(FixedPoint):
    """The relations as the program states them, for one whose state cannot be eliminated. They are still true."""

    def __init__(self, program: Program) -> None:
        self.program, self.pairs, self.kept = program, pairs_of(program), program.state
        self.groups, self.inverted, self.free = [[pair] for pair in self.pairs], frozenset(), list(program.state)
        self.state, self.constraints, self._merged, self.conserved = Relations(), Relations(), {}, []
        self.estimates = {old: {old: IDENTITY} for old in program.state}

    @property
    def is_well_posed(self) -> bool:
        return False


def _outer_factors(value: LinearMap, relations: Relations) -> LinearMap:
    """Aᴴ, if the map is AᴴΓ for a Γ that has an inverse."""
    factors = next(iter(value.terms)).factors
    while len(factors) > 1 and relations.has_inverse(factors[-1][0]):
        factors = factors[:-1]
    return of_factors(factors)


def _inside(row: Combination, outer: LinearMap) -> Combination:
    """R, where outer·R are the terms of the row that begin with `outer`."""
    parts = {register: quotient(value.H, outer.H)[0].H for register, value in row.items()}
    return {register: value for register, value in parts.items() if not value.is_zero}
