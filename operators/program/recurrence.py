"""The scalars of a program: a straight list of definitions, from one step's scalar variables to the next one's."""

from __future__ import annotations

import math
import numbers
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from ..core.errors import InputError
from ..core.node import Bindings, Node
from ..linear.expression import LinearMap
from ..spaces.scalars import Numbers, composed

# The name of a variable or of an earlier definition, a number, or a scalar in symbols.
Operand: TypeAlias = str | float | LinearMap
Formula: TypeAlias = Callable[[Numbers], float]


class Definition(NamedTuple):
    """name = operation(operands)

    | `operation` | `subject` | What it is |
    |---|---|---|
    | A key of `OPERATIONS`, or "copy" | | That of the operands |
    | "entry" | | The operand that the first one picks among the others, which repeat |
    | "schedule" | A Python function | Its value at the operand |
    | "inner" | | The inner product of two `registers` |
    | "value" | A `Function` | Its value at the one register |
    """

    name: str
    operation: str
    operands: tuple[Operand, ...] = ()
    registers: tuple[Any, ...] = ()
    subject: Any = None

    @property
    def reads(self) -> list[str]:
        return [operand for operand in self.operands if isinstance(operand, str)]


@dataclass(frozen=True, eq=False)
class Recurrence(Node):
    """The scalar part of one step. `following` names the next value of each variable in `state`.

    Attributes:
        labels: The definitions that the user gave a name to. The others are printed where they are used.
    """

    state: tuple[str, ...] = ()
    definitions: tuple[Definition, ...] = ()
    following: tuple[str, ...] = ()
    labels: frozenset[str] = frozenset()

    def parts(self) -> Iterator[Node]:
        for definition in self.definitions:
            yield from (part for part in (*definition.operands, definition.subject) if isinstance(part, Node))

    @property
    def signature(self) -> float:
        """Tells one recurrence from another in a checksum. Its parts are counted apart."""
        plain = [(d.operation, [x for x in d.operands if not isinstance(x, Node)]) for d in self.definitions]
        return zlib.crc32(repr((plain, self.following)).encode()) % 999_983

    @property
    def registers(self) -> tuple[Any, ...]:
        """The vectors that it reads."""
        return tuple(dict.fromkeys(register for d in self.definitions for register in d.registers))

    def substituted(self, bindings: Bindings) -> Recurrence:
        def bound(part: Any) -> Any:
            part = part.substituted(bindings) if isinstance(part, Node) else part  # type: ignore[attr-defined]
            return as_operand(part) if isinstance(part, LinearMap) else part

        definitions = (
            d._replace(operands=tuple(map(bound, d.operands)), subject=bound(d.subject)) for d in self.definitions
        )
        return replace(self, definitions=tuple(definitions))

    def renamed(self, registers: Mapping[Any, Any]) -> Recurrence:
        moved = (d._replace(registers=tuple(registers.get(r, r) for r in d.registers)) for d in self.definitions)
        return replace(self, definitions=tuple(moved))

    def needed_for(self, names: Iterable[str]) -> list[Definition]:
        live, kept = set(names), []
        for definition in reversed(self.definitions):
            if definition.name in live:
                live.update(definition.reads)
                kept.append(definition)
        return kept[::-1]

    def reading_vectors(self, given: Iterable[str] = ()) -> set[str]:
        """The scalars that depend on the iterates, in this step or through an earlier one, as those `given` do."""
        found = set(given)
        while True:
            count = len(found)
            for d in self.definitions:
                found.update([d.name] if d.registers or not found.isdisjoint(d.reads) else [])
            found.update(old for old, new in zip(self.state, self.following, strict=True) if new in found)
            if len(found) == count:
                return found

    def known_numbers(self, start: Numbers) -> Iterator[dict[str, float]]:
        """For each step in turn, the value of every scalar that depends on the `start` alone."""
        unknown = self.reading_vectors(set(self.state) - start.keys())
        formulas = [(d.name, formula_of(d)) for d in self.definitions if d.name not in unknown]
        pairs = [(old, new) for old, new in zip(self.state, self.following, strict=True) if old not in unknown]
        values = {old: start[old] for old, _ in pairs}
        while True:
            for name, formula in formulas:
                values[name] = formula(values)
            yield values
            values = {old: values[new] for old, new in pairs}


def as_operand(value: LinearMap) -> float | LinearMap:
    if value.number is None:
        return value
    if isinstance(value.number, complex):
        raise InputError(f"the scalars of a rule are real, and {value} is not")
    return float(value.number)


def formula_of(definition: Definition) -> Formula:
    """For a definition that reads no vector, and has its data."""
    operands: list[Any] = [itemgetter(x) if isinstance(x, str) else x for x in definition.operands]
    if stuck := [x for x in operands if isinstance(x, LinearMap)]:
        raise InputError(f"the scalars of a rule are plain numbers, and {stuck[0]} is not; give it as a float")
    first, *rest = (x if callable(x) else _always(x) for x in operands)
    if definition.operation == "copy":
        return first
    if definition.operation == "entry":
        return lambda values: _picked(rest, first(values), values)
    if definition.operation == "schedule":
        return lambda values: scheduled(definition.subject, first(values))
    return composed(definition.operation, operands)


def _always(number: float) -> Formula:
    return lambda _: number


def _picked(entries: Sequence[Formula], k: float, values: Numbers) -> float:
    return entries[int(k) % len(entries)](values) if float(k).is_integer() else math.nan


def scheduled(function: Callable[[Any], Any], k: float) -> float:
    value = function(int(k) if float(k).is_integer() else k)
    if not isinstance(value, numbers.Real):
        raise InputError(f"a schedule's function must give one real number, and at {k:g} it gave {value!r}")
    return float(value)
