"""The search for a bound for all k, by a Lyapunov function that is a polynomial in k."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from ..progress import watched
from ..trusted.algebra import QuadraticForm, SparseVector, combined, unit
from ..trusted.bounds import claims_for_all, holds_for_all, runs_for_all
from ..trusted.interpolation import ONE, MeasuredFunction
from ..trusted.polynomials import K, RationalFunction
from ..trusted.routines import ExactMethod
from .bounds import StepSearch, enlarged
from .cones import Argument, RatioProgram
from .frames import Frame
from .spans import dependencies, independent

Terms = list[tuple[Any, SparseVector, SparseVector]]

_ROOMS = (Fraction(1, 1000), Fraction(1, 50), Fraction(1, 4))
# A second proof must lower the constant by this share.
_GAIN = 0.01


class OrderProof(NamedTuple):
    order: int
    is_last: bool
    bound: Fraction
    V: tuple[tuple[Any, SparseVector, SparseVector], ...]
    arguments: tuple[Argument, ...]

    def holds(self, method: ExactMethod) -> bool:
        return holds_for_all(method, *self)


class OrderSearch:
    def __init__(self, method: ExactMethod) -> None:
        self.method, self.frames = method, runs_for_all(method, Frame)
        self.products = list(self._products(self.frames[2]))

    def _products(self, frame: Frame) -> Iterator[Terms]:
        """What V may hold: inner products of what a step sees, and values of functions, measured from the solution."""
        seen, first = [*map(frame.reduced, frame.visible[0])], len(frame.of_solution)
        constant = [k for k in range(1, first) if not any(isinstance(c, RationalFunction) for c in seen[k].values())]
        resting = [constant[k] for k in independent([seen[k] for k in constant])]

        def place(there: SparseVector) -> SparseVector | None:
            for weights in dependencies([*(seen[k] for k in resting), there]):
                if not any(isinstance(c, RationalFunction) for c in weights.values()):
                    return combined((-c, unit(resting[k])) for k, c in weights.items() if k < len(resting))
            return None

        def is_plain(k: int) -> bool:
            return not any(isinstance(c, RationalFunction) for c in seen[k].values())

        # Those whose coefficients do not depend on k come first, so that V needs no denominator.
        order = sorted(
            (k for k in range(first, len(seen)) if frame.levels.isdisjoint(seen[k])), key=lambda k: not is_plain(k)
        )
        centred = {k: unit(k) - there for k in order if (there := place(frame.at_solution(seen[k]))) is not None}
        vectors = [frame.centred(seen[k]) - frame.at_solution(seen[k]) for k in centred]
        kept = [list(centred)[k] for k in independent(vectors)]
        for a, b in combinations_with_replacement(kept, 2):
            if frame.spaces[max(seen[a])] == frame.spaces[max(seen[b])]:
                yield [(1, centred[a], centred[b])]
        for subject, T in frame.graphs.items():
            point, slope, least = map(place, frame.centre(subject))
            calls = {min(level): frame.reduced(x) for x, _, level in T.calls if min(level) > frame.solution_count}
            for level, x in calls.items() if isinstance(T, MeasuredFunction) else ():
                if unit(level) in seen and x in seen and point is not None and slope is not None and least is not None:
                    here = unit(seen.index(x, first)) - point
                    yield [(1, unit(seen.index(unit(level))) - least, ONE), (-1, slope, here)]

    def program(self, order: int, is_last: bool, degree: int) -> tuple[RatioProgram, dict[int, Terms]]:
        program, frames = RatioProgram(), self.frames
        V = {
            program.problem.unknown(): [(c * K**power, a, b) for c, a, b in terms]
            for terms in self.products
            for power in range(degree + 1)
        }
        parts = {k: [own for own, _ in claims_for_all(frames, order, is_last, terms)] for k, terms in V.items()}
        measures = [own for _, own in claims_for_all(frames, order, is_last, [])]
        for number, frame in enumerate(frames):
            given = [(program.bottom, measures[number])] + ([] if number else [(program.top, frame.initial)])
            given = [(k, frame.centred_form(form)) for k, form in given]
            forms: list[tuple[int, QuadraticForm]] = [(k, frame.centred_form(own[number])) for k, own in parts.items()]
            facts = frame.facts(with_solution=True, with_constant=False)
            program.add(frame, given + forms, facts, degree if number else None)
        return program, V

    def least(self, order: int, is_last: bool, degree: int) -> float:
        """The least constant as the solver finds it, or ∞."""
        program, _ = self.program(order, is_last, degree)
        return next((least for _ in program.reductions() if (least := program.least()) is not None), math.inf)

    def proof(self, order: int, is_last: bool, degree: int, to_beat: float = math.inf) -> OrderProof | None:
        program, V = self.program(order, is_last, degree)
        for _ in program.reductions():
            if (least := program.least()) is None:
                continue
            if least >= to_beat * (1 - _GAIN):
                return None
            for bound in enlarged(max(least, 0.0), _ROOMS):
                if bound < to_beat and (found := program.certified(bound)) is not None:
                    proof = OrderProof(order, is_last, bound, _merged(V, found[0]), tuple(found[1]))
                    if proof.holds(self.method):
                        return proof
        return None

    @property
    def kinds(self) -> list[tuple[int, bool]]:
        """The orders that are tried, for the last iterate or for a mean, from the strongest claim down."""
        varies = any(isinstance(own, RationalFunction) for own in self.method.scalars)
        return [(2, True), (2, False)] * varies + [(1, True), (1, False)]

    def best(self) -> OrderProof | None:
        """A degree more than the claim needs often lowers its constant."""
        if StepSearch(self.frames[0]).least() == math.inf:
            return None
        for order, is_last in watched(self.kinds):
            degree = order - (not is_last)
            if (found := self.proof(order, is_last, degree)) is not None:
                is_cheap = is_last and order == 1 and not self.frames[1].products
                return (is_cheap and self.proof(order, is_last, degree + 1, float(found.bound))) or found
        return None


def _merged(V: dict[int, Terms], z: list[Fraction]) -> tuple[tuple[Any, SparseVector, SparseVector], ...]:
    merged: dict[Any, list[Any]] = {}
    for k, terms in V.items():
        for c, a, b in terms:
            merged.setdefault((frozenset(a.items()), frozenset(b.items())), [0, a, b])[0] += z[k] * c
    return tuple((c, a, b) for c, a, b in merged.values() if c and a and b)
