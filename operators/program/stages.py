"""A step with scalars, cut into stages. A stage ends where a scalar needs an inner product or a value."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..functions.base import restricted_value
from ..linear.expression import LinearMap
from ..linear.varying import varying_in
from ..linear.words import Word
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.scalars import Numbers
from .recurrence import Definition, Formula, Recurrence, formula_of
from .statements import Assign, Call, Evaluate, Program, Register

# The square of a shorter step's reciprocal would overflow.
_SHORTEST_STEP = 1e-150


class StepError(InputError):
    """A scalar has a value that the step cannot be taken with."""


def scalars_read(statement: Assign) -> set[str]:
    return varying_in(*statement.terms.values(), *([statement.metric] if isinstance(statement, Call) else []))


class _Requirement(NamedTuple):
    """A factor is finite and above `floor`, unless each of its uses lies in a branch of `where` that is not taken."""

    name: str
    floor: float
    divides: bool
    gates: list[set[str]]


class Stage(NamedTuple):
    """Scalars, then vectors, then what is measured of those.

    Attributes:
        kept: Its results that a later stage reads, or that a function's value is taken at.
    """

    formulas: list[tuple[str, Formula]]
    requirements: list[_Requirement]
    statements: list[Assign]
    kept: tuple[Register, ...]
    products: list[Definition]
    values: list[Definition]


class Stages:
    """The stages that give the `wanted` registers and the next scalars. Each vector is computed late."""

    def __init__(self, program: Program, wanted: tuple[Register, ...]) -> None:
        self.program, self.scalars = program, program.scalars or Recurrence()
        self._definitions = {d.name: d for d in self.scalars.definitions}
        statements = program.needed_for((*wanted, *self.scalars.registers))
        levels = _levels(statements, self.scalars)
        count = 1 + max((levels[s.target] for s in statements), default=0)
        formulas = [
            [(d.name, formula_of(d)) for d in self.scalars.definitions if not d.registers and levels[d.name] == level]
            for level in range(count + 1)
        ]
        self._last = formulas[-1]
        self.stages: list[Stage] = []
        for level in range(count):
            probes = [d for d in self.scalars.definitions if d.registers and levels[d.name] == level + 1]
            needed = {s.target for s in program.needed_for(r for d in probes for r in d.registers)}
            own = [s for s in statements if s.target in needed or level == count - 1]
            statements = [s for s in statements if s.target not in needed and level < count - 1]
            later = {r for s in statements for r in s.terms} | set(wanted if level < count - 1 else ())
            later.update(r for d in self.scalars.definitions if levels[d.name] > level + 1 for r in d.registers)
            products, values = ([d for d in probes if d.operation == kind] for kind in ("inner", "value"))
            kept = [s.target for s in own if s.target in later] + [d.registers[0] for d in values]
            stage = Stage(formulas[level], self._requirements(own), own, tuple(dict.fromkeys(kept)), products, values)
            self.stages.append(stage)

    def _requirements(self, statements: Sequence[Assign]) -> list[_Requirement]:
        gates = {d.name for d in self.scalars.definitions if is_gate(d)}
        slopes = {s.target for s in self.program.statements if isinstance(s, Evaluate) and s.terms}
        variables = {*self.scalars.state, *self.scalars.following}
        for d in self.scalars.definitions:
            is_multiple = all(
                x in variables if isinstance(x, str) else isinstance(x, float) and x > 0 for x in d.operands
            )
            variables.update([d.name] if d.operation in ("multiply", "divide") and is_multiple else [])
        uses: dict[str, list[set[str]]] = {}
        floors: dict[str, float] = {}
        divisors: set[str] = set()
        for s in statements:
            for name in varying_in(s.metric) if isinstance(s, Call) else ():
                floors[name], uses[name] = _SHORTEST_STEP, [set()]
            for register, map_ in s.terms.items():
                for word, coefficient in map_.terms.items():
                    names = varying_in(LinearMap({word: 1.0}))
                    for name in names:
                        uses.setdefault(name, []).append((names & gates) - {name})
                    divisors.update(str(atom.name) for atom, exponent in word.scalars if exponent < 0)
                    # x − t∇h(x) is a forward step, which may be zero but not negative.
                    if register in slopes and coefficient.real < 0 and _is_lone(word) and names <= variables:
                        floors.update({name: floors.get(name, -math.ulp(0.0)) for name in names})
        order = [name for name in (*self.scalars.state, *self._definitions) if name in uses]
        return [_Requirement(name, floors.get(name, -math.inf), name in divisors, uses[name]) for name in order]

    def run(self, state: Numbers, take: Callable[[int, Numbers], Sequence[float]]) -> dict[str, float]:
        """Every scalar of one step. `take(i, numbers)` runs stage i, and gives its products and then its values."""
        numbers = dict(state)
        for index, stage in enumerate(self.stages):
            for name, formula in stage.formulas:
                numbers[name] = formula(numbers)
            filled = numbers
            for name, floor, divides, _ in stage.requirements:
                if not floor < numbers[name] < math.inf or (divides and not numbers[name]):
                    filled = self._excused(stage, numbers)
                    break
            measured = take(index, filled)
            if measured:
                numbers.update(zip((d.name for d in (*stage.products, *stage.values)), measured, strict=True))
        for name, formula in self._last:
            numbers[name] = formula(numbers)
        return numbers

    def following(self, numbers: Numbers) -> dict[str, float]:
        return {old: numbers[new] for old, new in zip(self.scalars.state, self.scalars.following, strict=True)}

    def _excused(self, stage: Stage, numbers: dict[str, float]) -> dict[str, float]:
        """The numbers, with a harmless one for each factor that is unfit but not chosen."""
        filled = dict(numbers)
        for name, floor, divides, gates in stage.requirements:
            if not floor < (value := numbers[name]) < math.inf or (divides and not value):
                if not all(any(numbers[gate] == 0 for gate in use) for use in gates):
                    raise StepError(self._complaint(name, floor, numbers))
                filled[name] = 1.0
        return filled

    def _complaint(self, name: str, floor: float, numbers: Numbers) -> str:
        scalars, value = self.scalars, numbers[name]
        shown = {new: f"the next {old}" for old, new in zip(scalars.state, scalars.following, strict=True)}
        shown |= {own: own for own in (*scalars.state, *(scalars.labels - shown.keys()))}
        sources, pending = dict[str, None](), [] if name in shown else [name]
        for own in pending:
            for read in self._definitions[own].reads:
                sources.update({read: None} if read in shown else {})
                pending += [read] * (read not in shown and read not in pending)
        origin = ", ".join(f"{shown[own]} = {numbers[own]:.6g}" for own in sources)
        subject = (
            shown.get(name) or f"a {'factor' if floor == -math.inf else 'step'} made of {origin or 'the iterates'}"
        )
        need = "finite" if not math.isfinite(value) else "non-zero" if floor == -math.inf else "positive"
        state = "is not a number" if math.isnan(value) else f"is {value:.6g}, and must be {need}"
        state = f"is {value:.3g}, and has died away" if 0 < value <= floor else state
        return f"{subject} {state}; guard the scalar itself with where, minimum or maximum, or start it elsewhere"


def is_gate(definition: Definition) -> bool:
    """Whether it is 1 if a test holds and else 0, or the reverse, as the factors of `where` on vectors are."""
    choices = definition.operands[1:]
    return definition.operation == "where" and all(type(x) is float for x in choices) and set(choices) == {0.0, 1.0}


def _is_lone(word: Word) -> bool:
    return len(word.scalars) == 1 and not word.factors


def _levels(statements: Sequence[Assign], scalars: Recurrence) -> dict[Register | str, int]:
    """How many measurements, one after another, each register and each scalar waits for."""
    levels: dict[Register | str, int] = {}
    reads: list[tuple[Register | str, Iterable[Any], bool]] = [
        *((s.target, [*s.terms, *scalars_read(s)], False) for s in statements),
        *((d.name, [*d.reads, *d.registers], bool(d.registers)) for d in scalars.definitions),
    ]
    before = None
    while before != levels:
        before = dict(levels)
        for target, sources, is_measured in reads:
            levels[target] = max((levels.get(source, 0) for source in sources), default=0) + is_measured
    return levels


def in_order(program: Program, wanted: tuple[Register, ...]) -> list[Assign | Definition]:
    """The statements for these registers, and the scalars' definitions, each just before its first use."""
    scalars = program.scalars or Recurrence()
    found: list[Assign | Definition] = []
    waiting: dict[Register | str, Assign | Definition] = {d.name: d for d in scalars.definitions}
    waiting |= {s.target: s for s in program.needed_for(wanted + scalars.registers)}
    stack = sorted(waiting, key=lambda key: isinstance(key, str))[::-1]
    while stack:
        item = waiting.get(stack[-1])
        reads: list[Register | str] = []
        if item is not None:
            reads += (
                [*item.reads, *item.registers]
                if isinstance(item, Definition)
                else [*item.terms, *sorted(scalars_read(item))]
            )
        if first := [key for key in reads if key in waiting]:
            stack += first[::-1]
        elif (key := stack.pop()) in waiting:
            found.append(waiting.pop(key))
    return found


def pairs_of(stage: Stage, values: Mapping[Register, Array]) -> list[tuple[Array, Array]]:
    pairs = [(values[d.registers[0]], values[d.registers[1]]) for d in stage.products]
    return [(x, arrays.reshape(y, tuple(x.shape), "the second vector of an inner product")) for x, y in pairs]


def value_of(definition: Definition, x: Array) -> float:
    function = definition.subject
    return arrays.as_float(restricted_value(function, function._fitted(x)))
