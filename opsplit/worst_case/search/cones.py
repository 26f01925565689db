"""Claims on some frames as one semidefinite program, and the exact arguments that its solution gives.

Where coefficients depend on k, a claim is first multiplied by their common denominator. With k = s², the vector sᵐu is
then an unknown of its own, so that a sum of squares in those is a sum of squares in k, plus k times another.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..trusted.algebra import Equations, QuadraticForm, SparseVector, combined, unit
from ..trusted.polynomials import K, RationalFunction, top_and_bottom
from .assembly import MatrixEntries, entries_of
from .facial_reduction import multiples
from .frames import Frame
from .ranges import exact_range, range_of
from .rounding import exactly
from .sdp import ConicProgram, MatrixInequality, Numerical
from .spans import rows_of, weighted
from .squares import squares_of
from .trajectory import Fact

Forms = list[tuple[int, QuadraticForm]]
Argument = tuple[tuple[Any, ...], ...]

# The unknown sᵐu has the number u·_POWERS + m.
_POWERS = 64
# With this margin, a program has an interior.
_INTERIOR = 1e-6
# Ways to guess what is zero: a bound on multipliers, and then bounds on eigenvalues until one of them drops some.
_ZEROS = ((3e-3, 1e-4, 3e-3), (3e-3, 3e-3), (1e-6, 1e-7, 1e-6, 1e-5, 1e-4))
_ROUNDS = 16

_unit = cache(unit)


def _common_denominator(values: Iterable[Any]) -> Any:
    common: Any = Fraction(1)
    for bottom in {value.bottom for value in values if isinstance(value, RationalFunction) and len(value.bottom) > 1}:
        rest = top_and_bottom(common * RationalFunction((Fraction(1),), bottom))[1]
        common *= sum((c * K**p for p, c in enumerate(rest)), Fraction(0))
    return common


class Inequality:
    """Σ zₖ·formₖ ≥ 0 on a frame, by the facts. With a `degree`, their multipliers are polynomials in k."""

    def __init__(
        self, problem: ConicProgram, frame: Frame, forms: Forms, facts: Iterable[Fact], degree: int | None = None
    ) -> None:
        self.frame, self.degree, self.forms = frame, degree, list(forms)
        self.taken: list[tuple[Fact, int, dict[tuple[int, int], int]]] = []
        for fact in facts:
            for power in range((degree or 0) + 1):
                entries, own = multiples(problem, fact)
                self.taken.append((fact, power, entries))
                self.forms += [(k, K**power * form) for k, form in own] if power else own
        self.coordinates, self.denominator, self.highest = set(frame.unknowns), Fraction(1), 0
        if degree is not None:
            self._lift(problem)
        self.face: Equations | None = None  # if there is one, the squares are of combinations of its rows

    def _lift(self, problem: ConicProgram) -> None:
        expanded = [(k, form.expanded()) for k, form in self.forms]
        self.denominator = _common_denominator(c for _, own in expanded for c in own.values())
        self.forms, powers = [], defaultdict[int, int](int)
        for k, own in expanded:
            terms = []
            for (i, j), entry in own.items():
                for p, c in enumerate(top_and_bottom(entry * self.denominator)[0]):
                    terms += [(c, _unit(i * _POWERS + p), _unit(j * _POWERS + p))] if c else []
                    powers[i] = max(powers[i], p * (i == j))
            self.forms.append((k, QuadraticForm(terms)))
        unknowns = [u for u in self.frame.unknowns if u in powers and u > self.frame.solution_count]
        self.coordinates = {u * _POWERS + m for u in unknowns for m in range(powers[u] + 1)}
        self.highest = max(powers.values(), default=0)
        for i, j in combinations_with_replacement(unknowns, 2):
            for a, b in np.ndindex(powers[i] + 1, powers[j] + 1):
                if (a + b) % 2 == 0 and (a < b if i == j else a != b) and self.frame.spaces[i] == self.frame.spaces[j]:
                    places = ((1, a, b), (-1, (a + b) // 2, (a + b) // 2))
                    zero = QuadraticForm((c, _unit(i * _POWERS + p), _unit(j * _POWERS + q)) for c, p, q in places)
                    self.forms.append((problem.unknown(), zero))

    def directions(self) -> list[SparseVector]:
        if self.degree is None:
            return self.frame.directions()
        found = []
        for vector in self.frame.directions():
            common = _common_denominator(vector.values())
            entries = {u: top_and_bottom(common * c)[0] for u, c in vector.items()}
            for m in range(self.highest + 1):
                own = {u * _POWERS + m + 2 * p: c for u, top in entries.items() for p, c in enumerate(top) if c}
                found.append(SparseVector(own))
        return found

    @property
    def basis(self) -> dict[int, SparseVector]:
        """The vector that each coordinate of the matrix stands for."""
        rows = {} if self.face is None else dict(zip(sorted(self.face.solved), rows_of(self.face), strict=True))
        return {index: rows.get(index, _unit(index)) for index in self.coordinates}

    def aligned(self, kept: np.ndarray) -> MatrixInequality:
        forms = [(k, form) for k, form in self.forms if kept[k]]
        if (face := self.face) is None:
            return MatrixInequality(forms, self.coordinates)
        vectors = {id(v): v for _, form in forms for _, *both in form.terms for v in both}
        moved = {
            key: SparseVector({i: c for i, c in v.items() if i in face.solved} | face.reduced(v))
            for key, v in vectors.items()
        }
        forms = [(k, QuadraticForm((c, moved[id(a)], moved[id(b)]) for c, a, b in form.terms)) for k, form in forms]
        return MatrixInequality(forms, self.coordinates)

    def narrow_multipliers(self, w: np.ndarray, scale: np.ndarray, kept: np.ndarray, zero: float) -> bool:
        """Put each singular matrix of multipliers on its range, in its first rows. Say whether there was one."""
        changed = False
        for place, (fact, power, entries) in enumerate(self.taken):
            rows = [i for i in range(len(fact.rows)) if kept[entries[i, i]]]
            if len(rows) < 2:
                continue
            matrix = np.array([[w[entries[min(i, j), max(i, j)]] for j in rows] for i in rows])
            units = scale[[entries[i, i] for i in rows]] ** -0.5
            if not (span := range_of(matrix, units, {i: unit(i) for i in rows}, [], zero)):
                continue
            old, numbers = dict(self.forms), set(entries.values())
            self.forms, kept[list(numbers)] = [pair for pair in self.forms if pair[0] not in numbers], False
            for a, b in combinations_with_replacement(range(len(span)), 2):
                weights = (QuadraticForm([(2 - (a == b), span[a], span[b])])).expanded().items()
                parts = (c / (1 + (i != j)) * old[entries[i, j]] for (i, j), c in weights)
                self.forms.append((entries[a, b], sum(parts, QuadraticForm())))
                kept[entries[a, b]] = True
            vectors: list[Any] = [row[0] for row in fact.rows]
            narrowed = fact._replace(rows=[(weighted(own, vectors),) for own in span])
            self.taken, changed = [*self.taken[:place], (narrowed, power, entries), *self.taken[place + 1 :]], True
        return changed

    def argument(self, aligned: MatrixInequality, z: Sequence[Fraction]) -> Argument:
        found: dict[Any, list[Any]] = {}
        for fact, power, entries in self.taken:
            for weight, rule, *given in _multiples(fact, {at: z[k] for at, k in entries.items() if z[k]}):
                key = (rule, fact.subject, *(frozenset(v.items()) if isinstance(v, dict) else v for v in given))
                found.setdefault(key, [0, rule, fact.subject, *given])[0] += weight * K**power
        rest = QuadraticForm(term for k, form in aligned.forms for term in (z[k] * form).terms).expanded()
        squares, basis = [], self.basis
        for weight, own in squares_of(rest):
            vector = combined((c, basis.get(i, _unit(i))) for i, c in own.items())
            if self.degree is not None:
                weight = weight * K ** (min(vector) % 2) / self.denominator
                vector = combined((c * K ** (i % _POWERS // 2), unit(i // _POWERS)) for i, c in vector.items())
            squares.append((weight, "square", self.frame.uncentred(vector)))
        return (*map(tuple, found.values()), *squares)


def _multiples(fact: Fact, matrix: dict[tuple[int, int], Fraction]) -> Iterator[tuple[Any, ...]]:
    if not matrix:
        return
    first: Any = fact.rows[0][0]
    if fact.rule == "adjoint":
        yield abs(matrix[0, 0]), fact.rule, (1 if matrix[0, 0] > 0 else -1) * first, fact.rows[0][1]
    elif not isinstance(first, SparseVector):
        yield abs(matrix[0, 0]), "at_most_zero" if fact.is_equality and matrix[0, 0] < 0 else fact.rule, *fact.rows[0]
    else:
        rows: list[Any] = [row[0] for row in fact.rows]
        for weight, own in squares_of({(i, j): entry * (1 + (i != j)) for (i, j), entry in matrix.items()}):
            yield weight, fact.rule, weighted(own, rows)


class RatioProgram:
    """Inequalities that are homogeneous in z, and in which z[top]/z[bottom] is to be small."""

    def __init__(self, *, is_banded: bool = False) -> None:
        self.is_banded = is_banded
        self.problem, self.inequalities = ConicProgram(), list[Inequality]()
        self.top, self.bottom = (self.problem.matrix(1)[0, 0] for _ in range(2))
        self.kept = np.zeros(0, bool)

    def add(self, frame: Frame, forms: Forms, facts: Iterable[Fact], degree: int | None = None) -> None:
        self.inequalities.append(Inequality(self.problem, frame, forms, facts, degree))
        self.kept = np.ones(self.problem.count, bool)

    @property
    def is_possible(self) -> bool:
        return bool(self.kept[self.bottom])

    def _tables(self, aligned: list[MatrixInequality]) -> list[MatrixEntries]:
        tables = [entries_of(own.forms, self.problem.count) for own in aligned]
        return [
            table._replace(units=np.array([own.frame.sizes.get(u, 1.0) for u in table.coordinates]))
            for own, table in zip(self.inequalities, tables, strict=True)
        ]

    def numerical(self) -> Numerical:
        """What is left of the program once every zero that the signs of its entries force has been taken out."""
        aligned = [own.aligned(self.kept) for own in self.inequalities]
        tables = self._tables(aligned)
        signed, triangles = np.zeros(self.problem.count, bool), [*map(np.array, self.problem.matrices)]
        signed[self.problem.nonnegative] = True
        diagonals = [own[np.equal(*np.triu_indices(math.isqrt(2 * len(own))))] for own in triangles]
        for diagonal in diagonals:
            signed[diagonal] = True
        while True:
            before = self.kept.sum() + sum(len(own.coordinates) for own in self.inequalities)
            for own, table in zip(self.inequalities, tables, strict=True):
                labels, live = np.array(table.coordinates, int), self.kept[table.k]
                rises, falls = (live & ((sign * table.values > 0) | ~signed[table.k]) for sign in (1, -1))
                own.coordinates &= set(labels[table.i[rises & (table.i == table.j)]].tolist())
                inside, place = np.isin(labels, list(own.coordinates)), table.i * len(labels) + table.j
                is_balanced = np.isin(place, place[rises]) & np.isin(place, place[falls])
                self.kept[table.k[~(inside[table.i] & inside[table.j]) & ~is_balanced]] = False
            for triangle, diagonal in zip(triangles, diagonals, strict=True):
                row, column = np.triu_indices(len(diagonal))
                self.kept[triangle] &= self.kept[diagonal][row] & self.kept[diagonal][column]
            if before == self.kept.sum() + sum(len(own.coordinates) for own in self.inequalities):
                break
        tables = [own.of(self.kept[own.k]) for own in tables]
        return Numerical(replace(self.problem, inequalities=aligned), tables, is_banded=self.is_banded)

    def least(self) -> float | None:
        """∞ if the bottom cannot be positive, and `None` if the solver cannot tell."""
        self.solved = self.numerical()
        if not self.is_possible:
            return math.inf
        return self.solved.least_ratio(self.top, self.bottom, self.kept)

    def reductions(self) -> Iterator[None]:
        """Facial reduction: restrict the program to where its solutions lie, and yield whenever it has an interior.

        A solver leaves what must vanish at up to the square root of its error, or a root of that. So we guess what is
        zero, in several ways. A wrong guess can only lose a proof.
        """
        directions = [own.directions() for own in self.inequalities]
        self.numerical()
        kept, states = (
            self.kept.copy(),
            [vars(own) | {"coordinates": set(own.coordinates)} for own in self.inequalities],
        )
        for zeros in _ZEROS:
            if (found := self._reduced(directions, *zeros)) is False:
                return
            if found:
                yield
            self.kept = kept.copy()
            for own, state in zip(self.inequalities, states, strict=True):
                vars(own).update(state, coordinates=set(state["coordinates"]))

    def _reduced(self, directions: list[list[SparseVector]], zero: float, *eigenvalues: float) -> bool | None:
        """`None` if a guess may have been wrong."""
        for turn in range(_ROUNDS):
            numerical = self.numerical()
            if not self.is_possible or (w := numerical.centre(self.kept, strict=True)) is None:
                return None if turn else False
            signed = [k for k in self.problem.nonnegative if self.kept[k]]
            signed += [own[k] for own in self.problem.matrices for k in _diagonal(own) if self.kept[own[k]]]
            if min(numerical.margin(w), *w[signed]) > _INTERIOR:
                return True
            if w[self.bottom] < _INTERIOR:
                self.kept[self.bottom] = False
                return None if turn else False
            # Without the multipliers that vanish, the next solution shows the ranges more sharply.
            if dropped := [k for k in signed if w[k] < zero and k not in (self.top, self.bottom)]:
                self.kept[dropped] = False
            elif not any(self._narrowed(numerical, w, directions, own) for own in eigenvalues):
                return None
        return None

    def _narrowed(self, numerical: Numerical, w: np.ndarray, directions: list[list[SparseVector]], zero: float) -> bool:
        changed = False
        for own, table, candidates in zip(self.inequalities, numerical.tables, directions, strict=True):
            if (span := exact_range(table, w, own.basis, candidates, zero)) is not None:
                own.face = Equations(span)
                own.coordinates, changed = set(own.face.solved), True
            changed |= own.narrow_multipliers(w, numerical.scale, self.kept, zero)
        return changed

    def certified(self, ratio: Fraction) -> tuple[list[Fraction], list[Argument]] | None:
        """z with z[bottom] = 1 and z[top] = ratio, and the argument for each inequality."""
        aligned, kept = [own.aligned(self.kept) for own in self.inequalities], self.kept.copy()
        for own in aligned:
            own.forms = [(self.bottom, ratio * form) if k == self.top else (k, form) for k, form in own.forms]
            merged = QuadraticForm(term for k, form in own.forms if k == self.bottom for term in form.terms)
            own.forms = [(self.bottom, merged), *(pair for pair in own.forms if pair[0] != self.bottom)]
        kept[self.top], signed = False, [k for k in self.problem.nonnegative if k != self.bottom]
        numerical = Numerical(
            replace(self.problem, inequalities=aligned, positive=[self.bottom], nonnegative=signed),
            self._tables(aligned),
        )
        numerical.is_banded = self.is_banded
        if (w := numerical.interior(kept)) is None:
            return None
        z = exactly(numerical, w, self.bottom, shortest=False)
        if z[self.bottom] <= 0:
            return None
        z = [value / z[self.bottom] for value in z]
        return z, [own.argument(matrix, z) for own, matrix in zip(self.inequalities, aligned, strict=True)]


def _diagonal(triangle: Sequence[int]) -> list[int]:
    return np.flatnonzero(np.equal(*np.triu_indices(math.isqrt(2 * len(triangle))))).tolist()
