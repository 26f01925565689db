"""A `BoundRun` as the search sees it: in unknowns that vanish at the solution, with the inequalities among them."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, permutations, product
from typing import Any

from ..trusted.algebra import Equations, QuadraticForm, SparseVector, combined, unit
from ..trusted.bounds import BoundRun
from ..trusted.interpolation import (
    ONE,
    ZERO,
    GeneralMap,
    MeasuredFunction,
    MonotoneOperator,
    OperatorGraph,
    SelfAdjointMap,
)
from ..trusted.routines import ExactMethod
from ..trusted.step import Definition, Equation
from .spans import dependencies, independent, weighted
from .trajectory import Fact


class _Recording:
    """A method that notes what each of its routines does in a run."""

    def __init__(self, method: ExactMethod) -> None:
        self.method, self.log = method, list[tuple[str, Any, dict[int, SparseVector]]]()

    def __getattr__(self, name: str) -> Any:
        if name not in self.method.routines:
            return getattr(self.method, name)

        def routine(run: BoundRun, k: Any, *inputs: SparseVector) -> Any:
            self.log.append((name, k, values := self.method.performed(name, run, k, inputs)))
            return self.method.result(name, k, values)

        return routine


class Frame(BoundRun):
    """It has the unknowns of the check's own run. `centred` measures each from what it is at the solution."""

    def __init__(self, method: ExactMethod, steps: int, first: Any = 0, every: bool = False) -> None:
        self.exact, self.steps, self._calls = method, steps, list[tuple[int, int, SparseVector, SparseVector]]()
        self.born: list[int] = [-1]  # the step that brought in each unknown, or −1 for the solution
        super().__init__(recording := _Recording(method), steps, first, every)
        self.log, self.reduced = recording.log, self.known.reduced
        self.graphs = {k: own for k, own in enumerate(self.subjects) if isinstance(own, OperatorGraph)}
        self.levels = {min(level) for T in self.graphs.values() for *_, level in T.calls}
        self.shift = self._shifts()
        # Each unknown that is not a coordinate of the search, in those; and each such coordinate, in the unknowns.
        self._forward = {u: unit(u) + there for u, there in self.shift.items()}
        self._back = {u: unit(u) - there for u, there in self.shift.items()}
        self.sizes: dict[int, float] = {}  # of the coordinates, where they differ from step to step

    def follow(self, growth: float) -> None:
        """Take the iterates as coordinates, which change by this factor in a step, so that small ones do not cancel."""
        size = self.exact.size
        for view in self.views:
            for own, there in zip(view[size : 2 * size], self.solution, strict=False):
                moved = self.centred(gap := self.reduced(own - there))
                if len(moved) > 1 and self.born[u := max(moved)] >= 0 and u not in self.sizes:
                    self._forward[u] = 1 / moved[u] * (unit(u) - (moved - moved[u] * unit(u))) + self.shift.get(u, ZERO)
                    self._back[u], self.sizes[u] = gap, growth ** (self.born[u] + 1)
        for u, step in enumerate(self.born):
            self.sizes.setdefault(u, growth ** (max(step, 0) * (1 + (u in self.levels))))

    def unknown(self) -> SparseVector:
        self.born.append(min(len(self.visible), self.steps - 1) if hasattr(self, "visible") else -1)
        return super().unknown()

    def call(self, subject: int, group: int, point: SparseVector, value: SparseVector) -> None:
        self._calls.append((subject, group, point, value))
        super().call(subject, group, point, value)

    def knows(self, A: GeneralMap, x: SparseVector) -> bool:
        return max(A.graph.reduced(self.reduced(x)), default=0) <= 0

    def centre(self, subject: int, group: int = 0) -> tuple[SparseVector, ...]:
        place = self.at_rest.get((subject, group))
        return (ZERO,) * 3 if place is None else tuple(map(self.reduced, self.subjects[subject].calls[place]))

    def _shifts(self) -> dict[int, SparseVector]:
        """What each unknown of the steps is on a run that rests at the solution, as far as there is such a run."""
        rest, last = Equations(), self.solution_count

        def equate(a: SparseVector, b: SparseVector) -> None:
            if max(gap := rest.reduced(self.reduced(a - b)), default=0) > last:
                rest.add(gap)

        for own, there in zip(self.views[0], self.solution[: self.exact.size], strict=False):
            equate(own, there)
        known = [(subject, group, call) for subject, group, *call in self._calls]
        known += [(subject, 0, list(call)) for subject, T in self.graphs.items() for call in T.calls]
        for side in (0, 1):
            for subject, group, call in known:
                if len(own := self.reduced(call[side])) == 1 and (subject, group) in self.at_rest:
                    equate(own, self.centre(subject, group)[side])
        for _ in range(2):
            for subject, x, image in self.products:
                if max(there := rest.reduced(self.reduced(x)), default=0) <= last and self.knows(
                    self.subjects[subject], there
                ):
                    equate(image, self.subjects[subject](there))
            for subject, group, call in known:
                for own, there in zip(call[:2], self.centre(subject, group), strict=False):
                    equate(own, there if (subject, group) in self.at_rest else own)
        shifts = {u: SparseVector({i: c for i, c in own.items() if i <= last}) for u, own in rest.solved.items()}
        return {u: own for u, own in shifts.items() if own}

    def at_solution(self, vector: SparseVector) -> SparseVector:
        own = self.reduced(vector).items()
        return combined((c, unit(u) if u <= self.solution_count else self.shift.get(u, ZERO)) for u, c in own)

    def centred(self, vector: SparseVector) -> SparseVector:
        return combined((c, self._forward.get(u) or unit(u)) for u, c in self.reduced(vector).items())

    def uncentred(self, vector: SparseVector) -> SparseVector:
        return combined((c, self._back.get(u) or unit(u)) for u, c in vector.items())

    @cached_property
    def _centred_graphs(self) -> dict[int, OperatorGraph]:
        """Each operator measured from its call at the solution, which changes no inequality between two calls."""
        found = {}
        for subject, T in self.graphs.items():
            found[subject], (x, y, own) = copy.copy(T), self.centre(subject)
            found[subject].calls = [
                (self.centred(a) - x, self.centred(b) - y, ZERO if level == own else level) for a, b, level in T.calls
            ]
        return found

    @cached_property
    def _tangents(self) -> dict[int, QuadraticForm]:
        """What a function's value exceeds its centred unknown by."""
        found: dict[int, QuadraticForm] = {}
        for subject, T in self._centred_graphs.items():
            _, slope, there = self.centre(subject)
            found |= {min(level): QuadraticForm([(1, there, ONE), (1, slope, x)]) for x, _, level in T.calls if level}
        return found

    def centred_form(self, form: QuadraticForm) -> QuadraticForm:
        terms = [(c, self.centred(a), self.centred(b)) for c, a, b in form.terms if c]
        tangents = (
            c * x * self._tangents[u] for c, a, b in terms if b == ONE for u, x in a.items() if u in self._tangents
        )
        return QuadraticForm(terms + [term for own in tangents for term in own.terms])

    @cached_property
    def unknowns(self) -> list[int]:
        return [u for u in range(self.count + 1) if u not in self.known.solved and u not in self.levels]

    @cached_property
    def spaces(self) -> list[int]:
        """For each unknown, a label that it shares with those in the same space."""
        labels = list(range(self.count + 1))
        together = [[*x, *y] for T in self.graphs.values() for x, y, _ in T.calls]
        together += [[u for x, _, _ in T.calls for u in x] for T in self.graphs.values()]
        together += [[*own, *there] for view in self.views for own, there in zip(view, self.solution, strict=True)]
        for number, A in enumerate(self.subjects):
            ends = [x if own is A else y for own, x, y in self._applied if A in (own, own.H)]
            ends += [y for own, _, y in self._applied if own is A and A.H is A]
            together += [[u for vector in ends for u in vector]] * (number not in self.graphs)
        for members in together:
            if len(joined := {labels[u] for u in members}) > 1:
                labels = [min(joined) if label in joined else label for label in labels]
        return labels

    @property
    def _applied(self) -> list[tuple[GeneralMap, SparseVector, SparseVector]]:
        return [(self.subjects[subject], x, image) for subject, x, image in self.products]

    @property
    def dimension(self) -> int:
        """The most vectors that the steps bring into one space."""
        return max(Counter(self.spaces[u] for u in self.unknowns if u > self.solution_count).values(), default=0)

    def _step_of(self, *vectors: SparseVector) -> int:
        return max((self.born[u] for vector in vectors for u in vector), default=-1)

    def _are_near(self, i: int, j: int, band: int | None) -> bool:
        return band is None or abs(i - j) <= band or min(i, j) < 0 or max(i, j) == self.steps - 1

    def facts(self, band: int | None = None, *, with_solution: bool, with_constant: bool) -> Iterator[Fact]:
        """With a `band`, only those between steps that are no further apart, or with the solution or the last step.

        They may speak of the maps at the solution, and hold a constant term.
        """
        for subject, T in self._centred_graphs.items():
            distinct = {tuple(frozenset(v.items()) for v in call[:2]): k for k, call in reversed([*enumerate(T.calls)])}
            calls = sorted(distinct.values())
            step = {k: self._step_of(*self.graphs[subject].calls[k]) for k in calls}
            pairs = [(i, j) for i, j in combinations(calls, 2) if self._are_near(step[i], step[j], band)]
            rules: list[tuple[str, tuple[int, ...]]] = []
            if isinstance(T, MeasuredFunction):
                rules += [("convex", both) for pair in pairs for both in permutations(pair)]
                if with_constant and T.diameter is not None:
                    rules += [("within_diameter", pair) for pair in pairs]
                rules += [("sloped", (k,)) for k in calls if with_constant and T.slope is not None]
                rules += [("at_least_zero", (k,)) for k in calls if T.is_in_the_set(k)]
            elif isinstance(T, MonotoneOperator):
                is_steep = T.L is not None and T.L * T.beta < 1
                apt = {"monotone": (T.mu or not T.beta) and -T.mu != T.L, "cocoercive": T.beta, "lipschitz": is_steep}
                rules += [(rule, pair) for pair in pairs for rule, applies in apt.items() if applies]
            for rule, given in rules:
                if len(given) == 2:
                    form = getattr(T, rule)(*given)
                else:
                    form = self.centred_form(getattr(self.graphs[subject], rule)(*given))
                if terms := [(c, [a], [b]) for c, a, b in form.terms if a and b]:
                    yield Fact(rule, subject, [given], terms, rule == "at_least_zero")
        for number, A in enumerate(self.subjects):
            if isinstance(A, GeneralMap) and self.subjects.index(A) == number:
                yield from self._of_map(number, A, band, with_solution, with_constant)

    def _arguments(self, A: GeneralMap) -> tuple[list[SparseVector], list[SparseVector], list[SparseVector]]:
        """Independent arguments of the map: those at the solution, others measured from it, and what was taken off."""
        applied = [self.reduced(x) for own, x, _ in self._applied if own is A]
        resting = [x for x in applied if max(x, default=0) <= self.solution_count]
        centres = [there if self.knows(A, there := self.at_solution(x)) else ZERO for x in applied]
        moving, count = [x - there for x, there in zip(applied, centres, strict=True)], len(resting)
        kept = independent(resting + moving)
        later = [k - count for k in kept if k >= count]
        return [resting[k] for k in kept if k < count], [moving[k] for k in later], [centres[k] for k in later]

    def _of_map(
        self, number: int, A: GeneralMap, band: int | None, with_solution: bool, bounded: bool
    ) -> Iterator[Fact]:
        def fact(rule: Any, rows: list[Any], *, is_equality: bool = False) -> Fact:
            forms = [self.centred_form(getattr(A, rule)(*row)).terms for row in rows]
            terms = [(own[0][0], [a for _, a, _ in own], [b for *_, b in own]) for own in zip(*forms, strict=True)]
            return Fact(rule, number, rows, terms, is_equality)

        resting, X, centres = self._arguments(A)
        if self.exact.members.index(self.exact.members[number]) == number:
            fixed, Y, _ = self._arguments(A.H)
            pairs = [*(combinations(X, 2) if A.H is A else product(X, Y))]
            pairs += [*product(resting, Y), *(() if A.H is A else product(X, fixed))] * with_solution
            for x, y in pairs:
                if self._are_near(self._step_of(x, A(x)), self._step_of(y, A.H(y)), band):
                    yield fact("adjoint", [(x, y)], is_equality=True)
        steps = [self._step_of(x, A(x)) for x in X]
        firsts = [0] if band is None else range(max(self.steps - band, 1))
        for first in firsts:
            window = [j for j, k in enumerate(steps) if band is None or first <= k <= first + band]
            # A multiplier must often vanish where the method rests. Most of these rows do, so it only drops the others.
            own, there = [X[j] for j in window], [centres[j] for j in window]
            moves = [weighted(weights, own) for weights in dependencies(there)]
            rows = [(x,) for x in [*moves, *(own[j] for j in independent(there)), *resting * bounded]]
            if rows and isinstance(A, SelfAdjointMap):
                yield fact("spectrum", rows)
            elif rows:
                yield from [fact("bounded", rows)] if A.norm is not None else []
                yield from [fact("bounded_below", rows)] if A.least else []

    def directions(self) -> list[SparseVector]:
        """Centred vectors whose squares a proof is likely to hold."""

        def moving(vector: SparseVector) -> SparseVector:
            return self.centred(vector) - self.at_solution(vector)

        found = [unit(u) for u in self.unknowns]
        for T in self._centred_graphs.values():
            for side in (0, 1):
                own = [call[side] for call in T.calls]
                found += [*own, *(b - a for k, a in enumerate(own) for b in own[k + 1 : k + 5])]
        for A in self.subjects:
            for side in (0, 1):
                own = [moving(ends[side]) for map_, *ends in self._applied if map_ is A]
                found += [b - a for k, a in enumerate(own) for b in own[k + 1 : k + 5]]
        before: dict[str, dict[int, SparseVector]] = {}
        for name, _, values in self.log:
            now = {index: moving(vector) for index, vector in values.items()}
            found += [*now.values(), *(now[index] - old for index, old in before.get(name, {}).items())]
            before[name], lines = now, self.exact.routines[name].lines
            for terms in (line.terms for line in lines if isinstance(line, Definition | Equation)):
                found += [c * now[a] + d * now[b] for (a, c), (b, d) in combinations(terms.items(), 2)]
        for view in self.views:
            found += [moving(a - b) for a, b in combinations(view, 2)]
        found = [
            own for own in found if own and self.levels.isdisjoint(own) and len({self.spaces[u] for u in own}) == 1
        ]
        return list({frozenset(own.items()): own for own in found}.values())
