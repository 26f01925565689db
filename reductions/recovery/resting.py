"""The problem of a method whose steps vary: what holds where its vectors rest, whatever its scalars are."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...operators.core.errors import OpsplitError, UnsupportedError
from ...operators.core.node import Bindings, symbols
from ...operators.linear.constructors import scalar
from ...operators.linear.expression import IDENTITY, ZERO, LinearMap, constant, of_atom
from ...operators.linear.varying import Varying, varying_in, varying_key
from ...operators.program.recurrence import Definition, Recurrence
from ...operators.program.stages import is_gate, scalars_read
from ...operators.program.statements import Call, Combination, Program, Register, substituted
from ...operators.program.updates import Updates
from ..elimination.fixed_points import row_of
from .inclusion import FixedPointInclusion

# A formula with more terms stays one symbol.
_MOST_TERMS = 6
# The steps at which a scalar is looked at, to see whether it dies away.
_EARLY, _LATE = 200, 1600
# A value for a symbol, at which nothing cancels by chance.
_GENERIC = 0.6180339


def anchors_of(updates: Updates) -> dict[Register, Register]:
    """Each variable that no step changes, and the variable that starts equal to it."""
    program, start = updates.program, updates.start
    if start is None:
        return {}
    expanded, first = program.expanded(), start.program.expanded()
    steps = zip(program.state, program.following, strict=True)
    held = [old for old, new in steps if row_of(program, expanded, new) == {old: IDENTITY}]
    rows = {old: row_of(start.program, first, r) for old, r in zip(program.state, start.program.outputs, strict=True)}
    twins = ((a, [old for old in program.state if old not in held and rows[old] == rows[a]]) for a in held)
    return {a: equal[0] for a, equal in twins if equal}


def known_numbers(updates: Updates) -> Iterator[Mapping[str, float]]:
    """At each step in turn, the scalars that do not depend on the iterates. Any symbols get a generic value."""
    assert updates.start is not None or not (updates.program.scalars or Recurrence()).state
    rules = updates.program.scalars or Recurrence()
    first = (updates.start and updates.start.program.scalars) or Recurrence()
    generic = {name: constant(_GENERIC) for name, s in symbols(rules, first).items() if getattr(s, "commutes", False)}
    rules, first = rules.substituted(generic), first.substituted(generic)
    values = next(replace(first, state=(), following=()).known_numbers({}))
    return rules.known_numbers(
        {old: values[new] for old, new in zip(first.state, first.following, strict=True) if new in values}
    )


def _symbol(name: str) -> LinearMap:
    return scalar(f"⟨{name}⟩")


def in_algebra(scalars: Recurrence, given: Mapping[str, LinearMap] = {}) -> dict[str, LinearMap]:
    """Each scalar as a rational function of the variables, and of symbols for what is not rational."""
    found = {name: _symbol(name) for name in scalars.state}
    for definition in scalars.definitions:
        value = None
        with suppress(OpsplitError):
            value = given[definition.name] if definition.name in given else _rational(definition, found)
        is_short = value is not None and len(value.terms) <= _MOST_TERMS
        found[definition.name] = value if value is not None and is_short else _symbol(definition.name)
    return found


def _rational(definition: Definition, found: dict[str, LinearMap]) -> LinearMap | None:
    if is_gate(definition):
        test = _symbol(str(definition.operands[0]))
        return test if definition.operands[1] else 1 - test
    operands: list[Any] = [found[x] if isinstance(x, str) else IDENTITY * x for x in definition.operands]
    match definition.operation, operands:
        case "add", [a, b]:
            return a + b
        case "subtract", [a, b]:
            return a - b
        case "multiply", [a, b]:
            return a * b
        case "divide", [a, b]:
            return a / b
        case "power", [a, b] if b.number in (-2, -1, 1, 2):
            return a**b.number
        case "negative" | "copy", [a]:
            return -a if definition.operation == "negative" else a
    return None


def _without(program: Program, rows: Mapping[Register, Combination]) -> Program:
    """The program with these rows in place of some of its variables."""
    kept = [(old, new) for old, new in zip(program.state, program.following, strict=True) if old not in rows]
    statements = tuple(replace(s, terms=substituted(s.terms, rows)) for s in program.statements)
    return replace(
        program, state=tuple(old for old, _ in kept), following=tuple(new for _, new in kept), statements=statements
    )


class RestingProblem:
    """The plainest reading of the vectors' fixed points in which no scalar is left.

    A fixed point must be one for all values of the scalars. Where it is not, they are read in the limit: an anchor
    whose weight dies away pulls on nothing, and a penalty that does is no part of the problem.
    """

    def __init__(self, updates: Updates) -> None:
        self._updates, self._program = updates, updates.program
        self._scalars = scalars = updates.program.scalars or Recurrence()
        names = (*scalars.state, *(d.name for d in scalars.definitions))
        self._back = {f"⟨{name}⟩": of_atom(Varying(name)) for name in names}
        found, stuck = [], set[str]()
        for inclusion in self._readings():
            pinned = self._pinned(inclusion, stuck)
            if pinned is not None and not (updates.start and inclusion.balance.fixed.conserved):
                found.append((inclusion._plainness, inclusion, pinned))
                if found[-1][0]:
                    break
        if not found:
            shown = sorted(name[1:-1].removesuffix("⁺") for name in stuck if not name.startswith("⟨#"))
            raise UnsupportedError(
                f"the points at which this method rests depend on {', '.join(shown) or 'its scalars or its start'}, so "
                "it has no one problem that a run could be judged by; take its steps with start() and step()"
            )
        _, self.inclusion, self.pinned = max(found, key=lambda reading: reading[0])

    def _readings(self) -> Iterator[FixedPointInclusion]:
        scalars, program = self._scalars, self._program
        plain = in_algebra(scalars)
        steps = zip(scalars.state, scalars.following, strict=True)
        settled = {new: plain[old] for old, new in steps if new not in scalars.state}
        anchors = {a: {x: IDENTITY} for a, x in anchors_of(self._updates).items() if self._dies_away(a)}
        for given in ({}, settled, None):
            values = in_algebra(scalars, self._limits() if given is None else given)
            bindings = {varying_key(name): value for name, value in values.items()}
            with suppress(OpsplitError):
                steady = Updates(replace(program, scalars=None)).substituted(bindings).program
                steady = _without(steady, anchors)
                steady = _without(steady, self._unread(steady))
                steady = replace(steady, statements=tuple(steady.needed_for(steady.following)))
                yield FixedPointInclusion.plainest(steady)

    def _unread(self, program: Program) -> dict[Register, Combination]:
        """The variables that neither change nor matter."""
        steps = zip(program.state, program.following, strict=True)
        return {
            old: {}
            for old, new in steps
            if [(s.target, s.terms) for s in program.statements if old in s.terms] == [(new, {old: IDENTITY})]
        }

    def _samples(self) -> tuple[Mapping[str, float], Mapping[str, float]]:
        if not hasattr(self, "_sampled"):
            numbers = known_numbers(self._updates)
            self._sampled = next(itertools.islice(numbers, _EARLY, None)), next(itertools.islice(numbers, _LATE, None))
        return self._sampled

    def _dies_away(self, anchor: Register) -> bool:
        """Whether every weight on it does, as far as can be seen. One that reads the iterates is taken to."""
        held = Register(anchor.name, "+")
        weights = [s.terms[anchor] for s in self._program.statements if anchor in s.terms and s.target != held]
        early, late = self._samples()
        if not varying_in(*weights) <= late.keys():
            return True
        with suppress(OpsplitError):
            sizes = [
                [sum(map(abs, w._at({n: at[n] for n in varying_in(w)}).terms.values())) for at in (early, late)]
                for w in weights
            ]
            return all(after <= 0.9 * before for before, after in sizes)
        return False

    def _limits(self) -> dict[str, LinearMap]:
        """The factors that tend to 0 or to 1. A step may die away, but it is never zero."""
        program, (early, late) = self._program, self._samples()
        results = {call.target for call in program.calls} - {call.target for call in program.constants}
        steps = varying_in(*(call.metric for call in program.calls if isinstance(call, Call)))
        on_results = [m for s in program.statements for r, m in s.terms.items() if r in results]
        steps |= {name for m in on_results if len(m.terms) == 1 for name in varying_in(m)}
        factors = set().union(*map(scalars_read, program.statements)) & late.keys()
        return {
            name: IDENTITY if limit else ZERO
            for name in sorted(factors)
            for limit in ((1,) if name in steps else (0, 1))
            if abs(late[name] - limit) <= min(0.9 * abs(early[name] - limit), 0.2)
        }

    def _pinned(self, inclusion: FixedPointInclusion, stuck: set[str]) -> Bindings | None:
        """Numbers for the scalars that only multiply the whole problem, or `None` if the problem changes with any."""
        parts = (inclusion.operator, *inclusion.evaluated.values())
        if not (left := sorted(symbols(*parts).keys() & self._back.keys())):
            return {}
        stuck.update(left)
        pinned = {name: constant(_GENERIC ** (k + 1)) for k, name in enumerate(left)}
        return None if any(name in repr(inclusion.problem()) for name in left) else pinned

    def with_outputs(self) -> Program:
        """The method's own program, with the variables of the problem as its outputs."""
        return self.inclusion.with_outputs(self._program, self.pinned, self._back)
