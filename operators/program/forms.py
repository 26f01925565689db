"""A program apart from its numbers: one that is derived on blanks, and runs on whatever fills them.

A blank map stands between shapes that only number the variables: (1,) is the first, (2,) the second, and so on.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..core.shapes import Shape
from ..linear.atom import Atom
from ..linear.expression import LinearMap, of_atom
from ..linear.horner import Branch, HornerForm
from ..linear.words import Factor, Power
from ..monotone.base import Monotone
from ..monotone.solver import Solver
from ..spaces.arrays import Array
from .evaluation import Evaluator, Solve, Task
from .statements import Assign, Combination, Evaluate, Register

Place = tuple[int, int]


def blank_shape(variable: int) -> Shape:
    return (variable + 1,)


class BlankMap(Atom):
    """The map from variable j to variable i. From a variable to itself it is a positive diagonal."""

    concrete = False

    def __init__(self, i: int, j: int, costly: bool = False) -> None:
        super().__init__(("blank", i, j, costly))
        self.place, self.costly, self.oshape, self.ishape = (i, j), costly, blank_shape(i), blank_shape(j)
        self.self_adjoint = self.positive = self.is_diagonal = i == j


class BlankOperator(Monotone):
    """The operator of a variable's resolvent, or if `is_forward` the one at a place of ℬ."""

    def __init__(self, place: Place, is_forward: bool = False) -> None:
        self.place, self.is_forward = place, is_forward


class Numbers(NamedTuple):
    """What fills the blanks.

    Attributes:
        shapes: Those of the variables.
        map_at: The map at a place, raised to a power.
        solvers: The solver of each variable's resolvent.
        operators: The operator of each variable's resolvent.
        forward: The operator at each place of ℬ.
    """

    shapes: Sequence[Shape | None]
    map_at: Callable[[Place, float], LinearMap]
    solvers: Mapping[int, Solver]
    operators: Mapping[int, Monotone]
    forward: Mapping[Place, Monotone]


class _Whole(Atom):
    """A sum of maps as one factor of a plan."""

    costly, distributes = False, True

    def __init__(self, map_: LinearMap) -> None:
        super().__init__()
        self._map, self.ishape, self.oshape = map_, map_.ishape, map_.oshape

    def forward(self, x: Array) -> Array:
        return self._map.apply(x)


@dataclass
class _Filler:
    numbers: Numbers
    known: dict[Factor, tuple[complex, tuple[Factor, ...]]]

    def word_of(self, factor: Factor) -> tuple[complex, tuple[Factor, ...]]:
        """The coefficient and the factors that stand for a blank, or for a power of one."""
        if factor not in self.known:
            (atom, is_adjoint), exponent = factor, 1.0
            if isinstance(atom, Power):
                (word,), exponent = atom.base_terms, atom.exponent
                atom = word.factors[0][0]
            assert isinstance(atom, BlankMap)
            map_ = self.numbers.map_at(atom.place, exponent)
            if map_.is_zero:  # a block operator holds no zeros, so it has forgotten their shapes
                map_ = map_.shaped(*(self.numbers.shapes[variable] for variable in reversed(atom.place)))
            map_ = map_.H if is_adjoint else map_
            if len(map_.terms) != 1:
                map_ = of_atom(_Whole(map_))
            ((word, coefficient),) = map_.terms.items()
            self.known[factor] = coefficient, word.factors
        return self.known[factor]

    def branches(self, blanks: tuple[Branch, ...]) -> tuple[Branch, ...]:
        filled: list[Branch] = []
        for branch in blanks:
            if branch.horner is None or branch.factor is None:
                filled.append(branch)
                continue
            (coefficient, factors), inner = self.word_of(branch.factor), self.branches(branch.horner.branches)
            for factor in reversed(factors):
                inner = (Branch(1.0, (), None, factor, HornerForm(inner)),)
            scale = coefficient * branch.coefficient
            filled += [Branch(scale * b.coefficient, (), b.source, b.factor, b.horner) for b in inner]
        return tuple(filled)


class FilledEvaluator(Evaluator):
    """The evaluator of a program on blanks, with numbers in them. It derives, lowers and schedules nothing anew."""

    def __init__(self, blank: Evaluator, numbers: Numbers) -> None:
        self.program, self._schedules = blank.program, {}
        self._blank, self._numbers, self._filler = blank, numbers, _Filler(numbers, {})
        self._filled: dict[Register, tuple[Assign, HornerForm]] = {}

    def _scheduled(self, wanted: tuple[Register, ...]) -> list[Task]:
        tasks = self._blank.schedule(wanted)
        for statement, horner, _ in tasks:
            if statement.target not in self._filled:
                self._filled[statement.target] = self._statement(statement), self._horner(horner)
        return [Task(*self._filled[statement.target], spent) for statement, _, spent in tasks]

    def horner_form(self, terms: Combination, target: Register) -> HornerForm:
        return self._horner(self._blank.horner_form(terms, target))

    def _horner(self, blank: HornerForm) -> HornerForm:
        shape = None if blank.shape is None else self._numbers.shapes[blank.shape[0] - 1]
        return HornerForm(self._filler.branches(blank.branches), shape)

    def _statement(self, blank: Assign) -> Assign:
        numbers = self._numbers
        if isinstance(blank, Solve):
            solver = numbers.solvers[blank.block]
            return Solve(blank.target, blank.terms, numbers.operators[blank.block], solver.metric, blank.block, solver)
        if isinstance(blank, Evaluate) and isinstance(operator := blank.operator, BlankOperator):
            filled = numbers.forward[operator.place] if operator.is_forward else numbers.operators[operator.place[0]]
            return Evaluate(blank.target, blank.terms, filled)
        return blank
