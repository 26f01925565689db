"""Exact arithmetic on unknown vectors and their inner products."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction

Number = Fraction | int


class SparseVector(dict[int, Fraction]):
    """A linear combination of numbered unknowns. It holds no zeros."""

    def __add__(self, other: SparseVector) -> SparseVector:
        return combined([(1, self), (1, other)])

    def __sub__(self, other: SparseVector) -> SparseVector:
        return combined([(1, self), (-1, other)])

    def __rmul__(self, factor: Number) -> SparseVector:
        return combined([(factor, self)])


def unit(index: int) -> SparseVector:
    return SparseVector({index: Fraction(1)})


def combined(terms: Iterable[tuple[Number, SparseVector]]) -> SparseVector:
    total: dict[int, Fraction] = {}
    for factor, vector in terms:
        for index, entry in vector.items():
            part = entry if factor == 1 else factor * entry
            total[index] = total[index] + part if index in total else part
    return SparseVector({index: entry for index, entry in total.items() if entry})


class Equations:
    """Equations `vector = 0`, each solved for one unknown in terms of those that stay free."""

    def __init__(self, vectors: Iterable[SparseVector] = ()) -> None:
        self.solved: dict[int, SparseVector] = {}
        for vector in vectors:
            self.add(vector)

    def reduced(self, vector: SparseVector) -> SparseVector:
        """The same vector in the free unknowns."""
        if self.solved.keys().isdisjoint(vector):
            return vector
        return combined((entry, self.solved[i] if i in self.solved else unit(i)) for i, entry in vector.items())

    def add(self, vector: SparseVector, choose: Callable[[SparseVector], int] = max) -> bool:
        """Impose an equation, solved for its last unknown or the one chosen. Say whether it was new."""
        if vector := self.reduced(vector):
            pivot = choose(vector)
            vector = 1 / vector[pivot] * vector
            for index, other in self.solved.items():
                if pivot in other:
                    self.solved[index] = combined([(1, other), (-other[pivot], vector)])
            self.solved[pivot] = unit(pivot) - vector
        return bool(vector)


class QuadraticForm:
    """A sum of terms c·⟨a, b⟩."""

    def __init__(self, terms: Iterable[tuple[Number, SparseVector, SparseVector]] = ()) -> None:
        self.terms = list(terms)

    def __add__(self, other: QuadraticForm) -> QuadraticForm:
        return QuadraticForm(self.terms + other.terms)

    def __sub__(self, other: QuadraticForm) -> QuadraticForm:
        return self + -1 * other

    def __rmul__(self, factor: Number) -> QuadraticForm:
        return QuadraticForm((factor * c, a, b) for c, a, b in self.terms if factor and c)

    def expanded(self) -> dict[tuple[int, int], Fraction]:
        """The coefficient of the inner product of unknowns i ≤ j, where it is not zero."""
        total: dict[tuple[int, int], Fraction] = {}
        for c, a, b in self.terms:
            for i, left in (c * a).items():
                for j, right in b.items():
                    at = min(i, j), max(i, j)
                    total[at] = total.get(at, 0) + left * right
        return {at: entry for at, entry in total.items() if entry}


def inner(a: SparseVector, b: SparseVector) -> QuadraticForm:
    return QuadraticForm([(1, a, b)])


def square(a: SparseVector) -> QuadraticForm:
    return inner(a, a)


def squared_norm(*terms: tuple[Number, SparseVector]) -> QuadraticForm:
    """Σ w·‖v‖², for positive weights."""
    if any(weight <= 0 for weight, _ in terms):
        raise ValueError("the weights of a norm must be positive")
    return QuadraticForm((weight, vector, vector) for weight, vector in terms)
