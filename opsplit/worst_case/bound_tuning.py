"""The values of a method's free scalars that give the best bound.

At a solution of the semidefinite program, the derivative of the bound in a scalar is that of the Lagrangian. The best
values lie on creases, where several worst cases meet and a gradient step stalls. So we put that derivative, as a
matrix, into the program itself, and let it choose the move within a trust region.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..operators.core.errors import InputError, SplittingError, UnsupportedError
from .limits import IN_A_BOUND, require_room
from .measures import Question
from .method import Analysed, tunable_scalars
from .order_bound import search_of
from .progress import watched
from .search.assembly import MatrixEntries, entries_of
from .search.bounds import StepSearch
from .search.routines import MethodReading
from .search.sdp import Numerical
from .step_bound import checked_steps, frame_of
from .trusted.algebra import QuadraticForm
from .trusted.classes import OperatorClass

_MOST_SCALARS, _MOST_FOR_ALL = 30, 4
_DIGITS, _CHANGE = 7, 1e-4
# The moves of one search, the radius of its first trust region and of its last, and the share of the bound that a move
# must promise.
_MOVES, _RADIUS, _LEAST_RADIUS, _LEAST_GAIN = 60, 0.3, 1e-5, 2e-6
# Every start makes so many moves, and the best few go on.
_FIRST_MOVES, _FINALISTS = 7, 2


class _Point(NamedTuple):
    """The logarithm of each positive scalar and each signed one as it is, with the bound there."""

    at: np.ndarray
    bound: float
    search: StepSearch | None = None
    radius: float = _RADIUS


class _Tuning:
    def __init__(self, question: Question, steps: int | None) -> None:
        self.question, self.steps, self.free = question, steps, tunable_scalars(question.method)
        self.is_positive = np.array([symbol.positive for symbol in self.free.values()])
        self.kind: tuple[int, bool] | None = None

    def method(self, at: np.ndarray) -> Analysed:
        values = np.where(self.is_positive, np.exp(at.clip(-120, 120)), at)
        return self.question.method.bind(
            **{n: float(f"{x:.{_DIGITS}g}") for n, x in zip(self.free, values, strict=True)}
        )

    def reading(self, at: np.ndarray) -> MethodReading:
        return MethodReading(self.question.about(self.method(at)))

    def search(self, at: np.ndarray) -> StepSearch:
        assert self.steps is not None
        frame = frame_of(self.reading(at), self.steps)
        require_room(frame.dimension, IN_A_BOUND, f"one space of {self.steps} steps", "ask for fewer steps")
        return StepSearch(frame)

    def point(self, at: np.ndarray) -> _Point:
        try:
            if self.steps is None:
                return _Point(at, self._constant(at))
            bound = (search := self.search(at)).program.least()
        except (InputError, SplittingError, ArithmeticError):
            return _Point(at, math.inf)
        return _Point(at, math.inf if bound is None else bound, search)

    def _constant(self, at: np.ndarray) -> float:
        """Of the strongest claim that the first point with any has."""
        search = search_of(self.reading(at))
        for order, is_last in [self.kind] if self.kind else search.kinds:
            if (least := search.least(order, is_last, order - (not is_last))) < math.inf:
                self.kind = order, is_last
                return least
        return math.inf

    def centre(self) -> np.ndarray:
        """A scalar may be a pure number, or a step in the units of the classes. Each takes the one that suits it."""
        at, draw = np.zeros(len(self.free)), np.random.default_rng(0)
        at += draw.uniform(-0.75, -0.65, len(at)) * np.where(self.is_positive, 1, -0.5)
        reading = self.reading(at)  # bad input is refused here, and not taken for a bad point
        sizes = [
            own.steepest or own.modulus if isinstance(own, OperatorClass) else own.norm for own in reading.whole.classes
        ]
        shifts = {sign * math.log(size) for size in sizes if size and size > 0 for sign in (-1, 1)}
        if not (shifts := {shift for shift in shifts if abs(shift) > 0.5}):
            return at
        groups = [np.ones(len(at)), *np.eye(len(at))] if len(at) > 1 else [np.ones(1)]
        best, first = self.point(at), at
        for group in groups:
            trials = (np.where(group * self.is_positive, first + shift, best.at) for shift in (0.0, *sorted(shifts)))
            best = min([best, *map(self.point, trials)], key=lambda own: own.bound)
        return best.at

    def _linearised(self, point: _Point) -> tuple[Numerical, list[int]] | None:
        """The program with one more unknown for the move in each scalar."""
        assert point.search is not None
        program, solved = point.search.program, point.search.program.solved
        z, (own,), count = solved.scale * solved.least, program.inequalities, program.problem.count
        z, active = z / z[program.bottom], abs(solved.least) > 1e-7

        def matrix(search: StepSearch) -> QuadraticForm:
            forms = search.program.inequalities[0].forms
            return QuadraticForm((z[k] * c, a, b) for k, form in forms if active[k] for c, a, b in form.terms)

        forms, here = [(k, form) for k, form in own.forms if program.kept[k]], matrix(point.search)
        for j, change in enumerate(_CHANGE * np.eye(len(point.at))):
            if (other := self.search(point.at + change)).program.problem.count != count:
                return None  # two calls coincide at this very point
            forms.append((count + j, 1 / _CHANGE * (matrix(other) - here)))  # type: ignore[operator]
        table: MatrixEntries = entries_of(forms, count + len(point.at))
        largest = np.zeros(table.unknowns)
        np.maximum.at(largest, table.k, abs(table.values))
        table = table.of((table.k < count) | (abs(table.values) > 1e-9 * largest[table.k]))
        problem = replace(solved.problem, count=table.unknowns)
        return Numerical(problem, [table], count), list(range(count, table.unknowns))

    def improved(self, point: _Point, moves: int) -> _Point:
        for _ in range(moves):
            if point.radius < _LEAST_RADIUS or point.search is None or not 0 < point.bound < math.inf:
                break
            if (linear := self._linearised(point)) is None:
                point = self.point(point.at + 10 * _CHANGE * np.cos(np.arange(len(point.at))))._replace(
                    radius=point.radius
                )
                continue
            assert point.search is not None
            program, radius = point.search.program, point.radius
            while radius >= _LEAST_RADIUS:
                promised, move = linear[0].least_within(program.top, program.bottom, program.kept, linear[1], radius)
                if promised > point.bound * (1 - _LEAST_GAIN):
                    radius = 0.0 if promised < math.inf else radius / 4
                elif (trial := self.point(point.at + move)).bound < point.bound:
                    share = (point.bound - trial.bound) / (point.bound - promised)
                    point, radius = (
                        trial,
                        min(2 * radius, 1.0) if share > 0.7 else radius / 2 if share < 0.3 else radius,
                    )
                    break
                else:
                    radius /= 4
            point = point._replace(radius=radius)
        return point

    def best(self) -> _Point:
        centre, draw, size = self.centre(), np.random.default_rng(0), len(self.free)
        if self.steps is None:
            from scipy.optimize import minimize

            tried = [self.point(centre + shift * self.is_positive) for shift in (0.0, 0.6, -1.0)]
            if (first := min(tried, key=lambda own: own.bound)).bound == math.inf:
                return first
            options = {"xatol": 1e-2, "fatol": 1e-3 * first.bound, "maxfev": 25 * size}
            options["initial_simplex"] = np.vstack([first.at, first.at + 0.3 * np.eye(size)])  # type: ignore[assignment]
            found = minimize(
                lambda at: min(self.point(at).bound, 1e300), first.at, method="Nelder-Mead", options=options
            )
            return _Point(found.x, found.fun)
        count = 2 if size == 1 or size > 10 else 6
        starts = [
            centre,
            *(centre + np.where(self.is_positive, 1.0, 0.4) * draw.uniform(0, 1.6, size) for _ in range(count - 1)),
        ]
        points = sorted(
            (self.improved(self.point(at), _FIRST_MOVES) for at in watched(starts)), key=lambda own: own.bound
        )
        finalists = points[: _FINALISTS if size <= 10 else 1]
        best = min((self.improved(own, _MOVES) for own in watched(finalists)), key=lambda own: own.bound)
        # Local optima of a schedule often differ in the place of their long steps.
        for _ in range(2 * (2 < size <= 10)):
            others = sorted(map(self.point, self._exchanged(best.at)), key=lambda own: own.bound)[:_FINALISTS]
            tried = [self.improved(own, _FIRST_MOVES) for own in others]
            if not tried or (first := min(tried, key=lambda own: own.bound)).bound > best.bound * (1 - 1e-4):
                break
            best = self.improved(first, _MOVES)
        return best

    def _exchanged(self, at: np.ndarray) -> Iterator[np.ndarray]:
        """The point with its positive scalars reversed or rotated, or with two neighbours exchanged."""
        places = np.flatnonzero(self.is_positive)
        orders = [places[::-1], np.roll(places, 1), np.roll(places, -1)] * (len(places) > 2)
        orders += [np.r_[places[:k], places[k + 1], places[k], places[k + 2 :]] for k in range(len(places) - 1)]
        for order in orders:
            moved = at.copy()
            moved[places] = at[order]
            if abs(moved - at).max() > 0.1:
                yield moved


def tuned_for(question: Question, steps: int | None) -> Analysed:
    steps, names = None if steps is None else checked_steps(steps), list(tunable_scalars(question.method))
    if not names:
        return question.method
    if len(names) > (most := _MOST_FOR_ALL if steps is None else _MOST_SCALARS):
        raise UnsupportedError(
            f"at most {most} scalars are tuned at once for this bound; bind some of {', '.join(names)}"
        )
    tuning = _Tuning(question, steps)
    if (best := tuning.best()).bound == math.inf:
        raise UnsupportedError(
            f"no values of {', '.join(names)} were found with a finite bound, so none are best; "
            "see worst_case() at some values, or choose another measure"
        )
    return tuning.method(best.at)
