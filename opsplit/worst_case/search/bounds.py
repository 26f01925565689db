"""The search for a bound after N steps, and for its proof."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from ..trusted.algebra import QuadraticForm, square, unit
from ..trusted.bounds import holds_after
from ..trusted.classes import OperatorClass
from ..trusted.interpolation import ONE
from ..trusted.routines import ExactMethod
from .assembly import entries_of
from .cones import Argument, RatioProgram
from .frames import Frame

# The exact check needs room to spare, so it is of a bound that is larger by up to the first of these that serves.
ROOMS = (Fraction(1, 10**4), Fraction(1, 100))
# In natural units, a bound within this factor of 1 is well resolved.
_RANGE = 3e3


class StepProof(NamedTuple):
    steps: int
    bound: Fraction
    offset: Fraction
    argument: Argument

    def holds(self, method: ExactMethod) -> bool:
        return holds_after(method, *self)


def has_lengths(method: ExactMethod) -> bool:
    """Whether a class has a slope or a diameter, so that a bound need not be proportional to the initial measure."""
    return any(isinstance(own, OperatorClass) and (own.slope or own.diameter) for own in method.members)


def reads_the_solution(frame: Frame, forms: Iterable[QuadraticForm]) -> bool:
    """Whether centred forms hold vectors of the solution, after all that cancels."""
    tables = (entries_of([(0, form)], 1) for form in forms)
    return any(0 < own.coordinates[i] <= frame.solution_count for own in tables for i in own.i)


def enlarged(bound: float, rooms: Iterable[Fraction] = ROOMS) -> Iterator[Fraction]:
    """For each room, the shortest decimal that leaves the check at least half of it."""
    for room in rooms:
        low, high = (Fraction(bound) * (1 + share * room) for share in (Fraction(1, 2), 1))
        decimals = (Fraction(f"{float(low + high) / 2:.{digits}e}") for digits in range(8))
        yield next(decimal for decimal in decimals if low <= decimal <= high)


class StepSearch:
    """With a `band`, it uses only the inequalities between steps that are near each other."""

    def __init__(self, frame: Frame, band: int | None = None) -> None:
        self.frame, self.band, self.program = frame, band, (program := RatioProgram(is_banded=band is not None))
        initial, measure = frame.centred_form(frame.initial), frame.centred_form(frame.measures[0])
        forms, self.offset = [(program.top, initial), (program.bottom, -1 * measure)], None
        if with_constant := has_lengths(frame.exact):
            # The bound is the sum of two parts that are not negative. An entry that is no coordinate says so.
            (share, self.offset), tally = (program.problem.matrix(1)[0, 0] for _ in range(2)), square(unit(-1))
            forms[:1] = [(program.top, tally), (share, initial - tally), (self.offset, square(ONE) - tally)]
        with_solution = with_constant or reads_the_solution(frame, [initial, measure])
        program.add(frame, forms, frame.facts(band, with_solution=with_solution, with_constant=with_constant))

    def least(self) -> float | None:
        """∞ if there is no bound, and `None` if the solver cannot tell."""
        bound = self.program.least()
        self.is_plainly_infinite = not self.program.is_possible
        if (bound is None or (bound < math.inf and not self.program.solved.is_accurate)) and self.band is None:
            for _ in self.program.reductions():
                if (sharper := self.program.least()) is not None:
                    return sharper
        return bound if self.program.is_possible else math.inf

    @property
    def is_faint(self) -> bool:
        """Whether the bound is so small or so large, beside the first steps, that the solver has few digits of it."""
        program = self.program
        if self.is_plainly_infinite:
            return False
        return not (program.is_possible and 1 / _RANGE < program.solved.least[program.top] < _RANGE)

    def proof(self, bound: float) -> StepProof | None:
        for _ in chain([None], self.program.reductions()):
            if found := next(filter(None, map(self._certified, enlarged(bound, ROOMS[:1]))), None):
                return found
        return next(filter(None, map(self._certified, enlarged(bound, ROOMS[1:]))), None)

    def _certified(self, bound: Fraction) -> StepProof | None:
        if not self.program.is_possible or (found := self.program.certified(bound)) is None:
            return None
        z, (argument,) = found
        proof = StepProof(self.frame.steps, bound, Fraction(0) if self.offset is None else z[self.offset], argument)
        return proof if proof.holds(self.frame.exact) else None
