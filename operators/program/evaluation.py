"""Running a program on arrays of any space. Engines compile by running this on traced arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from ..core.errors import ShapeError, located
from ..core.node import Node, holds_complex, require_data
from ..linalg.krylov import Effort
from ..linear.application import gives_complex
from ..linear.expression import IDENTITY
from ..linear.horner import HornerForm
from ..monotone.base import solver_for
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import common_prototype, in_one_library, returned
from ..spaces.virtual import ArrayLike
from .statements import Assign, Call, Combination, Evaluate, Program, Register, times

# A user's value for each register of the state, or for its only one.
Given: TypeAlias = ArrayLike | Sequence[ArrayLike]


@dataclass(frozen=True)
class Solve(Call):
    """A call with its solver chosen. Its terms are the one register that holds the solver's argument."""

    solver: Solver

    @property
    def argument(self) -> Register:
        return next(iter(self.terms))

    def subgradient(self) -> Combination:
        """The element of operator(target) that the solve certifies."""
        metric = self.solver.metric
        pull = metric if self.solver.takes_point else IDENTITY
        return {register: map_ for register, map_ in ((self.argument, pull), (self.target, -metric)) if map_.terms}


def expressions(program: Program) -> Iterator[Node]:
    for statement in program.statements:
        yield from statement.terms.values()
        if isinstance(statement, Call | Evaluate):
            yield statement.operator
        if isinstance(statement, Call):
            yield statement.metric


def _solver(call: Call) -> Solver:
    return solver_for(call.operator, call.metric)


def lowered(program: Program, choose: Callable[[Call], Solver] = _solver) -> Program:
    """The program with a solver for each call, and W⁻¹ folded into the argument of each prox."""
    statements: list[Assign] = []
    shapes = dict(program.shapes)
    for statement in program.statements:
        if type(statement) is not Call:
            statements.append(statement)
            continue
        with located(f"block {statement.target.name}"):
            solver = choose(statement)
            metric = statement.metric if statement.metric.is_diagonal else solver.metric
            terms = times(metric.inv, statement.terms) if solver.takes_point else statement.terms
        argument = Register(statement.target.name, statement.target.mark + "argument")
        shapes[argument] = shapes.get(statement.target)
        statements.append(Assign(argument, terms))
        statements.append(
            Solve(statement.target, {argument: IDENTITY}, statement.operator, statement.metric, statement.block, solver)
        )
    return replace(program, statements=tuple(statements), shapes=shapes)


class Task(NamedTuple):
    """A statement, the plan of its combination, and the registers that it is the last to read."""

    statement: Assign
    horner: HornerForm
    spent: list[Register]


class Evaluator:
    """A program, ready to run. One that `has_slots` runs through a `FilledEvaluator`."""

    def __init__(self, program: Program, *, has_slots: bool = False) -> None:
        if not has_slots:
            require_data(*expressions(program))
        self.program = lowered(program)
        self._schedules: dict[tuple[Register, ...], list[Task]] = {}

    def schedule(self, wanted: tuple[Register, ...]) -> list[Task]:
        """The tasks that these registers need, in order."""
        if wanted not in self._schedules:
            self._schedules[wanted] = self._scheduled(wanted)
        return self._schedules[wanted]

    def _scheduled(self, wanted: tuple[Register, ...]) -> list[Task]:
        statements = self.program.needed_for(wanted)
        last_read = {r: k for k, s in enumerate(statements) for r in s.terms} | dict.fromkeys(wanted, -1)
        return [
            Task(s, self.horner_form(s.terms, s.target), [r for r in s.terms if last_read[r] == k])
            for k, s in enumerate(statements)
        ]

    def horner_form(self, terms: Combination, target: Register) -> HornerForm:
        return HornerForm.of(((map_.terms, r) for r, map_ in terms.items()), self.program.shapes.get(target))

    def run(
        self, state: Sequence[Array], wanted: tuple[Register, ...], efforts: Mapping[Register, Effort] | None = None
    ) -> tuple[Array, ...]:
        """The wanted registers. They may share memory with the state and with each other."""
        values = dict(zip(self.program.state, state, strict=True))
        for statement, horner, spent in self.schedule(wanted):
            value = horner.apply(values) if horner.branches else arrays.zeros(horner.shape or state[0].shape, state[0])
            for register in spent:
                del values[register]
            if isinstance(statement, Solve):
                value = statement.solver.run(value, (efforts or {}).get(statement.target) or Effort())
                value = arrays.reshape(value, horner.shape)
            elif isinstance(statement, Evaluate):
                value = arrays.fused(statement.operator.evaluate, value)
            values[statement.target] = value
        return tuple(values[register] for register in wanted)

    def complex_registers(self, given: set[Register]) -> set[Register]:
        """The registers that are or become complex, when those given start so."""
        program, tasks, found = self.program, self.schedule(self.program.following), set(given)
        for statement, _, _ in tasks:
            has_data = isinstance(statement, Call | Evaluate) and holds_complex(statement.operator)
            if has_data or (isinstance(statement, Call) and gives_complex(statement.metric, False)):
                found.add(statement.target)
        while True:
            count = len(found)
            found.update([statement.target for statement, horner, _ in tasks if horner.gives_complex(found)])
            found.update(old for old, new in zip(program.state, program.following, strict=True) if new in found)
            if len(found) == count:
                return found

    def checked(self, given: Given) -> list[Array]:
        """A user's tuple as the program's state."""
        registers = self.program.state
        if len(registers) == 1 and not isinstance(given, tuple | list):
            given = (given,)
        if not isinstance(given, tuple | list) or len(given) != len(registers):
            names = ", ".join(register.name for register in registers)
            raise ShapeError(f"expected a tuple of {len(registers)} arrays, ({names})")
        state = []
        for register, value in zip(registers, given, strict=True):
            what = f"the variable {register.name}"
            state.append(
                arrays.reshape(arrays.as_array(value, what, finite=True), self.program.shapes.get(register), what)
            )
        if any(isinstance(value, list | tuple) for value in given):
            return in_one_library(list(expressions(self.program)), given, state)
        if not all(isinstance(x, arrays.Virtual) for x in state):
            self._check_libraries(state)
        return state

    def _check_libraries(self, state: list[Array]) -> None:
        libraries = frozenset(arrays.library(x) for x in state)
        if libraries != getattr(self, "_checked_libraries", None):
            common_prototype(list(expressions(self.program)), state)
            self._checked_libraries = libraries

    def fresh(self, given: Given, wanted: tuple[Register, ...]) -> tuple[Array, ...]:
        """The wanted registers from a user's tuple, as arrays that the user may keep."""
        state = self.checked(given)
        results, seen = [], list(state)
        with arrays.guarded(state[0]):
            try:
                values = self.run(state, wanted)
            except ShapeError as error:
                shapes = ", ".join(f"{r.name} {tuple(x.shape)}" for r, x in zip(self.program.state, state, strict=True))
                raise ShapeError(f"{error}; the variables were given as {shapes}") from None
        for value in values:
            shared = any(value is other for other in seen) or getattr(value, "base", None) is not None
            results.append(arrays.duplicate(value) if shared else value)
            seen.append(value)
        return tuple(returned(value, given[0] if isinstance(given, tuple | list) else given) for value in results)

    def step(self, given: Given) -> tuple[Array, ...]:
        return self.fresh(given, self.program.following)

    def predict(self, given: Given) -> tuple[Array, ...]:
        return self.fresh(given, self.program.outputs)
