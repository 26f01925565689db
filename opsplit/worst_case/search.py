"""The search for a Lyapunov function.

It follows Taylor, Van Scoy and Lessard, and Upadhyaya, Banert, Taylor and Giselsson.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement

from .checking import Argument, Lyapunov, Symmetric, is_valid
from .faces import face_of, multiples
from .facts import Fact, Form, facts_of
from .model import Model
from .sdp import Inequality, Numerical, Problem
from .trajectory import UNIT, Trajectory
from .vectors import Equations, Vector, dependencies, independent, unit, weighted


class Claim:
    """That some form is at least Σ wᵢ‖vᵢ‖² on a trajectory, with room to spare except on a face."""

    def __init__(self, facts: Sequence[Fact], vectors: Sequence[Vector], face: Equations) -> None:
        self.face = face
        self.vectors = [self.aligned(vector) for vector in vectors]
        self.facts = [self._narrowed(fact) for fact in facts]

    def aligned(self, vector: Vector) -> Vector:
        """The vector in coordinates in which the face is where those that it solves for are zero."""
        return {index: entry for index, entry in vector.items() if index in self.face.solved} | self.face.reduced(
            vector
        )

    def _narrowed(self, fact: Fact) -> tuple[Fact, list[Vector]]:
        """The fact on those combinations of its rows that have no room to spare on the face, and the combinations."""
        rows = [unit(row) for row in range(fact.size)]
        if fact.slack and not fact.is_equality:
            rows = dependencies([self.face.reduced(vector) for vector in fact.slack])
        terms = [
            (c, [self.aligned(weighted(row, a)) for row in rows], [self.aligned(weighted(row, b)) for row in rows])
            for c, a, b in fact.terms
        ]
        return fact._replace(terms=terms), rows

    def impose(self, problem: Problem, forms: list[tuple[int, Form]]) -> Callable[[Sequence[Fraction]], Argument]:
        """Add the claim for Σ zₖ·formₖ, whose vectors are aligned. Returns how to read its argument from z."""
        weights = [problem.matrix(1, "definite")[0, 0] for _ in self.vectors]
        taken = [multiples(problem, fact) for fact, _ in self.facts]
        forms = forms + [(k, [(-1, v, v)]) for k, v in zip(weights, self.vectors, strict=True)]
        problem.inequalities.append(Inequality(forms + [f for _, own in taken for f in own], self.face.solved))

        def argument(z: Sequence[Fraction]) -> Argument:
            multipliers = (
                _widened({at: z[k] for at, k in entries.items()}, rows)
                for (entries, _), (_, rows) in zip(taken, self.facts, strict=True)
            )
            return Argument(tuple(z[k] for k in weights), tuple(multipliers))

        return argument


def _widened(matrix: Symmetric, rows: list[Vector]) -> Symmetric:
    """RᵀMR"""
    wide: Symmetric = defaultdict(Fraction)
    for at, entry in matrix.items():
        for p, q in {at, at[::-1]}:
            for i, left in rows[p].items():
                for j, right in rows[q].items():
                    wide[i, j] += left * entry * right
    return {(i, j): entry for (i, j), entry in wide.items() if i <= j and entry}


class Search:
    """Lyapunov functions that are quadratic in the state and the vectors of `window` steps, and linear in levels."""

    def __init__(self, model: Model, window: int) -> None:
        self.model, self.window = model, window
        self.short, self.long = Trajectory(model, window), Trajectory(model, window + 1)
        step, levels = model.step, self.short.levels
        vectors = model.measured + [unit(i) for i in self.short.unknowns if i not in step.state and i not in levels]
        vectors = [vectors[k] for k in independent([self.short.at(vector, 0) for vector in vectors])]
        self.products = [
            (a, b)
            for a, b in combinations_with_replacement(vectors, 2)
            if model.spaces[min(a) % step.size] == model.spaces[min(b) % step.size]
        ]
        functions = [pair for pair in step.pairs if pair.operator.is_function]
        values = [k * step.size + pair.level for k in range(window) for pair in functions]
        self.products += [(unit(index), unit(UNIT)) for index in values if index not in self.short.known.solved]

    def _claim(self, trajectory: Trajectory, vectors: list[Vector], given: list[Vector]) -> Claim:
        facts = facts_of(trajectory)
        return Claim(facts, vectors, face_of(trajectory, facts, given))

    @cached_property
    def _positivity(self) -> Claim:
        state = [self.short.at(vector, 0) for vector in self.model.measured]
        return self._claim(self.short, state, state)

    @cached_property
    def _contraction(self) -> Claim:
        return self._claim(self.long, [], [self.long.at(vector, 0) for vector in self.model.measured])

    @cached_property
    def _descent(self) -> Claim:
        residuals = [vector for k in range(self.long.steps) for vector in self.long.residuals(k)]
        traced = [vector for vector in residuals if all(index in self.long.unknowns for index in vector)]
        return self._claim(self.long, self.long.residuals(), traced)

    def attempt(self, rate: Fraction) -> Callable[[], Lyapunov | None] | None:
        """`None` if the solver finds no proof of the rate. Otherwise, what makes its answer exact and checks it."""
        problem, positivity, decrease = Problem(), self._positivity, self._descent if rate == 1 else self._contraction
        unknowns = [problem.unknown() for _ in self.products]

        def V(claim: Claim, trajectory: Trajectory, factors: Sequence[Fraction | int]) -> list[tuple[int, Form]]:
            vectors = {id(vector): vector for pair in self.products for vector in pair}
            at = [{key: claim.aligned(trajectory.at(v, k)) for key, v in vectors.items()} for k in range(len(factors))]
            return [
                (k, [(factor, own[id(a)], own[id(b)]) for factor, own in zip(factors, at, strict=True)])
                for k, (a, b) in zip(unknowns, self.products, strict=True)
            ]

        first = positivity.impose(problem, V(positivity, self.short, [1]))
        second = decrease.impose(problem, V(decrease, self.long, [rate**2, -1]))
        numerical = Numerical(problem)
        if (w := numerical.interior()) is None:
            return None

        def checked() -> Lyapunov | None:
            z = numerical.exactly(w)
            form: Form = [(z[k], a, b) for k, (a, b) in zip(unknowns, self.products, strict=True) if z[k]]
            proof = Lyapunov(self.window, rate, form, first(z), second(z))
            return proof if is_valid(self.model, proof) else None

        return checked
