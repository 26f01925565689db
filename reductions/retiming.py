"""Cutting the loop of resolvent calls where the least state crosses it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from ..operators.core.shapes import Shape
from ..operators.linear.expression import IDENTITY
from ..operators.program.statements import Assign, Call, Combination, Evaluate, Program, Register, substituted, times
from .rows import TAG, RowBasis, cleaned, without_left_factor

_PAST = "past"


@dataclass(frozen=True)
class Realisation:
    """A loop of calls around a linear system. Every row is in terms of the state and the calls' results."""

    cut: int
    state: dict[Register, Shape | None]
    calls: list[Call | Evaluate]
    following: list[Combination]
    outputs: list[Combination]
    definition: list[Combination]  # the state, in the old variables and the results of the calls before the cut

    @property
    def size(self) -> tuple[int, int]:
        known = sum(math.prod(shape) for shape in self.state.values() if shape is not None)
        return sum(shape is None for shape in self.state.values()), known

    def restated(
        self, state: dict[Register, Shape | None], forward: Sequence[Combination], backward: dict[Register, Combination]
    ) -> Realisation:
        """The same loop in a new state = forward(old), where old = backward(new) as far as it matters."""
        back = {register: backward.get(register, {}) for register in self.state}
        following = dict(zip(self.state, self.following, strict=True))
        definition = dict(zip(self.state, self.definition, strict=True))
        return Realisation(
            self.cut,
            state,
            [replace(call, terms=cleaned(substituted(call.terms, back))) for call in self.calls],
            [cleaned(substituted(substituted(row, following), back)) for row in forward],
            [cleaned(substituted(row, back)) for row in self.outputs],
            [substituted(row, definition) for row in forward],
        )

    def program(self, variables: Sequence[str], shapes: Sequence[Shape | None]) -> Program:
        following = tuple(Register(register.name, "+") for register in self.state)
        outputs = tuple(Register(name, "~") for name in variables)
        called = {call.target for call in self.calls}
        statements = [
            *self.calls,
            *(Assign(target, row) for target, row in zip(outputs, self.outputs, strict=True) if target not in called),
            *map(Assign, following, self.following),
        ]
        known = dict(zip((*following, *outputs), (*self.state.values(), *shapes), strict=True))
        return Program(tuple(self.state), tuple(statements), following, outputs, self.state | known)


def _result(call: Call | Evaluate) -> Register:
    return Register(call.target.name, "~") if isinstance(call, Call) else call.target


def _past(register: Register) -> Register:
    return Register(register.name, _PAST)


def _rows(program: Program, cut: int) -> tuple[dict[Register, Combination], dict[Register, Combination]]:
    """Each register of the program as a row, with the calls before the cut in the past, and with them to come."""
    expanded = program.expanded()
    fresh = {call.target: {_result(call): IDENTITY} for call in program.calls}
    stale = fresh | {call.target: {_past(call.target): IDENTITY} for call in program.calls[:cut]}
    before = {target: substituted(row, stale) for target, row in expanded.items()}
    moved = {old: stale.get(new, before[new]) for old, new in zip(program.state, program.following, strict=True)}
    return before, moved


def realisation(program: Program, cut: int) -> Realisation:
    """The loop started before call number `cut`, with everything that crosses the cut as its state."""
    calls, expanded = program.calls, program.expanded()
    before, moved = _rows(program, cut)
    results = {call.target: {_result(call): IDENTITY} for call in calls}
    late = [replace(call, target=_result(call), terms=before[call.target]) for call in calls[cut:]]
    early = [replace(c, target=_result(c), terms=substituted(expanded[c.target], moved | results)) for c in calls[:cut]]
    state = {register: program.shapes.get(register) for register in program.state}
    state |= {_past(call.target): program.shapes.get(call.target) for call in calls[:cut]}
    outputs = [
        results.get(output) or (moved[old] if cut else before[output])
        for old, output in zip(program.state, program.outputs, strict=True)
    ]
    following = [*moved.values(), *(results[call.target] for call in calls[:cut])]
    return Realisation(cut, state, late + early, following, outputs, [{register: IDENTITY} for register in state])


