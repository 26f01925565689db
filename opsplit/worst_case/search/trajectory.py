"""Some steps of a method as the search sees them: independent unknowns, and every inequality among them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

from ..trusted.algebra import Number, QuadraticForm, SparseVector, unit
from ..trusted.claims import Execution, Rule
from ..trusted.interpolation import ConvexFunction, GeneralMap, MonotoneOperator, OperatorGraph, SelfAdjointMap
from ..trusted.step import Model
from .modelling import spaces_of
from .spans import independent, weighted


class Fact(NamedTuple):
    """Σ c·⟨aᵢ, bⱼ⟩ is entry (i, j) of a matrix whose symmetric part is semidefinite, or is zero if `is_equality`."""

    rule: Any
    subject: int
    rows: list[tuple[int | SparseVector, ...]]  # the arguments of the rule that give each diagonal entry
    terms: list[tuple[Number, list[SparseVector], list[SparseVector]]]
    is_equality: bool = False
    # For a bound by a constant: the vectors, one for each row, in whose size it has room to spare.
    slack: Sequence[SparseVector] = ()

    def entry(self, i: int, j: int) -> QuadraticForm:
        return QuadraticForm((c, a[i], b[j]) for c, a, b in self.terms)


class Trajectory:
    """Vectors here are written in the free unknowns of the run. `named` writes one in the method's variables."""

    def __init__(self, model: Model, steps: int) -> None:
        self.model, self.steps, self.execution = model, steps, Execution(model, steps)
        self.subjects, self.reduced = self.execution.subjects, self.execution.run.known.reduced
        self.variables = range(steps * model.step.size + len(model.step.state))
        # The variable that brought in each unknown.
        self.origins: dict[int, int] = {}
        for index in self.variables:
            if len(vector := self.execution.at(unit(index))) == 1 and [*vector.values()] == [1]:
                self.origins.setdefault(min(vector), index)
        self.levels = {pair.level for pair in model.step.pairs}
        free = (own for own in self.origins if own not in self.execution.run.known.solved)
        self.unknowns = [own for own in free if self.origins[own] % model.step.size not in self.levels]

    def at(self, vector: SparseVector, step: int = 0) -> SparseVector:
        return self.reduced(self.execution.at(vector, step))

    def named(self, vector: SparseVector) -> SparseVector:
        return weighted(vector, {own: unit(self.origins[own]) for own in vector})

    def in_free_unknowns(self, form: QuadraticForm) -> QuadraticForm:
        return QuadraticForm((c, self.reduced(a), self.reduced(b)) for c, a, b in form.terms)

    @cached_property
    def spaces(self) -> list[int]:
        return spaces_of(self.model)

    @property
    def dimensions(self) -> Counter[int]:
        """The number of independent vectors in each space."""
        return Counter(self.spaces[self.origins[own] % self.model.step.size] for own in self.unknowns)

    @cached_property
    def arguments(self) -> dict[GeneralMap, list[SparseVector]]:
        """For each map and each adjoint, independent vectors to which it has been applied."""
        found, step = {}, self.model.step
        for own, map_ in self.execution.maps.items():
            for adjoint, side in {map_.H is not map_: map_.H, False: map_}.items():
                products = [p for p in step.products if p.map is own and p.adjoint == adjoint]
                applied = [self.at(unit(p.argument), k) for k in range(self.steps) for p in products]
                found[side] = [applied[k] for k in independent(applied)]
        return found

    def calls(self, graph: OperatorGraph) -> list[int]:
        """The numbers of the calls that repeat no earlier one."""
        distinct: dict[tuple[frozenset[object], ...], int] = {}
        for number, call in enumerate(graph.calls):
            distinct.setdefault(tuple(frozenset(self.reduced(own).items()) for own in call), number)
        return list(distinct.values())

    @cached_property
    def facts(self) -> list[Fact]:
        found: list[Fact] = []
        for number, subject in enumerate(self.subjects):
            if isinstance(subject, OperatorGraph):
                found += self._of_graph(number, subject)
            elif self.subjects.index(subject) == number:
                found += self._of_map(number, subject)
        return [fact for fact in found if fact.terms]

    def _fact(self, rule: Rule, subject: int, rows: list[tuple[int | SparseVector, ...]]) -> Fact:
        forms = [self.in_free_unknowns(getattr(self.subjects[subject], rule)(*row)).terms for row in rows]
        terms = [(own[0][0], [a for _, a, _ in own], [b for *_, b in own]) for own in zip(*forms, strict=True)]
        return Fact(rule, subject, rows, terms)

    def _of_graph(self, number: int, T: OperatorGraph) -> Iterator[Fact]:
        if isinstance(T, ConvexFunction):
            yield from (self._fact("convex", number, [pair]) for pair in permutations(self.calls(T), 2))
        elif isinstance(T, MonotoneOperator):
            for pair in combinations(self.calls(T), 2):
                if T.mu or not T.beta:
                    yield self._fact("monotone", number, [pair])
                if T.beta:
                    yield self._fact("cocoercive", number, [pair])
                if T.L is not None and T.L * T.beta < 1:
                    yield self._fact("lipschitz", number, [pair])._replace(
                        slack=[self.reduced(T.differences(*pair)[0])]
                    )

    def _of_map(self, number: int, A: GeneralMap) -> Iterator[Fact]:
        X = self.arguments[A]
        rows: list[tuple[int | SparseVector, ...]] = [(x,) for x in X]
        if A in self.execution.maps.values():
            for pair in combinations(X, 2) if A.H is A else product(X, self.arguments[A.H]):
                yield self._fact("adjoint", number, [pair])._replace(is_equality=True)
        if isinstance(A, SelfAdjointMap):
            yield self._fact("spectrum", number, rows)._replace(slack=X)
            return
        yield self._fact("bounded", number, rows)._replace(slack=X, is_equality=A.least == A.norm)
        if A.least and A.least != A.norm:
            yield self._fact("bounded_below", number, rows)._replace(slack=[self.reduced(A(x)) for x in X])
