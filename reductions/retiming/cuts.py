"""Cutting the loop of resolvent calls where the least state crosses it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.linear.expression import IDENTITY
from ...operators.program.statements import Assign, Call, Combination, Evaluate, Program, Register, substituted
from ..elimination.rows import TAG, RowBasis, cleaned, without_left_factor

PAST = "past"  # the mark of a result that was found before the cut
_MOST_CUTS = 32  # beyond those of the order as written; five independent calls have as many
_NARROWEST = 3  # the cuts that are tried in a loop of more calls than that

Cut = tuple[Register, ...]  # the results of the calls that come before it


@dataclass(frozen=True)
class Realisation:
    """A loop of calls around a linear system. Every row is in terms of the state, the results and the constants.

    Attributes:
        definition: The state, in the old variables and the results of the calls before the cut.
        forgets: Whether what was dropped from the state, because no call reads it, dies out; `None` if not known.
    """

    cut: Cut
    state: dict[Register, Shape | None]
    calls: list[Call | Evaluate]
    following: list[Combination]
    outputs: list[Combination]
    definition: list[Combination]
    forgets: bool | None = True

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
        return replace(
            self,
            state=state,
            calls=[replace(call, terms=cleaned(substituted(call.terms, back))) for call in self.calls],
            following=[cleaned(substituted(substituted(row, following), back)) for row in forward],
            outputs=[cleaned(substituted(row, back)) for row in self.outputs],
            definition=[substituted(row, definition) for row in forward],
        )

    def program(self, original: Program) -> Program:
        """The loop as a program with the constants and the outputs of the one that it came from."""
        following = tuple(Register(r.name, "+" if r.mark != PAST else "next") for r in self.state)
        outputs = tuple(Register(output.name, "~") for output in original.outputs)
        called = {call.target for call in self.calls}
        statements = [
            *original.constants,
            *self.calls,
            *(Assign(target, row) for target, row in zip(outputs, self.outputs, strict=True) if target not in called),
            *map(Assign, following, self.following),
        ]
        shapes = {result_of(call): original.shapes.get(call.target) for call in original.calls}
        shapes |= zip(outputs, map(original.shapes.get, original.outputs), strict=True)
        shapes |= zip(following, self.state.values(), strict=True)
        return Program(tuple(self.state), tuple(statements), following, outputs, shapes | self.state)


def result_of(call: Call | Evaluate) -> Register:
    """The register of a call's result in a retimed loop."""
    return Register(call.target.name, "~") if isinstance(call, Call) else call.target


def _past(register: Register) -> Register:
    return Register(register.name, PAST)


def _movable(program: Program) -> list[Call | Evaluate]:
    """The calls, but for the constants, which are at hand on both sides of any cut."""
    constants = {constant.target for constant in program.constants}
    return [call for call in program.calls if call.target not in constants]


def cuts_of(program: Program) -> list[Cut]:
    """Sets of calls that some valid order makes first, beginning with those of the order as written."""
    order, expanded = [call.target for call in _movable(program)], program.expanded()
    if len(order) > _MOST_CUTS:
        return [tuple(order[:count]) for count in _narrowest(program, order)]
    cuts = dict.fromkeys(tuple(order[:count]) for count in range(max(1, len(order))))
    needs = {target: expanded[target].keys() & set(order) for target in order}
    pending, most = list(cuts), len(cuts) + _MOST_CUTS
    for cut in pending:
        ready = (target for target in order if target not in cut and needs[target] <= set(cut))
        for longer in (tuple(t for t in order if t in cut or t == target) for target in ready):
            if longer not in cuts and len(longer) < len(order) and len(cuts) < most:
                cuts[longer] = None
                pending.append(longer)
    return list(cuts)


def _narrowest(program: Program, order: list[Register]) -> list[int]:
    """The start of a long loop, and the few places in it that the least data cross. Each costs a pass over the loop."""
    expanded, born = program.expanded(), dict.fromkeys(program.state, 0) | {r: k + 1 for k, r in enumerate(order)}
    readers = [*(expanded[target] for target in order), [r for new in program.following for r in (new, *expanded[new])]]
    last = {register: k for k, row in enumerate(readers) for register in row if register in born}
    changes = np.zeros(len(order) + 2)
    for register, k in last.items():
        size = math.prod(program.shapes.get(register) or ())
        changes[born[register]] += size
        changes[k + 1] -= size
    return [0, *sorted(1 + np.argsort(np.cumsum(changes)[1 : len(order)], kind="stable")[:_NARROWEST])]


