"""A method with its start and its measures, as the routines that a `BoundRun` calls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .algebra import QuadraticForm, SparseVector, combined
from .bounds import BoundRun
from .classes import MapClass, OperatorClass, member_of
from .interpolation import ONE, GeneralMap, OperatorGraph
from .polynomials import value_at
from .step import Definition, Equation, GraphPoint, Implicit, Line, Product, Scaling, Value


class Routine(NamedTuple):
    """Lines from some variables to others; or to Σ scalar·⟨a, b⟩, where b is `None` if a is a function's value."""

    inputs: tuple[int, ...]
    lines: tuple[Line, ...]
    outputs: tuple[int, ...] = ()
    terms: tuple[tuple[int, int, int | None], ...] | None = None


@dataclass(frozen=True)
class ExactMethod:
    """`scalars` holds each numbered scalar: as a tuple of its values by step, or as a function of k."""

    routines: dict[str, Routine]
    scalars: tuple[Any, ...]
    fixed: tuple[int, ...]  # the variables that are constant vectors
    members: tuple[OperatorClass | MapClass, ...]  # a map stands here twice, the second time for its adjoint
    groups: dict[int, int]  # of the calls of a step, by their levels
    resting: tuple[int, ...]
    starts_at_rest: bool
    predictions: tuple[tuple[int, int], ...] = ()  # a variable, and the output that predicts it

    @property
    def size(self) -> int:
        return len(self.routines["step"].inputs)

    @property
    def inputs(self) -> int:
        return len(self.routines["start"].inputs)

    @property
    def constants(self) -> int:
        return len(self.fixed)

    def classes(self, run: BoundRun) -> list[OperatorGraph | GeneralMap]:
        made: list[Any] = []
        for k, own in enumerate(self.members):
            made.append(made[-1].H if k and own is self.members[k - 1] else member_of(own, run, centred=False))
        return made

    def scalar(self, number: int, k: Any) -> Any:
        own = self.scalars[number]
        return own[k] if isinstance(own, tuple) else value_at(own, k)

    def performed(self, name: str, run: BoundRun, k: Any, inputs: tuple[SparseVector, ...]) -> dict[int, SparseVector]:
        routine, subject = self.routines[name], self.members.index
        values = dict(zip((*self.fixed, *routine.inputs), (*run.constants, *inputs), strict=True))
        for line in routine.lines:
            match line:
                case Implicit(target):
                    values[target] = run.unknown()
                case Definition(target, terms):
                    values[target] = combined((c, values[i]) for i, c in terms.items())
                case Scaling(target, number, argument):
                    values[target] = combined([(self.scalar(number, k), values[argument])])
                case Equation(terms):
                    run.vanishes(combined((c, values[i]) for i, c in terms.items()))
                case Product(target, own, adjoint, argument):
                    values[target] = run.product(subject(own) + adjoint, values[argument])
                case GraphPoint(own, point, value, level):
                    run.call(subject(own), self.groups.get(level, 0), values[point], values[value])
                case Value(target, own, point, False):
                    values[target] = run.value(subject(own), values[point])
                case Value(target, own, slope, True):
                    values[target], values[target + 1] = run.tangent(subject(own), values[slope])
        return values

    def result(self, name: str, k: Any, values: dict[int, SparseVector]) -> Any:
        routine = self.routines[name]
        if routine.terms is None:
            return [values[index] for index in routine.outputs]
        return QuadraticForm(
            (self.scalar(c, k), values[a], ONE if b is None else values[b]) for c, a, b in routine.terms
        )

    def __getattr__(self, name: str) -> Any:
        """Each routine is a method."""
        if name not in vars(self).get("routines", ()):
            raise AttributeError(name)
        return lambda run, k, *inputs: self.result(name, k, self.performed(name, run, k, inputs))
