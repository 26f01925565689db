"""The problem of a method with a start or with scalars: what holds where its vectors rest."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, NamedTuple, TypeGuard

from ...operators.core.errors import OpsplitError, UnsupportedError
from ...operators.core.node import Bindings, symbols
from ...operators.linear.constructors import scalar
from ...operators.linear.expression import IDENTITY, LinearMap, constant, of_atom
from ...operators.linear.varying import Varying, scalar_value, split_varying, varying_in, varying_key
from ...operators.linear.words import Terms, Word, accumulate
from ...operators.printing.problems import Problem
from ...operators.program.recurrence import Definition, Recurrence
from ...operators.program.stages import is_gate
from ...operators.program.statements import (
    Assign,
    Call,
    Combination,
    Evaluate,
    Program,
    Register,
    added,
    times,
)
from ...operators.program.updates import Updates
from ..elimination.fixed_points import row_of
from .conserved import restrictions, without
from .inclusion import FixedPointInclusion

# A formula with more terms stays one symbol.
_MOST_TERMS = 6
# The steps at which a scalar is looked at, to see whether it dies away.
_EARLY, _LATE = range(100, 200), range(1300, 1600)
# By then it has fallen to this share, or less.
_FALL = 0.8
# It must not level off or turn later: at these steps, or, where all scalars are counters, at this multiple of them.
_LATER, _LAST, _LEAP, _LAST_FALL = range(4000, 4060), range(8000, 8060), 10**8, 0.97
_ROUNDED = 1e-14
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


def _with_generic_symbols(rules: Recurrence) -> Recurrence:
    return rules.substituted(
        {k: constant(_GENERIC) for k, s in symbols(rules).items() if getattr(s, "commutes", False)}
    )


def known_numbers(updates: Updates) -> Iterator[Mapping[str, float]]:
    """At each step in turn, the scalars that do not depend on the iterates. Any symbols get a generic value."""
    assert updates.start is not None or not (updates.program.scalars or Recurrence()).state
    rules = updates.program.scalars or Recurrence()
    first = (updates.start and updates.start.program.scalars) or Recurrence()
    rules, first = _with_generic_symbols(rules), _with_generic_symbols(first)
    values = next(replace(first, state=(), following=()).known_numbers({}))
    return rules.known_numbers(
        {old: values[new] for old, new in zip(first.state, first.following, strict=True) if new in values}
    )


def _symbol(name: str) -> LinearMap:
    return scalar(f"⟨{name}⟩")


def in_algebra(
    scalars: Recurrence, given: Mapping[str, LinearMap] = {}, unknown: Callable[[str], LinearMap] = _symbol
) -> dict[str, LinearMap]:
    """Each scalar as a rational function of the variables, and of an `unknown` for each that is not rational."""
    found = {name: given[name] if name in given else unknown(name) for name in scalars.state}
    for definition in scalars.definitions:
        value = None
        with suppress(OpsplitError):
            value = given[definition.name] if definition.name in given else _rational(definition, found, unknown)
        is_short = value is not None and len(value.terms) <= _MOST_TERMS
        found[definition.name] = value if value is not None and is_short else unknown(definition.name)
    return found


def _rational(
    definition: Definition, found: dict[str, LinearMap], unknown: Callable[[str], LinearMap]
) -> LinearMap | None:
    if is_gate(definition):
        test = unknown(str(definition.operands[0]))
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


def _generic(seed: int, name: str) -> LinearMap:
    return constant(random.Random(f"{seed} {name}").randrange(300, 900) / 1024)


class _Trend(NamedTuple):
    limit: float
    fall: float  # its greatest distance from the limit late in a run, over that early in it


class _Reading(NamedTuple):
    """`pinned` are numbers for the scalars that only multiply the whole problem."""

    inclusion: FixedPointInclusion
    definitions: tuple[Assign, ...] = ()
    pinned: Bindings = MappingProxyType({})
    is_limit: bool = False


class RestingProblem:
    """The plainest reading of the vectors' fixed points that the start can reach, in which no scalar is left.

    A fixed point must be one for all values of the scalars. Where it is not, they are read in the limit: an anchor
    whose weight dies away pulls on nothing, and a penalty that does is no part of the problem.

    Attributes:
        reads_its_start: Whether the rules alone would have other fixed points.
    """

    def __init__(self, updates: Updates) -> None:
        self._updates, self._program, self._stuck = updates, updates.program, set[str]()
        self._scalars = scalars = updates.program.scalars or Recurrence()
        names = (*scalars.state, *(d.name for d in scalars.definitions))
        self._back = {f"⟨{name}⟩": of_atom(Varying(name)) for name in names}
        found = []
        for reading in self._readings():
            found.append(reading)
            if reading.inclusion._plainness:
                break
        if not found:
            shown = sorted({name[1:-1].removesuffix("⁺") for name in self._stuck if not name.startswith("⟨#")})
            raise UnsupportedError(
                f"the points at which this method rests depend on {', '.join(shown) or 'its scalars or its start'}, so "
                "it has no one problem that a run could be judged by; take its steps with start() and step()"
            )
        self._reading = max(found, key=lambda reading: reading.inclusion._plainness)
        self.inclusion, self.pinned = self._reading.inclusion, self._reading.pinned
        self.reads_its_start = self.inclusion._written.state != self._program.state

    def problem(self) -> Problem:
        return replace(self.inclusion.problem(), _is_limit=self._reading.is_limit)

    def with_outputs(self) -> Program:
        """The method's own program, with the variables of the problem as its outputs."""
        program = replace(self._program, statements=self._program.statements + self._reading.definitions)
        return self.inclusion.with_outputs(program, self.pinned, self._back)

    def _readings(self) -> Iterator[_Reading]:
        scalars, program = self._scalars, self._program
        steps = list(zip(scalars.state, scalars.following, strict=True))
        read = {old: {name for d in scalars.needed_for([new]) for name in d.reads} | {new} for old, new in steps}
        lagging = {old: new for old, new in steps if old not in read[old]}
        plain = in_algebra(scalars)
        attempts: list[Callable[[], Iterator[_Reading]]] = [partial(self._at_numbers, lagging)] if lagging else []
        attempts.append(partial(self._in_symbols, program, plain))
        if program.scalars is not None:
            settled = in_algebra(scalars, {new: plain[old] for old, new in steps if new not in scalars.state})
            attempts += [partial(self._in_symbols, program, settled), self._in_the_limit]
        for attempt in attempts:
            with suppress(OpsplitError):
                yield from attempt()

    def _inclusions(self, program: Program, values: Mapping[str, LinearMap]) -> Iterator[_Reading]:
        """With these values for the scalars: as the rules stand, and then with what the start decides."""
        bindings, start = {varying_key(name): value for name, value in values.items()}, self._updates.start
        steady = Updates(replace(program, scalars=None)).substituted(bindings).program
        steady = without(steady, self._anchors)
        steady = without(steady, _unread(steady))
        if not ((inclusion := FixedPointInclusion.plainest(steady)).balance.fixed.conserved and start):
            yield _Reading(inclusion)
        if start is not None and not varying_in(*(m for s in start.program.statements for m in s.terms.values())):
            for restricted in restrictions(steady, start.program, self._program.state):
                inclusion = FixedPointInclusion.plainest(restricted.program)
                if inclusion._plainness and not inclusion.balance.fixed.conserved:
                    yield _Reading(inclusion, restricted.definitions)

    def _in_symbols(self, program: Program, values: Mapping[str, LinearMap]) -> Iterator[_Reading]:
        for reading in self._inclusions(program, values):
            inclusion = reading.inclusion
            left = sorted(symbols(inclusion.operator, *inclusion.evaluated.values()).keys() & self._back.keys())
            self._stuck.update(left)
            if not any(name in repr(inclusion.problem()) for name in left):
                yield reading._replace(pinned={name: _generic(0, name) for name in left})

    def _at_numbers(self, lagging: Mapping[str, str]) -> Iterator[_Reading]:
        """A scalar that only remembers the last step's value rests at this step's. Two draws must agree."""
        found = []
        for seed in (0, 1):
            values = in_algebra(self._scalars, {}, unknown := partial(_generic, seed))
            values = in_algebra(self._scalars, {old: values[new] for old, new in lagging.items()}, unknown)
            if (reading := next(self._inclusions(self._program, values), None)) is None:
                return
            own, balance = reading.inclusion, reading.inclusion.balance
            parts = repr(own.problem()), own.linear.entries, balance.weights, [t.weight for t in balance.forward]
            found.append((parts, [balance.estimates[variable] for variable in own.variables]))
        if reading is not None and found[0] == found[1]:
            yield reading

    @cached_property
    def _samples(self) -> dict[int, Mapping[str, float]]:
        numbers, rules = known_numbers(self._updates), self._scalars
        found = dict(enumerate(itertools.islice(numbers, _LATE.stop)))
        plain = in_algebra(rules)
        known = {old: new for old, new in zip(rules.state, rules.following, strict=True) if old in found[0]}
        strides = {old: (plain[new] - plain[old]).number for old, new in known.items()}
        if None in strides.values() or any(d.operation == "schedule" for d in rules.definitions):
            return found | dict(zip(range(_LATE.stop, _LAST.stop), numbers, strict=False))
        for steps in (_LATER, _LAST):
            start = {old: found[0][old] + _LEAP * steps.start * (stride or 0).real for old, stride in strides.items()}
            found |= zip(steps, _with_generic_symbols(rules).known_numbers(start), strict=False)
        return found

    def _trend(self, terms: Terms, limit: float | None = None) -> _Trend | None:
        """How a sum of varying scalars nears a limit, by default the nearest half, if it does not read the iterates."""
        if not varying_in(LinearMap(terms)) <= self._samples[0].keys():
            return None
        with suppress(ArithmeticError, ValueError):
            spans = _EARLY, _LATE, _LATER, _LAST
            samples = [[scalar_value(terms, self._samples[k]).real for k in steps] for steps in spans]
            limit = round(2 * samples[-1][-1]) / 2 if limit is None else limit
            early, late, later, last = (max(abs(value - limit) for value in values) for values in samples)
            has_fallen_on = last <= max(_LAST_FALL * min(later, late), _ROUNDED * abs(limit))
            fall = late / early if early else math.inf if late else 0.0
            return _Trend(limit, fall if has_fallen_on else max(fall, 1.0))
        return None

    @cached_property
    def _anchors(self) -> dict[Register, Combination]:
        """Those whose every weight dies away, as far as can be seen. One that reads the iterates is taken to."""
        found = {}
        for anchor, x in anchors_of(self._updates).items():
            readers = [s for s in self._program.statements if anchor in s.terms and s.target.name != anchor.name]
            weights = [terms for s in readers for terms in _coefficients(_on_a_point(s)[anchor]).values()]
            if all((trend := self._trend(terms, 0.0)) is None or trend.fall <= _FALL for terms in weights):
                found[anchor] = {x: IDENTITY}
        return found

    def _in_the_limit(self) -> Iterator[_Reading]:
        """Each coefficient at its limit, if it nears that faster than any step dies away."""
        program = self._program
        slopes = {call.target for call in program.calls if isinstance(call, Evaluate) and call.terms}
        steps = [c.metric.inv for c in program.calls if isinstance(c, Call) and c.metric.is_scalar]
        steps += [m for s in program.statements for r, m in _on_a_point(s).items() if r in slopes]
        trends = [self._trend(terms, 0.0) for m in steps for terms in _coefficients(m).values()]
        fall = _FALL * min([1.0, *(trend.fall for trend in trends if trend)])

        def limit(map_: LinearMap) -> LinearMap:
            total = LinearMap({}, map_.ishape, map_.oshape)
            for fixed, terms in _coefficients(map_).items():
                trend = self._trend(terms)
                value = constant(trend.limit) if trend and trend.fall <= fall else LinearMap(terms)
                total += value @ LinearMap({fixed: 1.0})
            return total

        statements = []
        for s in program.statements:
            terms = added((r, m if r in slopes or not m.varies else limit(m)) for r, m in _on_a_point(s).items())
            statements.append(replace(s, terms=times(s.metric, terms) if _is_a_prox(s) else terms))
        to_one = {name: self._trend(of_atom(Varying(name)).terms, 1.0) for name in self._samples[0]}
        ones = {name: IDENTITY for name, trend in to_one.items() if trend and trend.fall <= fall}
        values = in_algebra(self._scalars, ones)
        for reading in self._in_symbols(replace(program, statements=tuple(statements)), values):
            yield reading._replace(is_limit=True)


def _is_a_prox(statement: Assign) -> TypeGuard[Call]:
    return isinstance(statement, Call) and statement.metric.is_scalar and not statement.metric.is_zero


def _on_a_point(statement: Assign) -> Combination:
    """Its terms, without the step that a prox divides them by."""
    return times(statement.metric.inv, statement.terms) if _is_a_prox(statement) else statement.terms


def _coefficients(map_: LinearMap) -> dict[Word, Terms]:
    """The sum of varying scalars that multiplies each fixed word."""
    found: dict[Word, Terms] = {}
    for word, coefficient in map_.terms.items():
        varying, fixed = split_varying(word)
        accumulate(found.setdefault(fixed, {}), varying, coefficient)
    return found


def _unread(program: Program) -> dict[Register, Combination]:
    """The variables that neither change nor matter."""
    return {
        old: {}
        for old, new in zip(program.state, program.following, strict=True)
        if [(s.target, s.terms) for s in program.statements if old in s.terms] == [(new, {old: IDENTITY})]
    }
