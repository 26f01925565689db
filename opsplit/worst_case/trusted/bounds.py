"""What a bound claims, after N steps or for all k, and its check.

Here no vector is measured from the solution: that is one more set of calls, on which the step rests.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from .algebra import Equations, QuadraticForm, SparseVector, combined, inner, square
from .interpolation import ONE, SymbolicRun
from .polynomials import K, value_at

RULES = (
    "convex", "monotone", "cocoercive", "lipschitz", "sloped", "at_least_zero", "at_most_zero", "within_diameter",
    "adjoint", "bounded", "bounded_below", "spectrum",
)  # fmt: skip


class BoundRun(SymbolicRun):
    """A solution of a method, and some steps: from its start, or from any state at the step numbered K.

    The method gives `classes`, `start`, `step`, `measure` and `initial`, and says at which steps a solution rests,
    and which outputs are `predictions` that equal their variables there. A
    step's view is its state, the next one, and its outputs. Each measure has a part in inner products, and a part in
    values of functions, from which we take what it is at the solution.
    """

    def __init__(self, method: Any, steps: int, first: Any = 0, every: bool = False) -> None:
        """The measure is taken after the last step, or after `every` one."""
        super().__init__()
        self.method, self.subjects = method, method.classes(self)
        self.constants = [self.unknown() for _ in range(method.constants)]
        self.seen: list[SparseVector] = [ONE, *self.constants]  # all that a Lyapunov function may read
        self.products: list[tuple[int, SparseVector, SparseVector]] = []
        self.at_rest: dict[tuple[int, int], int] = {}
        self.is_resting, size = True, method.size
        state = [self.unknown() for _ in range(size)]
        for k in method.resting:
            self.solution = state + method.step(self, k, *state)
            self.all_equal(state, self.solution[size : 2 * size])
            for variable, output in method.predictions:
                self.vanishes(state[variable] - self.solution[2 * size + output])
        if method.starts_at_rest:
            self.all_equal(state, self.started())
        for subject, x, image in self.products:
            if self.subjects[subject].is_no_eigenpair(self.known.reduced(x), self.known.reduced(image)):
                self.vanishes(x)
        self.is_resting, self.of_solution = False, self.seen + self.solution
        taken = [first + j for j in range(steps) if every or j == steps - 1]
        least = [method.measure_values(self, k, *self.solution, *self.solution) for k in taken]
        initial = method.initial_values(self, 0, *self.solution, *self.solution) if first == 0 else None
        self.solution_count = self.count
        self.views, self.measures, self.visible = [], [], []
        state = self.started() if first == 0 else [self.unknown() for _ in range(size)]
        for k in (first + j for j in range(steps)):
            self.seen = []
            self.views.append(view := state + method.step(self, k, *state))
            if k in taken:
                values = method.measure_values(self, k, *view, *self.solution) - least[taken.index(k)]
                self.measures.append(values + method.measure(self, k, *view, *self.solution))
            self.visible.append(self.of_solution + view + self.seen)
            state = view[size : 2 * size]
        if initial is not None:
            values = method.initial_values(self, 0, *self.views[0], *self.solution) - initial
            self.initial = values + method.initial(self, 0, *self.views[0], *self.solution)

    def all_equal(self, these: list[SparseVector], those: list[SparseVector]) -> None:
        for a, b in zip(these, those, strict=True):
            self.vanishes(a - b)

    def started(self) -> list[SparseVector]:
        return list(self.method.start(self, 0, *(self.unknown() for _ in range(self.method.inputs))))

    def call(self, subject: int, group: int, point: SparseVector, value: SparseVector) -> None:
        """value ∈ T(point). At the solution, the calls of one group coincide."""
        T = self.subjects[subject]
        if self.is_resting and (subject, group) in self.at_rest:
            self.all_equal([point, value], list(T.calls[self.at_rest[subject, group]][:2]))
            return
        if self.is_resting:
            self.at_rest[subject, group] = len(T.calls)
        T.contains(point, value)
        self.seen += T.calls[-1]

    def value(self, subject: int, point: SparseVector) -> SparseVector:
        T = self.subjects[subject]
        _, slope, level = T.evaluated(point)
        self.seen += [point, slope, level] if T.is_single_valued else [point, level]
        return level

    def tangent(self, subject: int, slope: SparseVector) -> tuple[SparseVector, SparseVector]:
        """f(x) and x of a call with this subgradient, for f*(slope) = ⟨slope, x⟩ − f(x). With none, any at all."""
        T = self.subjects[subject]
        for k, (point, value, level) in enumerate(T.calls):
            if k not in T.anywhere and not self.known.reduced(value - slope):
                return level, point
        return self.unknown(), self.unknown()

    def product(self, subject: int, argument: SparseVector) -> SparseVector:
        self.seen += [argument, image := self.subjects[subject](argument)]
        self.products.append((subject, argument, image))
        return image

    def vanishes(self, vector: SparseVector) -> None:
        """A relation among the arguments of a map is one among their images too."""
        is_new = self.known.add(vector)
        while is_new and self.products:
            is_new = False
            for subject, _, _ in self.products:
                self.subjects[subject].graph = Equations()
            for subject, x, image in self.products:
                graph = self.subjects[subject].graph
                rest = graph.reduced(self.known.reduced(x) - SparseVector({-i: c for i, c in image.items()}))
                if max(rest, default=0) > 0:
                    graph.add(rest)
                else:
                    is_new |= self.known.add(SparseVector({-i: c for i, c in rest.items()}))

    def V(self, terms: Sequence[tuple[Any, SparseVector, SparseVector]], step: int, k: Any) -> QuadraticForm:
        """Σ c(k)·⟨a, b⟩, where a and b combine what is visible in one step."""
        seen = self.visible[step]
        return QuadraticForm(
            (value_at(c, k), *(combined((x, seen[i]) for i, x in own.items()) for own in (a, b)))  # type: ignore[misc]
            for c, a, b in terms
        )

    def shows(self, claim: QuadraticForm, argument: Sequence[tuple[Any, ...]]) -> bool:
        """Whether the claim is the sum of terms (weight, "square", vector) and (weight, rule, subject, arguments…)."""
        if any(rule not in (*RULES, "square") for _, rule, *_ in argument):
            return False
        parts = [
            (weight, square(*rest) if rule == "square" else getattr(self.subjects[rest[0]], rule)(*rest[1:]))
            for weight, rule, *rest in argument
        ]
        return self.is_sum(claim, parts)


def holds_after(method: Any, steps: int, bound: Fraction, offset: Fraction, argument: Any) -> bool:
    """measure ≤ (bound − offset)·initial + offset after these steps. So it is at most `bound` if initial ≤ 1."""
    run = BoundRun(method, steps)
    claim = (bound - offset) * run.initial + offset * inner(ONE, ONE) - run.measures[0]
    return offset <= bound and run.shows(claim, argument)


def claims_for_all(runs: Sequence[BoundRun], order: int, is_last: bool, V: Any) -> list[tuple[QuadraticForm, ...]]:
    """For each of the `runs_for_all`, a part in V and a part in the measure R. Write Vₖ for V on step k, from 0.

    With C·initial added to the first, their sums are never negative. For the last iterate, they say
    C·initial ≥ V₀, Vₖ ≥ Vₖ₊₁ and Vₖ ≥ (k + 1)ᵖ·Rₖ₊₁. Otherwise, with wₖ = kᵖ − (k − 1)ᵖ, they say
    C·initial ≥ V₀ + R₁, Vₖ ≥ Vₖ₊₁ + wₖ₊₂·Rₖ₊₂ and Vₖ ≥ 0; so the mean of R₁, …, Rₖ with the weights w is at most
    C·initial/kᵖ.
    """
    start, two, one = runs
    weights = (0, 0, (K + 1) ** order) if is_last else (1, (K + 2) ** order - (K + 1) ** order, 0)
    parts = -1 * start.V(V, 0, 0), two.V(V, 0, K) - two.V(V, 1, K + 1), one.V(V, 0, K)
    return [(part, -weight * run.measures[-1]) for part, weight, run in zip(parts, weights, runs, strict=True)]


def runs_for_all(method: Any, kind: Any = BoundRun) -> list[Any]:
    return [kind(method, 1), kind(method, 2, K, every=True), kind(method, 1, K)]


def holds_for_all(method: Any, order: int, is_last: bool, bound: Fraction, V: Any, arguments: Any) -> bool:
    runs = runs_for_all(method)
    claims = [own + measure for own, measure in claims_for_all(runs, order, is_last, V)]
    claims[0] += bound * runs[0].initial
    return order > 0 and all(run.shows(*own) for run, *own in zip(runs, claims, arguments, strict=True))
