"""Bases and dependencies of vectors of fractions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from ..trusted.algebra import Equations, SparseVector, combined, unit


def dot(first: SparseVector, second: Mapping[int, Fraction]) -> Fraction:
    return sum((entry * second[index] for index, entry in first.items() if index in second), Fraction(0))


def weighted(weights: SparseVector, vectors: Sequence[SparseVector] | Mapping[int, SparseVector]) -> SparseVector:
    return combined((weight, vectors[position]) for position, weight in weights.items())


def listed(entries: Iterable[Fraction]) -> SparseVector:
    return SparseVector({position: entry for position, entry in enumerate(entries) if entry})


def rows_of(equations: Equations) -> list[SparseVector]:
    """Independent vectors that the equations say are zero, in the order of the unknowns that they are solved for."""
    return [unit(pivot) - rest for pivot, rest in sorted(equations.solved.items())]


def solutions(equations: Equations, unknowns: Iterable[int]) -> list[SparseVector]:
    """A basis of the values of these unknowns that satisfy the equations."""
    basis = {index: unit(index) for index in unknowns if index not in equations.solved}
    for pivot, value in equations.solved.items():
        for index, entry in value.items():
            basis[index][pivot] = entry
    return list(basis.values())


def independent(vectors: Sequence[SparseVector]) -> list[int]:
    """The positions of the vectors that are no combination of earlier ones."""
    span = Equations()
    return [position for position, vector in enumerate(vectors) if span.add(vector)]


def dependencies(vectors: Sequence[SparseVector]) -> list[SparseVector]:
    """A basis of the weights, by position, under which the vectors sum to zero."""
    span, found = Equations(), []
    for position, vector in enumerate(vectors):
        # A negative index tags each vector, so that what is left of the sum says how it was made.
        rest = span.reduced(vector + unit(-1 - position))
        if max(rest) < 0:
            found.append(SparseVector({-1 - tag: weight for tag, weight in rest.items()}))
        else:
            span.add(rest)
    return found
