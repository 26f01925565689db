"""One inequality of a proof as part of a semidefinite program, and the argument that a solution gives for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ..trusted.algebra import Equations, QuadraticForm, SparseVector, square, unit
from ..trusted.claims import Decomposition, Multiple
from ..trusted.interpolation import ConvexFunction
from .facial_reduction import face_of, multiples
from .rounding import exactly, sparse
from .sdp import ConicProgram, MatrixInequality, Numerical
from .spans import dependencies, dot, listed, rows_of, weighted
from .squares import squares_of
from .trajectory import Fact, Trajectory

_LONGER = 20

# A number for each unknown: a run in one dimension.
Mode = Mapping[int, Fraction]


class Claim:
    """That some form is at least Σ wᵢ‖vᵢ‖² on a trajectory, with room to spare except on a face and on some modes."""

    def __init__(
        self, trajectory: Trajectory, vectors: Iterable[SparseVector], face: Equations, modes: Sequence[Mode] = ()
    ) -> None:
        self.trajectory, rows = trajectory, rows_of(face)
        kept = dependencies([listed(dot(row, mode) for mode in modes) for row in rows])
        self.face = Equations(weighted(weights, rows) for weights in kept) if modes else face
        self.vectors = [self.aligned(trajectory.at(vector)) for vector in vectors]
        self.facts = [self._narrowed(fact, face, modes) for fact in trajectory.facts]

    def aligned(self, vector: SparseVector) -> SparseVector:
        """The vector in coordinates in which the face is where those that it solves for are zero."""
        return SparseVector(
            {i: entry for i, entry in vector.items() if i in self.face.solved} | self.face.reduced(vector)
        )

    def aligned_form(self, form: QuadraticForm) -> QuadraticForm:
        terms = self.trajectory.in_free_unknowns(form).terms
        return QuadraticForm((c, self.aligned(a), self.aligned(b)) for c, a, b in terms)

    def _narrowed(self, fact: Fact, face: Equations, modes: Sequence[Mode]) -> Fact:
        """The fact on those combinations of its rows that have no room to spare on the face or on a mode."""
        combinations = [unit(row) for row in range(len(fact.rows))]
        if fact.slack and not fact.is_equality:
            loose = [
                mode
                for mode in modes
                if any(
                    sum(c * dot(a[i], mode) * dot(b[i], mode) for c, a, b in fact.terms) for i in range(len(fact.rows))
                )
            ]
            end = self.trajectory.execution.run.count + 1
            on_modes = (SparseVector({end + k: dot(v, mode) for k, mode in enumerate(loose)}) for v in fact.slack)
            on_face = (
                QuadraticForm((c, face.reduced(a[i]), face.reduced(b[i])) for c, a, b in fact.terms)
                for i in range(len(fact.rows))
            )
            # Where a map acts on the face as the identity does, its bound of 1 has no room to spare.
            slack = (
                [face.reduced(v) for v in fact.slack]
                if any(own.expanded() for own in on_face)
                else [SparseVector()] * len(fact.rows)
            )
            combinations = dependencies([v + own for v, own in zip(slack, on_modes, strict=True)])
        terms = [
            (c, *([self.aligned(weighted(own, side)) for own in combinations] for side in (a, b)))
            for c, a, b in fact.terms
        ]
        vectors = [row[0] for row in fact.rows if len(row) == 1 and isinstance(row[0], SparseVector)]
        rows = [(weighted(own, vectors),) if vectors else fact.rows[0] for own in combinations]
        return fact._replace(rows=rows, terms=terms)  # type: ignore[arg-type]

    def impose(
        self, problem: ConicProgram, forms: list[tuple[int, QuadraticForm]]
    ) -> Callable[[Sequence[Fraction]], Decomposition]:
        """Add the claim for Σ zₖ·formₖ, whose vectors are aligned. Returns how to read its argument from z."""
        weights = [problem.unknown(is_positive=True) for _ in self.vectors]
        taken = [multiples(problem, fact) for fact in self.facts]
        forms = forms + [(k, -1 * square(v)) for k, v in zip(weights, self.vectors, strict=True)]
        forms += [form for _, own in taken for form in own]
        problem.inequalities.append(MatrixInequality(forms, self.face.solved))

        def argument(z: Sequence[Fraction]) -> Decomposition:
            found = [
                multiple
                for fact, (entries, _) in zip(self.facts, taken, strict=True)
                for multiple in self._multiples(fact, {at: z[k] for at, k in entries.items() if z[k]})
            ]
            rest = QuadraticForm(term for k, form in forms for term in (z[k] * form).terms).expanded()
            return self._with_squares([z[k] for k in weights], self._merged(found), squares_of(rest))

        return argument

    def _multiples(self, fact: Fact, matrix: dict[tuple[int, int], Fraction]) -> Iterator[Multiple]:
        """A matrix of multipliers is a sum of squares, each of which is the inequality at one vector."""
        if not matrix:
            return
        first, *others = fact.rows[0]
        if not isinstance(first, SparseVector):
            yield Multiple(matrix[0, 0], fact.rule, fact.subject, fact.rows[0])
        elif others:
            yield Multiple(Fraction(1), fact.rule, fact.subject, (first, matrix[0, 0] * SparseVector(*others)))
        else:
            rows = [row[0] for row in fact.rows if isinstance(row[0], SparseVector)]
            for weight, own in squares_of({(i, j): entry * (1 + (i != j)) for (i, j), entry in matrix.items()}):
                rule: Any = "bounded_below" if weight < 0 and fact.is_equality else fact.rule
                yield Multiple(abs(weight), rule, fact.subject, (weighted(own, rows),))

    def _merged(self, found: list[Multiple]) -> Iterator[Multiple]:
        """Two opposite inequalities of convexity are one of monotonicity, and ⟨Ax, ·⟩ = ⟨x, Aᴴ·⟩ is stated once."""
        named = self.trajectory.named
        convex = {(own.subject, own.arguments): own.weight for own in found if own.rule == "convex"}
        adjoints: dict[tuple[int, frozenset[object]], list[SparseVector]] = {}
        for own in found:
            first, subject = own.arguments[0], self.trajectory.subjects[own.subject]
            if (
                own.rule == "adjoint"
                and isinstance(first, SparseVector)
                and isinstance(second := own.arguments[1], SparseVector)
            ):
                both = adjoints.setdefault((own.subject, frozenset(first.items())), [first, SparseVector()])
                both[1] += second
            elif isinstance(subject, ConvexFunction) and convex.get((own.subject, own.arguments[::-1])) == own.weight:
                ratio = subject.mu / subject.L if subject.L else 0
                if own.arguments > own.arguments[::-1]:
                    yield own._replace(weight=own.weight * (1 + ratio) / (1 - ratio), rule="gradient_monotone")
            else:
                yield own._replace(
                    arguments=tuple(named(v) if isinstance(v, SparseVector) else v for v in own.arguments)
                )
        for (number, _), (x, y) in adjoints.items():
            size = abs(y[max(y)])
            yield Multiple(size, "adjoint", number, (named(x), named(1 / size * y)))

    def _with_squares(
        self, weights: list[Fraction], found: Iterable[Multiple], squares: list[tuple[Fraction, SparseVector]]
    ) -> Decomposition:
        """A square of one of the claim's own vectors only raises its weight, unless that makes it much longer."""
        kept, coordinates = [], dict(zip(sorted(self.face.solved), rows_of(self.face), strict=True))
        for weight, vector in squares:
            ratios = (vector[max(vector)] / own[max(own)] if own.keys() == vector.keys() else 0 for own in self.vectors)
            parallel = [(k, ratio) for k, ratio in enumerate(ratios) if ratio and ratio * self.vectors[k] == vector]
            raised = {k: weights[k] + weight * ratio**2 for k, ratio in parallel[:1]}
            if any(own.denominator <= _LONGER * weights[k].denominator for k, own in raised.items()):
                weights = [raised.get(k, own) for k, own in enumerate(weights)]
            else:
                whole = weighted(vector, {index: coordinates.get(index, unit(index)) for index in vector})
                kept.append((weight, self.trajectory.named(whole)))
        return Decomposition(tuple(weights), tuple(found), tuple(kept))


