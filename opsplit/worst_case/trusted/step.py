"""One step of a method, as lines that introduce and relate numbered variables."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from ...operators.program.statements import Register
from .algebra import SparseVector, combined, unit
from .classes import MapClass, OperatorClass


class Implicit(NamedTuple):
    """A vector that later lines determine."""

    target: int


class FixedVector(NamedTuple):
    """A vector that is the same in every step."""

    target: int
    name: str


class Definition(NamedTuple):
    target: int
    terms: SparseVector


class Equation(NamedTuple):
    """terms = 0"""

    terms: SparseVector


class Product(NamedTuple):
    """target = map·argument, or the same with the adjoint."""

    target: int
    map: MapClass
    adjoint: bool
    argument: int


class GraphPoint(NamedTuple):
    """value ∈ operator(point). For a function, `level` stands for its value at the point."""

    operator: OperatorClass
    point: int
    value: int
    level: int


class Scaling(NamedTuple):
    """target = scalar·argument, for a numbered scalar that varies from step to step."""

    target: int
    scalar: int
    argument: int


class Value(NamedTuple):
    """target = function(point), which is a number.

    For a conjugate, `point` is a subgradient of the function. The variable after `target` is then where it is one, and
    `target` is the function's value there.
    """

    target: int
    function: OperatorClass
    point: int
    is_conjugate: bool


Line: TypeAlias = Implicit | FixedVector | Definition | Equation | Product | GraphPoint | Scaling | Value


@dataclass(frozen=True)
class ExactStep:
    """Variables numbered below `size`, of which the first are the state."""

    size: int
    lines: tuple[Line, ...]
    following: tuple[int, ...]
    predicted: tuple[int, ...]  # each variable before its relaxation
    # The squares of the state and of its move in a given norm, each as Σ⟨a, b⟩.
    squares: tuple[list[tuple[int, int]], ...]
    registers: dict[int, Register]  # what the program calls a variable
    fractions: tuple[tuple[float, Fraction], ...]  # the size of each number, and what it was read as

    @property
    def state(self) -> range:
        return range(len(self.following))

    @property
    def pairs(self) -> list[GraphPoint]:
        return [line for line in self.lines if isinstance(line, GraphPoint)]

    @property
    def products(self) -> list[Product]:
        return [line for line in self.lines if isinstance(line, Product)]

    @property
    def operators(self) -> list[OperatorClass]:
        return list(dict.fromkeys(pair.operator for pair in self.pairs))

    @property
    def maps(self) -> list[MapClass]:
        return list(dict.fromkeys(product.map for product in self.products))

    @property
    def classes(self) -> list[OperatorClass | MapClass]:
        return [*self.operators, *self.maps]


class Unread(NamedTuple):
    """A combination u of the state that no call reads, and for which u⁺ − factor·u depends on the rest alone."""

    form: SparseVector
    factor: Fraction


@dataclass(frozen=True)
class Model:
    """A step, what counts as a solution, and in what its distance from one is measured.

    A solution is a fixed point at which the calls of each of the `groups` coincide. Extragradient evaluates its
    operator twice, and at a solution it does so at one point; a method that evaluates it at x and at 2x has two groups.

    `measured` holds combinations of the state, and the products by which alone an unread variable enters the step.
    """

    step: ExactStep
    groups: tuple[tuple[GraphPoint, ...], ...]
    measured: tuple[SparseVector, ...]
    unread: tuple[Unread, ...] = ()

    def later(self, vector: SparseVector, steps: int = 1) -> SparseVector:
        """The same combination so many steps on. Variable i of step k is numbered k·size + i."""
        return SparseVector({index + steps * self.step.size: entry for index, entry in vector.items()})

    def prediction(self, form: SparseVector) -> SparseVector:
        return combined((entry, unit(self.step.predicted[k])) for k, entry in form.items())

    @property
    def forms(self) -> list[SparseVector]:
        return [vector for vector in self.measured if all(index in self.step.state for index in vector)]

    @property
    def forcing(self) -> list[SparseVector]:
        """What drives each unread part."""
        return [self.later(form) - factor * form for form, factor in self.unread]

    @property
    def moves(self) -> list[SparseVector]:
        """Of what is measured, and of its prediction, since under a singular relaxation that may move alone."""
        step = self.step
        relaxed = [form for form in self.forms if any(step.predicted[k] != step.following[k] for k in form)]
        return [self.later(v) - v for v in self.measured] + [self.prediction(form) - form for form in relaxed]

    @property
    def imaged(self) -> list[Unread]:
        """The unread parts that are measured by their products. Their predictions are not among the `moves`."""
        arguments = [unit(p.argument) for p in self.step.products if unit(p.target) in self.measured]
        return [part for part in self.unread if part.form in arguments]

    @property
    def gaps(self) -> list[SparseVector]:
        """Between the points of the calls of each group, and between their values."""
        ends = (((a.point, b.point), (a.value, b.value)) for a, *others in self.groups for b in others)
        return [unit(i) - unit(j) for both in ends for i, j in both if i != j]
