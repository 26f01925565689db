"""What a bound is about: a method, a measure and an initial condition, each as a program."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from ..operators.core.arguments import shown
from ..operators.core.errors import InputError, OpsplitError, UnsupportedError
from ..operators.core.node import Node, doubts, symbols, walk
from ..operators.functions.base import Function
from ..operators.functions.subdifferential import potential
from ..operators.linear.atom import Atom
from ..operators.linear.expression import of_atom
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import OperatorSum
from ..operators.printing.problems import Affine, Problem
from ..operators.program.evaluation import expressions
from ..operators.program.recurrence import Recurrence
from ..operators.program.scalars import Scalar, inner
from ..operators.program.statements import Program, Register
from ..operators.program.tracing import traced
from ..operators.program.updates import Updates
from ..operators.program.vectors import Vector
from .limits import IN_A_STEP, require_room
from .method import Analysed, waived
from .metrics import certified_norm

Measure: TypeAlias = str | Callable[..., Any]

NAMES = ("step", "distance", "objective", "gap")
RESULT = "measure"


class View(NamedTuple):
    """The vectors of one step."""

    old: Sequence[Vector]
    new: Sequence[Vector]
    outputs: Sequence[Vector]


@dataclass(frozen=True, eq=False)
class Question:
    """A measure reads the `View` of a step, that of the solution, and the scalar variables."""

    method: Analysed
    measure: Measure
    initial: Measure

    def __post_init__(self) -> None:
        for role in ("measure", "initial"):
            own = getattr(self, role)
            if own not in NAMES if isinstance(own, str) else not callable(own) or isinstance(own, Node):
                raise InputError(
                    f"{role} is one of {', '.join(map(repr, NAMES))}, or a function of the state, as in "
                    f"lambda x: norm(F(x))**2; not {shown(own)}"
                )
        require_room(len(self.method.variables), IN_A_STEP, "one step")
        if reasons := waived(self.step):
            raise UnsupportedError(f"the steps have no known bound, since {reasons[0]}")
        if reading := self.scalars.reading_vectors():
            names = sorted(reading & {*self.scalars.state, *self.scalars.labels}) or ["a scalar"]
            raise UnsupportedError(
                f"a bound is for steps that are known in advance, and {', '.join(names)} "
                f"read{'s' * (len(names) == 1)} the iterates; give them by a counter or a schedule"
            )

    @cached_property
    def step(self) -> Program:
        """Its outputs are the variables of the problem, if a measure reads those."""
        method = self.method
        if "gap" in (self.measure, self.initial) or (
            "objective" in (self.measure, self.initial) and self._point is None
        ):
            return method._with_outputs
        return replace(program := method._rules.program, outputs=tuple(r for r in program.outputs if self._predicts(r)))

    def _predicts(self, output: Register) -> bool:
        own = self.method._rules.program
        return not self._is_hidden and output.mark == "~" and output.name in self.names and output in own.outputs

    @property
    def predictions(self) -> tuple[tuple[int, int], ...]:
        """Each variable that is relaxed towards a prediction, and the place of that among the outputs."""
        return tuple((self.names.index(r.name), k) for k, r in enumerate(self.step.outputs) if self._predicts(r))

    @property
    def start(self) -> Program | None:
        return None if (start := self.method._rules.start) is None else start.program

    @property
    def scalars(self) -> Recurrence:
        return self.step.scalars or Recurrence()

    @property
    def names(self) -> list[str]:
        return [register.name for register in self.method._rules.program.state]

    @property
    def x(self) -> int:
        return self.names.index("x") if "x" in self.names else 0

    @cached_property
    def _point(self) -> int | None:
        """The variable that the objective is taken at. If none rests at the minimiser, it is the step's estimate."""
        found = [self.names.index(name) for name in self.method._resting_at_x if name in self.names]
        return self.x if self.x in found else min(found, default=None)

    @property
    def _is_hidden(self) -> bool:
        """Whether the state is that of a reduction, which has no x."""
        return hasattr(self.method, "scheme")

    @property
    def is_plain(self) -> bool:
        return self.start is None and self.step.scalars is None

    @cached_property
    def norm(self) -> Block:
        """The default measure, of a fixed step, is in the certificate's norm. All others are plain."""
        named = self.measure == "step" and self.initial in ("distance", "step")
        return (certified_norm(self.method) if named and self.is_plain else None) or Block.square(1, len(self.names))

    @cached_property
    def _given(self) -> list[int]:
        """The variables whose initial distance counts: all, but for those that `start=` makes from the others."""
        if (start := self.start) is None:
            return list(range(len(self.names)))
        rows = [start.needed_for([output]) for output in start.outputs]
        constant = [k for k, own in enumerate(rows) if own and not any(r in start.state for s in own for r in s.terms)]
        return sorted({*(getattr(self.method, "_start_inputs", None) or ()), *constant})

    def variables_of(self, role: str) -> list[int]:
        """Those in a squared distance or step."""
        if getattr(self, role) == "step":
            return list(range(len(self.names))) if self.is_plain else [self.x]
        return self._given if role == "initial" else [self.x]

    def _square(self, role: str, these: Sequence[Vector], those: Sequence[Vector]) -> Any:
        gaps = {k: these[k] - those[k] for k in self.variables_of(role)}
        return sum(inner(gaps[i], map_ @ gaps[j]) for (i, j), map_ in self.norm.entries.items() if i in gaps)

    def _objective(self, x: Vector, solution: Vector) -> Any:
        problem = self.method.problem
        terms, slopes, constraints = (problem._is_saddle and problem._terms()) or ([], [], [])
        variables = {k for own in (*(t.argument for t in terms), *slopes) for _, k in own if isinstance(k, int)}
        if not terms or constraints or variables != {0}:
            raise _no_function("objective", "a minimisation in one variable with no constraint")
        # As in the printed problem, a step that multiplies every term is no part of it.
        is_common = not slopes and all(t.operator is not None and t.weight == terms[0].weight for t in terms)
        total: Any = sum(inner(_at(vector, []), x - solution) for _, *vector in slopes)
        for term in terms:
            here, there = (_at(term.argument, [own]) for own in (x, solution))
            if term.operator is None:
                total += (inner(here, term.metric @ here) - inner(there, term.metric @ there)) / 2
            else:
                total += _value("objective", term.operator, here) * (1 if is_common else term.weight)
        return total

    def _gap(self, w: Sequence[Vector], solution: Sequence[Vector]) -> Any:
        """L(x, p★) − L(x★, p), for the Lagrangian L of the problem."""
        problem, total = self.method.problem, list[Any]()
        if not problem._is_saddle or len(w) != len(problem.variables):
            raise _no_function("gap", "a saddle problem")
        for i, (own, there) in enumerate(zip(w, solution, strict=True)):
            total += [_value("gap", T, own) for T in problem._operators.get(i, ())]
            total += [inner(_at(row, solution), own - there)] if (row := problem._row(i)) else []
            total += [inner(own - there, K @ (own - there)) / 2] if (K := problem._coupling[i, i]).terms else []
        return sum(total)

    def _of_the_user(self, role: str, now: Sequence[Vector], solution: View, scalars: Mapping[str, Scalar]) -> Any:
        given, variables = getattr(self, role), self.method.variables
        known = dict(zip(self.names, now, strict=True)) | dict(scalars)
        stars = {f"{name}_star": own for name, own in zip(self.names, solution.old, strict=True)}
        parameters = [p for p in inspect.signature(given).parameters.values() if p.default is p.empty]
        plain = [p.name for p in parameters if p.name not in stars]
        if any(p.kind == p.VAR_POSITIONAL for p in parameters):
            return given(*(known[name] for name in variables))
        if not known.keys() >= set(plain):
            is_misplaced = any(own in known and own != name for own, name in zip(plain, variables, strict=False))
            if len(plain) != len(variables) or is_misplaced:
                raise InputError(
                    f"{role}= takes ({', '.join(p.name for p in parameters)}); give it the variables "
                    f"({', '.join(variables)}) or some of them by name, and {next(iter(stars))} for a solution"
                )
            known = {own: known[name] for own, name in zip(plain, variables, strict=True)}
        return given(*((stars | known)[p.name] for p in parameters))

    def _taken(self, role: str, view: View, solution: View, scalars: Mapping[str, Scalar]) -> Any:
        own, now = getattr(self, role), view.old if role == "initial" else view.new
        if own == "step":
            return self._square(role, view.new, view.old)
        if own == "distance":
            return self._square(role, now, solution.old)
        if own == "gap":
            return self._gap(view.outputs, solution.outputs)
        if own == "objective":
            if (k := self._point) is None:
                return self._objective(view.outputs[0], solution.outputs[0])
            return self._objective(now[k], solution.old[k])
        if not isinstance(result := self._of_the_user(role, now, solution, scalars), Scalar):
            raise InputError(f"{role}= must give a scalar of the state, such as norm(x - T(x))**2, not {shown(result)}")
        return result

    def _program_of(self, role: str) -> Program:
        n, width = len(self.names), 2 * len(self.names) + len(self.step.outputs)
        scalars = self.scalars.state

        def rule(*state: Any) -> tuple[Any, ...]:
            view, solution = (
                View(own[:n], own[n : 2 * n], own[2 * n :]) for own in (state[:width], state[width:][:width])
            )
            return *state[:-1], self._taken(role, view, solution, dict(zip(scalars, state[2 * width :], strict=False)))

        if getattr(self, role) in ("objective", "gap"):
            _ = self.method.problem  # so that a refusal is not taken for a fault in the rule
        try:
            program = traced(rule, [*(f"v{k}" for k in range(2 * width)), *scalars, RESULT], (*scalars, RESULT))
        except OpsplitError as error:
            raise type(error)(str(error).split("\n  ")[0]) from None
        return self._with_the_methods_symbols(program)

    def _with_the_methods_symbols(self, program: Program) -> Program:
        """A symbol in a measure stands for what the method has under that name, which may have been bound since."""
        own = [node for node in walk(*expressions(self.step)) if node.name is not None]
        bindings: dict[str, Any] = {}
        for name, symbol in symbols(*expressions(program)).items():
            kind = (
                Function
                if isinstance(symbol, Function)
                else Function | Monotone
                if isinstance(symbol, Monotone)
                else Atom
            )
            found = [node for node in own if node.name == name and isinstance(node, kind)]
            if len(found) == 1 and found[0] is not symbol:
                bindings[name] = of_atom(found[0]) if isinstance(found[0], Atom) else found[0]
        with suppress(OpsplitError):
            return Updates(program).substituted(bindings).program if bindings else program
        return program

    @cached_property
    def programs(self) -> dict[str, Program]:
        return {role: self._program_of(role) for role in ("measure", "initial")}

    @property
    def problem(self) -> Problem | None:
        """If a measure is defined by it. Rules fix an objective only up to a factor, so a bound shows it."""
        return self.method.problem if any(own in ("objective", "gap") for own in (self.measure, self.initial)) else None

    def about(self, method: Analysed) -> Question:
        return replace(self, method=method)

    def words(self, role: str) -> str:
        own = getattr(self, role)
        if own in ("step", "distance"):
            names = ", ".join(self.names[k] for k in self.variables_of(role))
            return f"squared {own} of ({names})" if "," in names else f"squared {own} of {names}"
        if own != "objective":
            return "gap" if own == "gap" else "measure"
        point = f"the step's {self.method.problem.variables[0]}" if self._point is None else self.names[self._point]
        # Any doubt but that of a class with a negative constant has been refused.
        level = "value at that stationary point" if doubts(*expressions(self.step)) else "least value"
        return f"objective{f' at {point}' * (point != 'x')} less its {level}"


def result_of(program: Program) -> str:
    assert program.scalars is not None
    return program.scalars.following[program.scalars.state.index(RESULT)]


def view_of(program: Program) -> tuple[Register, ...]:
    """What a step gives to its view."""
    return (*program.following, *program.outputs)


def _at(affine: Affine, variables: Sequence[Vector]) -> Any:
    return sum(map_ @ (variables[k] if isinstance(k, int) else Vector(origin=k)) for map_, k in affine)


def _value(measure: str, T: Monotone, point: Vector) -> Any:
    if isinstance(T, OperatorSum):
        return sum(_value(measure, term, point) for term in T.terms)
    if (function := potential(T)) is None:
        raise _no_function(measure, "one of functions")
    return function(point)


def _no_function(measure: str, what: str) -> UnsupportedError:
    return UnsupportedError(
        f"the method has no {measure}, since its .problem is not {what}; "
        "use measure='step', or give a function of the state, as in lambda x: f(x) + g(x)"
    )