def argument_for(
    trajectory: Trajectory,
    form: QuadraticForm,
    vectors: Sequence[SparseVector],
    vanishing: Iterable[SparseVector],
    *,
    shortest: bool,
) -> Decomposition | None:
    """For a form that is given, and that has no room to spare where the `vanishing` vectors are zero."""
    claim, problem = Claim(trajectory, vectors, face_of(trajectory, vanishing)), ConicProgram()
    factor = problem.unknown(is_positive=True)
    argument = claim.impose(problem, [(factor, claim.aligned_form(form))])
    numerical = Numerical(problem)
    if (w := numerical.interior()) is None:
        return None
    z = exactly(numerical, sparse(numerical, w) if shortest else w, factor, shortest=shortest)
    return argument([value / z[factor] for value in z]) if z[factor] > 0 else None


def least_multiple(trajectory: Trajectory, above: QuadraticForm, below: QuadraticForm) -> float | None:
    """The least c with c·above ≥ below, as the solver finds it: ∞ if there is none, and `None` if it cannot tell."""
    problem = ConicProgram()
    top, bottom = (problem.matrix(1)[0, 0] for _ in range(2))
    forms = [(top, trajectory.in_free_unknowns(above)), (bottom, trajectory.in_free_unknowns(-1 * below))]
    forms += [form for fact in trajectory.facts for form in multiples(problem, fact)[1]]
    problem.inequalities.append(MatrixInequality(forms, set(trajectory.unknowns)))
    return Numerical(problem).least_ratio(top, bottom)
