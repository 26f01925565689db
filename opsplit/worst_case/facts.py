"""What holds along a trajectory for every member of the classes.

These are the interpolation conditions of Taylor, Hendrickx and Glineur (functions), of Ryu, Taylor, Bergeling and
Giselsson (operators), and of Bousselmi, Hendrickx and Glineur (maps).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, permutations
from typing import Literal, NamedTuple

from .classes import MapClass, OperatorClass
from .trajectory import UNIT, Applied, Sample, Trajectory
from .vectors import Vector, minus, unit

# Σ c·⟨a, b⟩
Form = list[tuple[Fraction | int, Vector, Vector]]
Rule = Literal["convex", "monotone", "cocoercive", "Lipschitz", "adjoint", "norm", "least", "spectrum"]


class Fact(NamedTuple):
    """Σ c·⟨aᵢ, bⱼ⟩ is entry (i, j) of a matrix whose symmetric part is semidefinite, or is zero if `is_equality`."""

    rule: Rule
    subject: OperatorClass | MapClass
    terms: list[tuple[Fraction | int, list[Vector], list[Vector]]]
    between: tuple[int | None, ...] = ()  # the two samples of an operator
    is_equality: bool = False
    # For a bound by a constant: the vectors, one for each row, in whose size it has room to spare.
    slack: Sequence[Vector] = ()

    @property
    def size(self) -> int:
        return len(self.terms[0][1])

    def entry(self, i: int, j: int) -> Form:
        return [(c, a[i], b[j]) for c, a, b in self.terms if c]


def facts_of(trajectory: Trajectory) -> list[Fact]:
    facts: list[Fact] = []
    for operator, samples in trajectory.samples():
        facts += (_of_function if operator.is_function else _of_operator)(operator, samples)
    for map_ in trajectory.model.step.maps:
        forward, backward = trajectory.applied(map_, False), trajectory.applied(map_, True)
        facts += _of_symmetric(map_, forward) if map_.source.self_adjoint else _of_map(map_, forward, backward)
    return [fact for fact in facts if fact.size]


def _of_function(f: OperatorClass, samples: list[Sample]) -> Iterator[Fact]:
    mu, inverse = f.modulus, 1 / f.lipschitz if f.lipschitz else Fraction(0)
    weight = 1 / (2 * (1 - mu * inverse))
    for a, b in permutations(samples, 2):
        d, e = [minus(a.point, b.point)], [minus(a.value, b.value)]
        above_tangent = [(1, [minus(a.level, b.level)], [unit(UNIT)]), (-1, [b.value], d)]
        curvature = [(-weight * inverse, e, e), (-weight * mu, d, d), (2 * weight * mu * inverse, d, e)]
        yield Fact("convex", f, [*above_tangent, *curvature], (a.number, b.number))


def _of_operator(T: OperatorClass, samples: list[Sample]) -> Iterator[Fact]:
    for a, b in combinations(samples, 2):
        d, e, between = [minus(a.point, b.point)], [minus(a.value, b.value)], (a.number, b.number)
        if T.modulus or T.smoothness is None:
            yield Fact("monotone", T, [(1, d, e), (-T.modulus, d, d)], between)
        if T.smoothness is not None:
            yield Fact("cocoercive", T, [(T.smoothness, d, e), (-1, e, e)], between)
        if T.lipschitz is not None and T.lipschitz != T.smoothness:
            yield Fact("Lipschitz", T, [(T.lipschitz**2, d, d), (-1, e, e)], between, slack=d)


def _of_map(A: MapClass, forward: Applied, backward: Applied) -> Iterator[Fact]:
    for x, y in zip(*forward, strict=True):
        for u, v in zip(*backward, strict=True):
            yield Fact("adjoint", A, [(1, [y], [u]), (-1, [x], [v])], is_equality=True)
    for (X, Y), least in ((forward, A.least), (backward, A.least_of_adjoint)):
        if A.norm is not None:
            yield Fact("norm", A, [(A.norm**2, X, X), (-1, Y, Y)], is_equality=least == A.norm, slack=X)
        if least and least != A.norm:
            yield Fact("least", A, [(1, Y, Y), (-(least**2), X, X)], slack=Y)


def _of_symmetric(M: MapClass, applied: Applied) -> Iterator[Fact]:
    for (x, y), (u, v) in combinations(zip(*applied, strict=True), 2):
        yield Fact("adjoint", M, [(1, [y], [u]), (-1, [x], [v])], is_equality=True)
    X, Y = applied
    if M.norm is not None:
        yield Fact("spectrum", M, [(M.least + M.norm, X, Y), (-M.least * M.norm, X, X), (-1, Y, Y)], slack=X)
