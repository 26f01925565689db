"""Running a program on arrays of any space. Engines compile by running this on traced arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from ..core.errors import ShapeError, located
from ..core.node import Node, holds_complex, require_data
from ..linalg.krylov import Effort
from ..linear.application import gives_complex
from ..linear.expression import IDENTITY
from ..linear.horner import HornerForm
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import common_prototype, in_one_library, returned
from ..spaces.scalars import Numbers
from ..spaces.virtual import ArrayLike
from .stages import Stage, Stages, pairs_of, value_of
from .statements import Assign, Call, Combination, Evaluate, Program, Register, times
from .varying_solvers import VaryingSolver, solver_of

# A user's value for each register of the state, or for its only one.
Given: TypeAlias = ArrayLike | Sequence[ArrayLike]
Efforts: TypeAlias = Mapping[Register, Effort] | None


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
    if program.scalars is not None:
        yield program.scalars


def _solver(call: Call) -> Solver:
    return solver_of(call.operator, call.metric)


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
        self._stages: dict[tuple[Register, ...], Stages] = {}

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
        self,
        state: Sequence[Array],
        wanted: tuple[Register, ...],
        efforts: Efforts = None,
        scalars: Mapping[str, float] = {},
    ) -> tuple[Array, ...]:
        """The wanted registers, given every varying scalar. They may share memory with the state and each other."""
        values: dict[Any, Any] = {**scalars, **dict(zip(self.program.state, state, strict=True))}
        self._perform(self.schedule(wanted), values, efforts)
        return tuple(values[register] for register in wanted)

    def stages(self, wanted: tuple[Register, ...]) -> Stages:
        if wanted not in self._stages:
            self._stages[wanted] = Stages(self.program, wanted)
        return self._stages[wanted]

    def run_stage(self, stage: Stage, wanted: tuple[Register, ...], values: dict[Any, Any], efforts: Efforts) -> None:
        """Add the results of one of `stages(wanted)` to `values`, which hold the state and all that came before."""
        own, scalars = {statement.target for statement in stage.statements}, self.stages(wanted).scalars
        tasks = self.schedule(wanted + scalars.registers)
        kept = {*stage.kept, *self.program.state}
        spendable = (t._replace(spent=[r for r in t.spent if r in own and r not in kept]) for t in tasks)
        self._perform([task for task in spendable if task.statement.target in own], values, efforts)

    def run_staged(
        self, state: Sequence[Array], scalars: Numbers, wanted: tuple[Register, ...], efforts: Efforts = None
    ) -> tuple[tuple[Array, ...], dict[str, float]]:
        """The wanted registers and every scalar of the step, from the vector variables and the scalar ones."""
        stages, values = self.stages(wanted), dict[Any, Any](zip(self.program.state, state, strict=True))

        def take(index: int, numbers: Numbers) -> list[float]:
            values.update(numbers)
            self.run_stage(stage := stages.stages[index], wanted, values, efforts)
            products = [arrays.inner(x, y) for x, y in pairs_of(stage, values)]
            return products + [value_of(definition, values[definition.registers[0]]) for definition in stage.values]

        numbers = stages.run(scalars, take)
        return tuple(values[register] for register in wanted), numbers

    def _perform(self, tasks: Sequence[Task], values: dict[Any, Any], efforts: Efforts) -> None:
        like = values[self.program.state[0]]
        for statement, horner, spent in tasks:
            value = horner.apply(values) if horner.branches else arrays.zeros(horner.shape or like.shape, like)
            for register in spent:
                del values[register]
            if isinstance(statement, Solve):
                solver, effort = statement.solver, (efforts or {}).get(statement.target) or Effort()
                is_varying = isinstance(solver, VaryingSolver)
                value = solver.run(value, effort, *[values] * is_varying)
                value = arrays.reshape(value, horner.shape)
            elif isinstance(statement, Evaluate):
                value = arrays.fused(statement.operator.evaluate, value)
            values[statement.target] = value

    def complex_registers(self, given: set[Register]) -> set[Register]:
        """The registers that are or become complex, when those given start so."""
        program, tasks, found = self.program, self.schedule(self.program.results), set(given)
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
        return self.fresh_staged(given, {}, wanted)[0]

    def fresh_staged(
        self, given: Given, scalars: Numbers, wanted: tuple[Register, ...]
    ) -> tuple[tuple[Array, ...], dict[str, float]]:
        """The same, and every scalar of the step."""
        state = self.checked(given)
        results, seen, numbers = [], list(state), dict[str, float]()
        with arrays.guarded(state[0]):
            try:
                if self.program.scalars is None:
                    values = self.run(state, wanted)
                else:
                    values, numbers = self.run_staged(state, scalars, wanted)
            except ShapeError as error:
                shapes = ", ".join(f"{r.name} {tuple(x.shape)}" for r, x in zip(self.program.state, state, strict=True))
                raise ShapeError(f"{error}; the variables were given as {shapes}") from None
        for value in values:
            shared = any(value is other for other in seen) or getattr(value, "base", None) is not None
            results.append(arrays.duplicate(value) if shared else value)
            seen.append(value)
        first = given[0] if isinstance(given, tuple | list) else given
        return tuple(returned(value, first) for value in results), numbers

    def step(self, given: Given) -> tuple[Array, ...]:
        return self.fresh(given, self.program.following)

    def predict(self, given: Given) -> tuple[Array, ...]:
        return self.fresh(given, self.program.outputs)
