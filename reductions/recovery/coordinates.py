"""Coordinates for a program's state in which each block tends to one variable of its inclusion.

A triple needs them, since its c and c̃ live in the same space. Users store other things: a scaled dual, a sum of two
variables, or nothing at all for a variable that no later step reads.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...operators.linalg.signs import is_invertible
from ...operators.linear.expression import IDENTITY
from ...operators.program.statements import Assign, Call, Combination, Program, Register, plus, substituted, times
from ..elimination.fixed_points import moves_of, row_of
from ..elimination.relations import ANY, INVERTIBLE, Relations, minus, tagged, untagged
from .inclusion import FixedPointInclusion

COORDINATE = "coordinate"


def by_moreau(program: Program, targets: Sequence[Register]) -> Program | None:
    """The program with these calls made on the inverse operators, or `None` if a metric has no inverse."""
    statements: list[Assign] = []
    shapes = dict(program.shapes)
    for s in program.statements:
        if not isinstance(s, Call) or s.target not in targets:
            statements.append(s)
            continue
        if not (s.metric.is_scalar or Relations().pivot(s.metric) in INVERTIBLE) or not is_invertible(s.metric):
            return None
        image, point = Register(f"{s.target.name}′", "~"), times(s.metric.inv, s.terms)
        shapes[image] = shapes.get(s.target)
        statements.append(Call(image, point, s.operator.inv, s.metric.inv, s.block))
        statements.append(Assign(s.target, minus(point, {image: s.metric.inv})))
    return replace(program, statements=tuple(statements), shapes=shapes)


def with_stored_results(program: Program, targets: Sequence[Register]) -> Program:
    """The program with the results of these calls added to its state, where nothing reads them."""
    old = tuple(Register(target.name, "stored") for target in targets)
    shapes = program.shapes | {new: program.shapes.get(target) for new, target in zip(old, targets, strict=True)}
    return replace(program, state=program.state + old, following=program.following + tuple(targets), shapes=shapes)


def express(row: Combination, relations: Relations, names: Sequence[Register]) -> Combination | None:
    """The row as a combination of the relations' tagged rows, which stand for these registers."""
    rest, by_name = relations.reduced(row), {str(k): register for k, register in enumerate(names)}
    return None if untagged(rest) else {by_name[tag.name]: value for tag, value in rest.items()}


def spanning(rows: Sequence[Combination], columns: Sequence[Register], known: Relations) -> Relations:
    """The relations through which `express` writes other rows in terms of these."""
    relations = Relations(known.inverted)
    relations.solve([tagged(row, str(k)) for k, row in enumerate(rows)], columns, ANY)
    return relations


class Coordinates:
    """c = Ts for the state s, and s = T⁻¹c. Both are `None` if no such change was found."""

    def __init__(self, inclusion: FixedPointInclusion) -> None:
        self.inclusion, self.program, self.fixed = inclusion, inclusion.program, inclusion.balance.fixed
        self.registers = [Register(name, COORDINATE) for name in inclusion.names]
        self.forward: list[Combination] | None = None
        self.backward: dict[Register, Combination] | None = None
        for rows in self._candidates():
            if all(rows) and (inverse := self._inverse(rows)) is not None:
                self.forward, self.backward = rows, inverse
                break

    def _inverse(self, rows: list[Combination]) -> dict[Register, Combination] | None:
        state, relations = self.program.state, Relations(self.fixed.inverted)
        relations.solve([tagged(row, str(k)) for k, row in enumerate(rows)], state, INVERTIBLE)
        found = {old: express({old: IDENTITY}, relations, self.registers) for old in state}
        return None if None in found.values() else {old: row for old, row in found.items() if row is not None}

    def _candidates(self) -> Iterator[list[Combination]]:
        """For each variable, the best combination of the state that equals it at a fixed point."""
        variables = self.inclusion.variables
        known = self._read_by_forward_calls()
        known |= {v: row for v in variables if v not in known and (row := self._stored_result(v))}
        for variable in variables:
            if variable not in known and (row := self._lone_variable(variable, known)):
                known[variable] = row
        if len(known) < len(variables):
            known = self._accumulated() | known
        for reduce in (self.fixed.plain, self.fixed.simplest):
            general = spanning([reduce({old: IDENTITY}) for old in self.program.state], variables, self.fixed.state)
            rest = {v: express(reduce({v: IDENTITY}), general, self.program.state) or {} for v in variables}
            yield self._as_calls_read_them(rest | known, [v for v in variables if v not in known])
            yield [known.get(variable) or rest[variable] for variable in variables]

    def _is_state(self, row: Combination) -> bool:
        return row.keys() <= set(self.program.state)

    def _read_by_forward_calls(self) -> dict[Register, Combination]:
        terms = (term for term in self.inclusion.balance.forward if term.inner.is_scalar)
        return {t.variable: times(t.inner.inv, t.pair.point) for t in terms if self._is_state(t.pair.point)}

    def _stored_result(self, variable: Register) -> Combination | None:
        """The combination whose next value is exactly the result of this call."""
        if variable not in self.inclusion.balance.called:
            return None
        program, expanded = self.program, self.program.expanded()
        following = [row_of(program, expanded, new) for new in program.following]
        columns = [*program.state, *(call.target for call in program.calls)]
        return express({variable: IDENTITY}, spanning(following, columns, self.fixed.state), program.state)

    def _lone_variable(self, variable: Register, known: dict[Register, Combination]) -> Combination | None:
        """One variable of the user's, rescaled."""
        taken = {old for row in known.values() if len(row) == 1 for old in row}
        for reduce in (self.fixed.plain, self.fixed.simplest):
            wanted = reduce({variable: IDENTITY})
            for old in (old for old in self.program.state if old not in taken):
                value = reduce({old: IDENTITY})
                if value == wanted:
                    return {old: IDENTITY}
                if list(value) == [variable] and self.fixed.state.pivot(value[variable]) in INVERTIBLE:
                    return {old: value[variable].inv}
        return None

    def _accumulated(self) -> dict[Register, Combination]:
        """The multipliers as the combinations to which a step only adds results of calls."""
        program, relations, found = self.program, Relations(self.fixed.inverted), {}
        moves = [tagged(row, str(k)) for k, row in enumerate(moves_of(program))]
        for row in relations.solve(moves, program.state, ANY):
            total = {program.state[int(tag.name)]: value for tag, value in minus(row, untagged(row)).items()}
            value = self.fixed.simplest(total)
            if len(value) == 1 and self.fixed.state.pivot(scale := next(iter(value.values()))) in INVERTIBLE:
                found[next(iter(value))] = times(scale.inv, total)
        return found

    def _as_calls_read_them(self, rows: dict[Register, Combination], open_: list[Register]) -> list[Combination]:
        """A call (T + W)⁻¹(Wx − Kw) shows x, once the coordinates of the other variables are known."""
        balance, expanded, rows = self.inclusion.balance, self.program.expanded(), dict(rows)
        for variable in (variable for variable in balance.called if variable in open_):
            call = balance.called[variable].call
            if isinstance(call, Call) and self.fixed.state.pivot(call.metric) in INVERTIBLE:
                pull = times(balance.weights[variable].inv, balance.rows[variable])
                row = substituted(times(call.metric.inv, plus(expanded[variable], pull)), rows)
                rows[variable] = row if self._is_state(row) else rows[variable]
        return [rows[variable] for variable in self.inclusion.variables]
