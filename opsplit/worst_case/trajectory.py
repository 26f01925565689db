"""Several steps of a method, with the solution at the origin."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from .classes import MapClass, OperatorClass
from .model import Model
from .vectors import Equations, Vector, dependencies, independent, minus, unit, weighted

# A unit vector e. The value F of a function is written ⟨Fe, e⟩, so that every formula is a sum of inner products.
UNIT = -1


class Sample(NamedTuple):
    """An operator's point and value, less those at the solution; a function's level, less its tangent there."""

    point: Vector
    value: Vector
    level: Vector
    number: int | None  # of the unknown that is its point; `None` for the solution


class Applied(NamedTuple):
    """Arguments of a map, or of its adjoint, with their images."""

    arguments: list[Vector]
    images: list[Vector]


class Trajectory:
    """Unknown i of step k is numbered k·size + i. Every vector here is written in the free unknowns."""

    def __init__(self, model: Model, steps: int) -> None:
        self.model, self.steps, step = model, steps, model.step
        self.unknowns = range(steps * step.size + len(step.state))
        # A constant is the same at the solution, so nothing is left of it.
        rules = [*map(unit, step.constants), *step.equations]
        rules += [minus(unit(step.size + old), unit(new)) for old, new in enumerate(step.following)]
        self.known = Equations(self.later(rule, k) for k in range(steps) for rule in rules)
        while self._made_consistent():
            pass

    def _made_consistent(self) -> bool:
        """Maps are linear, and a Lipschitz operator has one value at each point. Say whether that told us anything."""
        before = len(self.known.solved)
        for map_, adjoint in product(self.model.step.maps, (False, True)):
            follow(self.known, *self._applied(map_, adjoint))
        for operator, samples in self.samples():
            seen: dict[frozenset[tuple[int, Fraction]], Sample] = {}
            for sample in samples if operator.lipschitz is not None else []:
                first = seen.setdefault(frozenset(sample.point.items()), sample)
                self.known.add(minus(sample.value, first.value))
                self.known.add(minus(sample.level, first.level))
        return len(self.known.solved) > before

    def later(self, vector: Vector, steps: int) -> Vector:
        """The same combination, so many steps on."""
        offset = steps * self.model.step.size
        return {index if index == UNIT else index + offset: entry for index, entry in vector.items()}

    def at(self, vector: Vector, step: int) -> Vector:
        return self.known.reduced(self.later(vector, step))

    def samples(self) -> list[tuple[OperatorClass, list[Sample]]]:
        """What is seen of the operator of each group, the solution first."""
        found = []
        for group in self.model.groups:
            samples = [Sample({}, {}, {}, None)]
            for k in range(self.steps):
                for _, *unknowns in group:
                    point, value, level = (self.at(unit(index), k) for index in unknowns)
                    samples.append(Sample(point, value, level, k * self.model.step.size + unknowns[0]))
            found.append((group[0].operator, samples))
        return found

    def _applied(self, map_: MapClass, adjoint: bool) -> Applied:
        products = [p for p in self.model.step.products if p.map is map_ and p.adjoint == adjoint]
        timed = [(p, k) for k in range(self.steps) for p in products]
        return Applied([self.at(unit(p.argument), k) for p, k in timed], [self.at(unit(p.image), k) for p, k in timed])

    def applied(self, map_: MapClass, adjoint: bool) -> Applied:
        """What is seen of a map, on independent arguments."""
        arguments, images = self._applied(map_, adjoint)
        kept = independent(arguments)
        return Applied([arguments[k] for k in kept], [images[k] for k in kept])

    @property
    def levels(self) -> set[int]:
        """The unknowns that carry the values of functions."""
        return {UNIT, *(k * self.model.step.size + p.level for p in self.model.step.pairs for k in range(self.steps))}

    @property
    def dimensions(self) -> Counter[int]:
        """The number of independent vectors in each space."""
        vectors = set(self.unknowns) - self.known.solved.keys() - self.levels
        return Counter(self.model.spaces[index % self.model.step.size] for index in vectors)

    def residuals(self, step: int = 0) -> list[Vector]:
        """What vanishes only at a solution: the moves of the state, and the gaps between the calls of a group."""
        moves = [minus(self.later(vector, 1), vector) for vector in self.model.measured]
        # Under a singular relaxation the state may rest while its prediction does not.
        predicted, following = self.model.step.predicted, self.model.step.following
        for form in self.model.measured:
            if form.keys() <= set(self.model.step.state) and any(predicted[k] != following[k] for k in form):
                moves.append(minus(weighted(form, [unit(index) for index in predicted]), form))
        gaps = [
            minus(unit(a), unit(b))
            for first, *others in self.model.groups
            for pair in others
            for a, b in ((first.point, pair.point), (first.value, pair.value))
        ]
        return [self.at(vector, step) for vector in moves + gaps]


def follow(known: Equations, arguments: Sequence[Vector], images: Sequence[Vector]) -> None:
    """Impose on the images each linear relation among the arguments."""
    for weights in dependencies([known.reduced(argument) for argument in arguments]):
        known.add(weighted(weights, images))
