"""Exact linear algebra on sparse vectors of fractions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

# A linear combination of numbered unknowns. It holds no zeros.
Vector = dict[int, Fraction]


def unit(index: int) -> Vector:
    return {index: Fraction(1)}


def combined(terms: Iterable[tuple[Fraction | int, Vector]]) -> Vector:
    total: Vector = {}
    for weight, vector in terms:
        for index, entry in vector.items():
            part = entry if weight == 1 else weight * entry
            total[index] = total[index] + part if index in total else part
    return {index: entry for index, entry in total.items() if entry}


def minus(first: Vector, second: Vector) -> Vector:
    return combined([(1, first), (-1, second)])


def dot(first: Vector, second: Vector) -> Fraction:
    return sum((entry * second[index] for index, entry in first.items() if index in second), Fraction(0))


class Equations:
    """Equations `vector = 0`, each solved for one unknown in terms of those that stay free."""

    def __init__(self, vectors: Iterable[Vector] = ()) -> None:
        self.solved: dict[int, Vector] = {}
        for vector in vectors:
            self.add(vector)

    def reduced(self, vector: Vector) -> Vector:
        """The same vector in the free unknowns."""
        if not any(index in self.solved for index in vector):
            return vector
        return combined((entry, self.solved[i]) if i in self.solved else (1, {i: entry}) for i, entry in vector.items())

    def add(self, vector: Vector, choose: Callable[[Vector], int] = max) -> bool:
        """Impose an equation, solved for its last unknown or the one chosen. Say whether it was new."""
        vector = self.reduced(vector)
        if not vector:
            return False
        pivot = choose(vector)
        value = {index: -entry / vector[pivot] for index, entry in vector.items() if index != pivot}
        for index, other in self.solved.items():
            if pivot in other:
                rest = {k: entry for k, entry in other.items() if k != pivot}
                self.solved[index] = combined([(1, rest), (other[pivot], value)])
        self.solved[pivot] = value
        return True

    def solutions(self, unknowns: Iterable[int]) -> list[Vector]:
        """A basis of the values of these unknowns that satisfy the equations."""
        basis = {index: unit(index) for index in unknowns if index not in self.solved}
        for pivot, value in self.solved.items():
            for index, entry in value.items():
                basis[index][pivot] = entry
        return list(basis.values())


def independent(vectors: Sequence[Vector]) -> list[int]:
    """The positions of the vectors that are no combination of earlier ones."""
    span = Equations()
    return [position for position, vector in enumerate(vectors) if span.add(vector)]


def dependencies(vectors: Sequence[Vector]) -> list[Vector]:
    """A basis of the weights, by position, under which the vectors sum to zero."""
    span, found = Equations(), []
    for position, vector in enumerate(vectors):
        # A negative index tags each vector, so that what is left of the sum says how it was made.
        rest = span.reduced(vector | unit(-1 - position))
        if max(rest) < 0:
            found.append({-1 - tag: weight for tag, weight in rest.items()})
        else:
            span.add(rest)
    return found


def weighted(weights: Vector, vectors: Sequence[Vector]) -> Vector:
    return combined((weight, vectors[position]) for position, weight in weights.items())