def _rows(program: Program, cut: Cut) -> tuple[dict[Register, Combination], dict[Register, Combination]]:
    """Each statement's row, and each next variable, with the results before the cut in the past."""
    stale = {
        call.target: {_past(call.target) if call.target in cut else result_of(call): IDENTITY} for call in program.calls
    }
    before = {target: substituted(row, stale) for target, row in program.expanded().items()}
    moved = {old: stale.get(new, before[new]) for old, new in zip(program.state, program.following, strict=True)}
    return before, moved


def realisation(program: Program, cut: Cut) -> Realisation:
    """The loop started at the cut, with everything that crosses the cut as its state."""
    calls, expanded = _movable(program), program.expanded()
    before, moved = _rows(program, cut)
    results = {call.target: {result_of(call): IDENTITY} for call in calls}

    def next_time(register: Register) -> Combination:
        return substituted(expanded[register], moved | results)

    def output(register: Register) -> Combination:
        if register in results or not cut:
            return results.get(register) or before[register]
        if Register(register.name) in moved and register.mark in ("~", "+"):
            return moved[Register(register.name)]  # the next value of a variable serves as well as its prediction
        return next_time(register) if expanded[register].keys() & results.keys() <= set(cut) else before[register]

    late = [replace(c, target=result_of(c), terms=before[c.target]) for c in calls if c.target not in cut]
    early = [replace(c, target=result_of(c), terms=next_time(c.target)) for c in calls if c.target in cut]
    state = {register: program.shapes.get(register) for register in program.state}
    state |= {_past(target): program.shapes.get(target) for target in cut}
    following = [*moved.values(), *(results[target] for target in cut)]
    outputs, definition = list(map(output, program.outputs)), [{register: IDENTITY} for register in state]
    return Realisation(cut, state, late + early, following, outputs, definition)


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
    unread = {register: on_state(basis.remainder(row)) for register, row in following.items() if register not in pivots}
    loop = replace(loop, forgets=_dies_out(unread))
    return loop.restated(state, [basis.rows[pivot] for pivot in pivots], backward)


def _dies_out(step: dict[Register, Combination]) -> bool | None:
    """Whether the linear iteration with these rows tends to zero, as far as its form or its numbers show."""
    numbers = [[row[register].number if register in row else 0.0 for register in step] for row in step.values()]
    if step and all(number is not None for row in numbers for number in row):
        return bool(np.abs(np.linalg.eigvals(np.array(numbers))).max() < 1 - 1e-9)
    power = step
    for _ in step:
        power = {register: cleaned(substituted(row, step)) for register, row in power.items()}
    return None if any(power.values()) else True


def has_a_lasting_unread_part(program: Program) -> bool:
    """Whether some part of the state that no call reads is seen not to die out."""
    return _observable(realisation(replace(program, outputs=()), ()), simplest_first=True).forgets is False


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
    cuts = [realisation(program, cut) for cut in cuts_of(program)]
    loops = (_observable(loop, simplest_first) for loop in cuts for simplest_first in (True, False)[: 1 + has_maps])
    return sorted((_reachable(loop) for loop in loops if loop.state), key=lambda loop: loop.size)


def projection(program: Program, loop: Realisation) -> Program:
    """From the old variables to the new state: linear if it can be, or else by running up to the cut."""
    if (rows := _linear_definition(program, loop)) is None:
        rows = [substituted(row, {_past(target): {target: IDENTITY} for target in loop.cut}) for row in loop.definition]
    statements = program.needed_for(register for row in rows for register in row)
    assignments = tuple(map(Assign, loop.state, rows))
    return Program(program.state, (*statements, *assignments), tuple(loop.state), (), program.shapes | loop.state)


def _linear_definition(program: Program, loop: Realisation) -> list[Combination] | None:
    """The state at the cut, from the variables that the rest of that same step produces."""
    if not loop.cut:
        return loop.definition
    moved = _rows(program, loop.cut)[1]
    basis = RowBasis(row | {Register(old.name, TAG): IDENTITY} for old, row in moved.items())
    rests = [basis.remainder(row) for row in loop.definition]
    constants = {constant.target for constant in program.constants}
    if any(column.mark != TAG and column not in constants for rest in rests for column in rest):
        return None
    return [
        {Register(r.name) if r.mark == TAG else r: -v if r.mark == TAG else v for r, v in rest.items()}
        for rest in rests
    ]
