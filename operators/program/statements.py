"""A program: a straight list of assignments, each a linear combination or one call of an operator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..core.shapes import Shape
from ..linear.expression import LinearMap, total
from ..monotone.base import Monotone
from ..monotone.constant import Constant
from .recurrence import Recurrence


class Register(NamedTuple):
    """A named array. The mark is "" before a step, "~" for a prediction and "+" after the step."""

    name: str
    mark: str = ""


Combination = dict[Register, LinearMap]


@dataclass(frozen=True)
class Assign:
    """target = Σ terms"""

    target: Register
    terms: Combination


@dataclass(frozen=True)
class Call(Assign):
    """target = (operator + metric)⁻¹(Σ terms), for the variable numbered `block`."""

    operator: Monotone
    metric: LinearMap
    block: int


@dataclass(frozen=True)
class Evaluate(Assign):
    """target = operator(Σ terms)"""

    operator: Monotone


@dataclass(frozen=True)
class Program:
    """One step: from `state` to `following`. `outputs` are the prediction c̃ of the scheme's variables.

    If its steps vary, `scalars` gives the value at each step of every `Varying` factor in its statements.
    """

    state: tuple[Register, ...]
    statements: tuple[Assign, ...]
    following: tuple[Register, ...]
    outputs: tuple[Register, ...]
    shapes: dict[Register, Shape | None] = field(default_factory=dict)
    scalars: Recurrence | None = None

    @property
    def results(self) -> tuple[Register, ...]:
        """The registers that every step must compute: the next state, and those that the scalars read."""
        return self.following + (self.scalars.registers if self.scalars else ())

    @property
    def calls(self) -> list[Call | Evaluate]:
        return [statement for statement in self.statements if isinstance(statement, Call | Evaluate)]

    @property
    def constants(self) -> list[Evaluate]:
        """The calls that read nothing, which bring in constant arrays."""
        return [call for call in self.calls if isinstance(call, Evaluate) and isinstance(call.operator, Constant)]

    def homogeneous(self) -> Program:
        """The program without its constants, which is the same method with a fixed point moved to the origin."""
        zeros: dict[Register, Combination] = {constant.target: {} for constant in self.constants}
        kept = (replace(s, terms=substituted(s.terms, zeros)) for s in self.statements if s.target not in zeros)
        return replace(self, statements=tuple(kept)) if zeros else self

    def needed_for(self, wanted: Iterable[Register]) -> list[Assign]:
        """The statements that these registers depend on, in order."""
        live, kept = set(wanted), []
        for statement in reversed(self.statements):
            if statement.target in live:
                live.update(statement.terms)
                kept.append(statement)
        return kept[::-1]

    def with_results_set_aside(self) -> tuple[list[Assign], dict[Register, Register]]:
        """The statements with a new register for each next value, which leaves its own free to be defined again."""
        taken, moved = {s.target.name for s in self.statements if s.target.mark == "~"}, {}
        for new in self.following:
            moved[new] = Register(unused_name(new.name, taken), "~")
            taken.add(moved[new].name)
        statements = [
            replace(s, target=moved.get(s.target, s.target), terms={moved.get(r, r): m for r, m in s.terms.items()})
            for s in self.statements
        ]
        return statements, moved

    def expanded(self) -> dict[Register, Combination]:
        """For each statement, its combination in terms of the state and the results of calls alone."""
        linear: dict[Register, Combination] = {}
        result = {}
        for statement in self.statements:
            result[statement.target] = substituted(statement.terms, linear)
            if type(statement) is Assign:
                linear[statement.target] = result[statement.target]
        return result


def added(pairs: Iterable[tuple[Register, LinearMap]]) -> Combination:
    grouped: dict[Register, list[LinearMap]] = {}
    for register, map_ in pairs:
        grouped.setdefault(register, []).append(map_)
    sums = {register: maps[0] if len(maps) == 1 else total(maps) for register, maps in grouped.items()}
    return {register: map_ for register, map_ in sums.items() if not map_.is_zero}


def times(map_: LinearMap, terms: Combination) -> Combination:
    return terms if map_.number == 1 else added((register, map_ @ value) for register, value in terms.items())


def plus(*combinations: Combination) -> Combination:
    return added(pair for terms in combinations for pair in terms.items())


def substituted(terms: Combination, definitions: Mapping[Register, Combination]) -> Combination:
    if not any(register in definitions for register in terms):
        return terms
    return plus(*(times(m, definitions[r]) if r in definitions else {r: m} for r, m in terms.items()))


def inlined(program: Program) -> Program:
    """Write a linear intermediate into the statements that use it, wherever that is no longer."""
    statements = list(program.statements)
    users: dict[Register, set[int]] = {}
    for index, statement in enumerate(statements):
        for register in statement.terms:
            users.setdefault(register, set()).add(index)
    kept = set(program.results)
    for index in range(len(statements)):
        statement = statements[index]
        if type(statement) is not Assign or statement.target in kept:
            continue
        definition = {statement.target: statement.terms}
        trial = {k: substituted(statements[k].terms, definition) for k in sorted(users.get(statement.target, ()))}
        if sum(_length(terms) - _length(statements[k].terms) for k, terms in trial.items()) <= _length(statement.terms):
            for k, terms in trial.items():
                statements[k] = replace(statements[k], terms=terms)
                for register in terms:
                    users.setdefault(register, set()).add(k)
    tidy = replace(program, statements=tuple(statements))
    return replace(tidy, statements=tuple(tidy.needed_for(program.results + program.outputs)))


def _length(terms: Combination) -> int:
    return sum(len(map_.terms) for map_ in terms.values())


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    names = set(taken)
    while wanted in names:
        wanted += "′"
    return wanted