def _observable(loop: Realisation, simplest_first: bool) -> Realisation:
    """Keep only the combinations of the state that some call or output will ever read."""
    following = dict(zip(loop.state, loop.following, strict=True))

    def on_state(row: Combination) -> Combination:
        return {register: value for register, value in row.items() if register in loop.state}

    basis = RowBasis()
    pending = [on_state(row) for row in (*(call.terms for call in loop.calls), *loop.outputs)]
    while pending := [rest for row in pending if (rest := basis.remainder(row))]:
        rows: Iterable[Combination] = _candidates(pending)
        if simplest_first:
            # Dividing by AᴴA keeps all of x, where a row with a plain entry may keep only p + Ax.
            *stripped, whole = rows
            rows = [*sorted(stripped, key=lambda row: not any(value.is_diagonal for value in row.values())), whole]
        added = next((new for row in rows if (new := basis.add(row)) is not None), None)
        assert added is not None
        pending.append(on_state(substituted(added, following)))
    pivots = [register for register in loop.state if register in basis.rows]
    state = {Register(f"s{k}", "state"): loop.state[pivot] for k, pivot in enumerate(pivots)}
    backward = {pivot: {new: IDENTITY} for pivot, new in zip(pivots, state, strict=True)}
    return loop.restated(state, [basis.rows[pivot] for pivot in pivots], backward)


def _candidates(rows: list[Combination]) -> Iterator[Combination]:
    """Rows to add to the basis: as they are, then without a left factor, and last a whole variable."""
    yield from rows
    for row in rows:
        stripped: Combination | None = row
        while stripped is not None and (stripped := without_left_factor(stripped)) is not None:
            yield stripped
    yield {next(iter(rows[0])): IDENTITY}


def _reachable(loop: Realisation) -> Realisation:
    """Drop the parts of the state that every step makes combinations of the other parts.

    One pass only: a second would find relations that hold after two steps, and not after the first.
    """
    basis = RowBasis()
    dropped: dict[Register, Combination] = {}
    for register, row in zip(loop.state, loop.following, strict=True):
        tagged = row | {Register(register.name, TAG): IDENTITY}
        rest = basis.remainder(tagged)
        if len(dropped) + 1 < len(loop.state) and all(column.mark == TAG for column in rest):
            dropped[register] = {
                Register(tag.name, "state"): -v for tag, v in rest.items() if tag.name != register.name
            }
        else:
            basis.add(tagged)
    if not dropped:
        return loop
    kept = {register: shape for register, shape in loop.state.items() if register not in dropped}
    same = {register: {register: IDENTITY} for register in kept}
    return loop.restated(kept, list(same.values()), same | dropped)


def minimal_realisations(program: Program) -> list[Realisation]:
    """The loop with its least state at each cut, smallest first."""
    has_maps = any(not value.is_diagonal for statement in program.statements for value in statement.terms.values())
    cuts = [realisation(program, cut) for cut in range(max(1, len(program.calls)))]
    loops = (_observable(loop, simplest_first) for loop in cuts for simplest_first in (True, False)[: 1 + has_maps])
    return sorted((_reachable(loop) for loop in loops if loop.state), key=lambda loop: loop.size)


def projection(program: Program, loop: Realisation) -> Program:
    """From the old variables to the new state: linear if it can be, or else by running up to the cut."""
    rows, statements = _linear_definition(program, loop), []
    if rows is None:
        early = program.calls[: loop.cut]
        statements = program.needed_for(call.target for call in early)
        rows = [substituted(row, {_past(c.target): {c.target: IDENTITY} for c in early}) for row in loop.definition]
    assignments = tuple(map(Assign, loop.state, rows))
    return Program(program.state, (*statements, *assignments), tuple(loop.state), (), program.shapes | loop.state)


def _linear_definition(program: Program, loop: Realisation) -> list[Combination] | None:
    """The state at the cut, from the variables that the rest of that same step produces."""
    if loop.cut == 0:
        return loop.definition
    moved = _rows(program, loop.cut)[1]
    basis = RowBasis(row | {Register(old.name, TAG): IDENTITY} for old, row in moved.items())
    rests = [basis.remainder(row) for row in loop.definition]
    if any(column.mark != TAG for rest in rests for column in rest):
        return None
    return [times(-IDENTITY, {Register(tag.name): value for tag, value in rest.items()}) for rest in rests]
