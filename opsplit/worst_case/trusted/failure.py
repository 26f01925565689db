"""The check of a counterexample, in fractions: a linear problem on which the method does not reach a solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np

from .algebra import Equations, SparseVector, combined, unit
from .classes import MapClass, OperatorClass
from .step import Definition, Equation, FixedVector, GraphPoint, Model, Product

# A matrix of fractions for each class. For an operator, `None` is the normal cone of the origin.
Members = Mapping[OperatorClass | MapClass, np.ndarray | None]
Polynomial = list[Fraction]  # from the constant term up


def is_member(own: OperatorClass | MapClass, M: np.ndarray | None) -> bool:
    """Whether a square matrix of size 1 or 2 is in the class."""
    if isinstance(own, OperatorClass) and not own.has_linear_members:
        return own.is_indicator if M is None else not M.any() and own.diameter is None
    if M is None:
        return isinstance(own, OperatorClass) and own.steepest is None
    eye, gram, symmetric = np.eye(len(M), dtype=int), M.T @ M, (M + M.T) / 2
    if isinstance(own, OperatorClass):
        top, is_symmetric = own.lipschitz, own.is_function
        semidefinite = [symmetric - own.modulus * eye] * bool(own.modulus or own.cocoercivity >= 0)
        semidefinite += [symmetric - own.cocoercivity * gram] * bool(own.cocoercivity)
    else:
        top, is_symmetric = own.norm, own.source.self_adjoint
        semidefinite = [M - own.least * eye if is_symmetric else gram - max(own.least, own.least_of_adjoint) ** 2 * eye]
    semidefinite += [] if top is None else [top**2 * eye - gram]
    return (not is_symmetric or bool((M == M.T).all())) and all(
        len(S) <= 2 and S.trace() >= 0 and S[0, 0] * S[-1, -1] >= S[0, -1] ** 2 for S in semidefinite
    )


class LinearStep:
    """The step on linear members, with a solution at the origin. A row is a linear function of the state's entries."""

    def __init__(self, model: Model, members: Members, sizes: Sequence[int]) -> None:
        """`sizes` holds the number of entries of each variable."""
        self.model, self._known, self._starts = model, Equations(), [0, *accumulate(sizes)]
        for line in model.step.lines:
            match line:
                case FixedVector(target):
                    self._impose(self._entries(unit(target)))
                case Definition(target, terms):
                    self._impose(self._entries(terms - unit(target)))
                case Equation(terms):
                    self._impose(self._entries(terms))
                case Product(target, own, adjoint, argument):
                    self._relate(members[own], adjoint, argument, target)
                case GraphPoint(own, point, value):
                    self._relate(members[own], False, point, value)
        self.size = self._starts[len(model.step.state)]
        self.following = [row for index in model.step.following for row in self.rows(unit(index))]

    def _entries(self, vector: SparseVector) -> list[SparseVector]:
        columns = [[(c, unit(e)) for e in range(self._starts[k], self._starts[k + 1])] for k, c in vector.items()]
        return [combined(terms) for terms in zip(*columns, strict=True)]

    def _impose(self, rows: Sequence[SparseVector]) -> None:
        for row in rows:
            self._known.add(row)

    def _relate(self, M: np.ndarray | None, transposed: bool, argument: int, result: int) -> None:
        x, y = self._entries(unit(argument)), self._entries(unit(result))
        if M is not None:
            x = [combined(zip(row, x, strict=True)) - own for row, own in zip(M.T if transposed else M, y, strict=True)]
        self._impose(x)

    @property
    def is_defined(self) -> bool:
        """Whether every state has one successor."""
        return min(self._known.solved, default=self.size) >= self.size and all(map(self.is_of_state, self.following))

    def is_of_state(self, row: SparseVector) -> bool:
        return max(row, default=0) < self.size

    def rows(self, vector: SparseVector) -> list[SparseVector]:
        """The entries of a combination of the variables of this step and of the next."""
        size = self.model.step.size
        now = [*map(self._known.reduced, self._entries(SparseVector({k: c for k, c in vector.items() if k < size})))]
        if max(vector, default=0) < size:
            return now
        then = map(self.advanced, self.rows(SparseVector({k - size: c for k, c in vector.items() if k >= size})))
        return [a + b for a, b in zip(now, then, strict=True)] if now else list(then)

    def advanced(self, row: SparseVector) -> SparseVector:
        return combined((c, self.following[k]) for k, c in row.items())

    def recurrence(self, vectors: Sequence[SparseVector]) -> Polynomial:
        """The least recurrence that one fixed combination of their entries obeys, from every start."""
        moves = [row for vector in vectors for row in self.rows(vector) if self.is_of_state(row)]
        row, span, degree = combined(((k + 2) ** 3 - 1, own) for k, own in enumerate(moves)), Equations(), 0
        # A negative number tags each power, so that what is left of a dependent row says how it was made.
        while max(rest := span.reduced(row + unit(-1 - degree))) >= 0:
            span.add(rest)
            row, degree = self.advanced(row), degree + 1
        return [rest.get(-1 - k, Fraction(0)) for k in range(degree + 1)]

    def rests_elsewhere(self) -> bool:
        """Whether it has a fixed point at which some call has a point and a value that it has at no solution."""
        fixed = [row for vector in self.model.moves for row in self.rows(vector)]
        gaps = [row for vector in self.model.gaps for row in self.rows(vector)]
        calls = [self.rows(unit(pair.point)) + self.rows(unit(pair.value)) for pair in self.model.step.pairs]
        if not gaps or not all(self.is_of_state(row) for rows in (fixed, gaps, *calls) for row in rows):
            return False
        spaces = Equations(fixed), Equations(fixed + gaps)
        ranks = ([len(Equations(map(space.reduced, call)).solved) for space in spaces] for call in calls)
        return any(at_rest > at_solutions for at_rest, at_solutions in ranks)

    def fails(self) -> bool:
        """From some start the moves do not tend to zero, or the iterates rest at a point that is no solution."""
        return self.is_defined and (not is_stable(self.recurrence(self.model.moves)) or self.rests_elsewhere())


def is_stable(polynomial: Polynomial) -> bool:
    """Whether every root lies strictly inside the unit circle, by the test of Schur and Cohn."""
    while len(polynomial) > 1:
        ratio = polynomial[0] / polynomial[-1]
        if abs(ratio) >= 1:
            return False
        polynomial = [a - ratio * b for a, b in zip(polynomial, reversed(polynomial), strict=True)][1:]
    return True
