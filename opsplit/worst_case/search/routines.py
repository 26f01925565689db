"""From a `Question` to an `ExactMethod`: its numbers in fractions, and what counts as a solution."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count, islice
from typing import Any

from ...operators.core.errors import InputError, UnsupportedError
from ...operators.program.recurrence import Recurrence
from ...reductions.sampling.same_data import same
from ..limits import IN_A_STEP, require_range, require_room
from ..measures import Question, result_of, view_of
from ..trusted.algebra import Equations, SparseVector, combined, unit
from ..trusted.bounds import BoundRun
from ..trusted.interpolation import OperatorGraph
from ..trusted.measuring import RoutineReader
from ..trusted.polynomials import K
from ..trusted.reading import Use
from ..trusted.routines import ExactMethod, Routine
from ..trusted.scalars import ExactScalars, NotRationalError, for_all_steps
from ..trusted.step import Definition, FixedVector, GraphPoint, Scaling
from .coefficients import exact_step
from .modelling import coinciding
from .rationals import nearest
from .spans import dependencies, listed

# A solution rests at so many of the first steps.
_RESTING = 4
# The degrees of the numerator and the denominator that are tried for a scalar variable.
_DEGREES = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2), (3, 0))


class MethodReading:
    """The four programs of a question as lines. Their scalars are filled in for some steps, or for all."""

    def __init__(self, question: Question) -> None:
        self.question, self.reader = question, (reader := RoutineReader(same))
        step, start, spans = question.step, question.start, {}

        def note(name: str, first: int, routine: Routine) -> None:
            spans[name] = routine, slice(first, len(reader.lines))

        inputs = reader.begin("step", step, view_of(step))
        note("step", 0, Routine(inputs, (), tuple(reader.held[r] for r in view_of(step))))
        require_room(len(inputs) + sum(isinstance(line, Use) for line in reader.lines), IN_A_STEP, "one step")
        first = len(reader.lines)
        inputs = reader.begin("start", start or step, start.outputs if start else ())
        note("start", first, Routine(inputs, (), tuple(reader.held[r] for r in start.outputs) if start else inputs))
        for role, program in question.programs.items():
            for name, operation in ((role, "inner"), (role + "_values", "value")):
                first = len(reader.lines)
                note(name, first, reader.measure(role, program, result_of(program), operation))
        step_view = (*spans["step"][0].inputs, *spans["step"][0].outputs)
        reader.alike += [*zip(step_view, step_view[len(step.state) :][: len(step.state)], strict=False)]
        reader.alike += zip(step_view, spans["start"][0].outputs, strict=False)
        for routine, _ in spans.values():
            reader.alike += zip(step_view * 2, routine.inputs, strict=True) if routine.terms is not None else ()
        require_range(
            [c for terms in reader.rows for c, _ in terms] + [c for _, own in reader.classes.values() for c in own]
        )
        self.whole = exact_step(reader)
        self._fractions = dict(self.whole.fractions)
        self.routines = {
            name: routine._replace(lines=tuple(s for s in self.whole.lines[span] if not isinstance(s, FixedVector)))
            for name, (routine, span) in spans.items()
        }

    def read(self, number: float) -> Fraction:
        if abs(number) not in self._fractions:
            self._fractions[abs(number)] = nearest(abs(number))
        return self._fractions[abs(number)] * (-1 if number < 0 else 1)

    @property
    def fractions(self) -> tuple[tuple[float, Fraction], ...]:
        return tuple(sorted(pair for pair in self._fractions.items() if pair[0]))

    def _of(self, recurrence: Recurrence | None, state: dict[str, Any], numbers: Any) -> ExactScalars:
        recurrence = recurrence or Recurrence()
        for symbol in (part for part in recurrence.parts() if getattr(part, "is_scalar", False)):
            ExactScalars(Recurrence(), {}, self.read).of(symbol)
        return ExactScalars(
            recurrence, state, self.read, None if numbers is None else next(recurrence.known_numbers(numbers))
        )

    def _by_step(self) -> Iterator[dict[str, ExactScalars]]:
        """The scalars of each program, step after step."""
        question = self.question
        first = (question.start and question.start.scalars) or Recurrence()
        if first.reading_vectors():
            raise UnsupportedError("a bound is for steps that are known in advance, and start= reads them from x0")
        start = self._of(replace(first, state=(), following=()), {}, {})
        state = {old: start.values[new] for old, new in zip(first.state, first.following, strict=True)}
        numbers = {old: start.numbers[new] for old, new in zip(first.state, first.following, strict=True)}  # type: ignore[index]
        fixed = {"start": start, "initial": self._of(question.programs["initial"].scalars, state, numbers)}
        rules = question.scalars
        while True:
            step = self._of(rules, state, numbers)
            state = step.following()
            numbers = {old: step.numbers[new] for old, new in zip(rules.state, rules.following, strict=True)}  # type: ignore[index]
            yield fixed | {"step": step, "measure": self._of(question.programs["measure"].scalars, state, numbers)}

    def _row(self, scalars: dict[str, ExactScalars]) -> list[Any]:
        row = [scalars[program].product(powers) for program, powers in self.reader.scalars]
        if any(isinstance(value, float) for value in row):
            raise ZeroDivisionError
        return row

    def after(self, steps: int) -> ExactMethod:
        rows: list[list[Any]] = []
        try:
            for scalars in islice(self._by_step(), max(steps, _RESTING) if self.question.step.scalars else 1):
                rows.append(self._row(scalars))
        except Exception as error:  # a user's schedule may end with the last step
            if len(rows) < steps and isinstance(error, ArithmeticError):
                raise InputError(f"a scalar of step {len(rows) + 1} is not finite; look at its rule") from None
            if len(rows) < steps:
                raise
        require_range(float(value) for row in rows for value in row)
        columns = [own[0] if len(set(own)) == 1 else own for own in zip(*rows, strict=True)]
        return self._method(columns, min(len(rows), _RESTING))

    def for_all(self) -> ExactMethod:
        """It raises `ArithmeticError` unless the scalars are rational functions of k."""
        rules, early = self.question.scalars, list(islice(self._by_step(), 8))
        guess = {name: _rational([own["step"].values[name] for own in early], name) for name in rules.state}
        step = for_all_steps(rules, early[0]["step"].values, guess, self.read)
        measure = self._of(self.question.programs["measure"].scalars, step.following(), None)
        return self._method(self._row(early[0] | {"step": step, "measure": measure}), _RESTING)

    def _method(self, scalars: Sequence[Any], resting: int) -> ExactMethod:
        whole, step = self.whole, self.routines["step"]
        members: Any = (*whole.operators, *(own for own in whole.maps for _ in range(2)))
        fixed = tuple(line.target for line in whole.lines if isinstance(line, FixedVector))
        varies = any(isinstance(line, Scaling) for line in step.lines)
        method = ExactMethod(
            self.routines, tuple(scalars), fixed, members, {}, tuple(range(resting if varies else 1)), False
        )
        lines = [
            Definition(s.target, method.scalar(s.scalar, method.resting[-1]) * unit(s.argument))
            if isinstance(s, Scaling)
            else s
            for s in (*(own for own in whole.lines if isinstance(own, FixedVector)), *step.lines)
        ]
        groups = coinciding(replace(whole, lines=tuple(lines), following=step.outputs[: method.size]))
        if groups is None:
            raise UnsupportedError(
                "the method has no fixed point in general, so it has no initial distance; see .problem"
            )
        numbers = {
            pair.level: sum(other[0].operator is pair.operator for other in groups[:k])
            for k, group in enumerate(groups)
            for pair in group
        }
        method = replace(method, groups=numbers)
        if (own := self.question.predictions) and _has_solutions(predicted := replace(method, predictions=own)):
            method = predicted
        is_linear = not any(isinstance(line, GraphPoint) for line in self.routines["start"].lines)
        if self.question.start and is_linear and _has_solutions(started := replace(method, starts_at_rest=True)):
            return started
        if varies and not _has_solutions(method):
            raise UnsupportedError(
                "the points at which this method rests move with its scalars, so it has no one solution to measure "
                "from; write it in variables that rest at the same point whatever the step"
            )
        return method


def _rational(values: Sequence[Any], name: str) -> Any:
    """A rational function of low degree with these values at 0, 1, 2, …"""
    if all(isinstance(value, Fraction) for value in values):
        for top, bottom in _DEGREES:
            columns = [listed(Fraction(k**p) for k in range(len(values))) for p in range(top + 1)]
            columns += [listed(-value * k**p for k, value in enumerate(values)) for p in range(bottom + 1)]
            for weights in dependencies(columns)[:1]:
                above = sum((c * K**p for p, c in weights.items() if p <= top), Fraction(0))
                return above / sum((c * K ** (p - top - 1) for p, c in weights.items() if p > top), Fraction(0))
    raise NotRationalError(name)


def _has_solutions(method: ExactMethod) -> bool:
    """Whether a random affine instance in two dimensions has a solution, whatever its constant terms are."""
    run, draw, constants, rows = BoundRun(method, 0, 1), random.Random(0), count(-1, -1), []

    def entry(vector: SparseVector, i: int) -> SparseVector:
        return SparseVector({2 * index + i: c for index, c in run.known.reduced(vector).items()})

    def related(matrix: Sequence[Sequence[int]], x: SparseVector, image: SparseVector) -> list[SparseVector]:
        return [combined([(-1, entry(image, i)), *((matrix[i][j], entry(x, j)) for j in (0, 1))]) for i in (0, 1)]

    rows += [entry(own, i) - unit(next(constants)) for own in run.constants for i in (0, 1)]
    for number, subject in enumerate(run.subjects):
        a, b, c, d = (draw.randrange(1, 10**6) for _ in range(4))
        if isinstance(subject, OperatorGraph):
            rows += [
                row + unit(next(constants)) for x, y, _ in subject.calls for row in related([[a, b], [c, d]], x, y)
            ]
        elif method.members.index(method.members[number]) == number:
            c = b if subject.H is subject else c
            for side, matrix in ((number, [[a, b], [c, d]]), (number + 1, [[a, c], [b, d]])):
                rows += [row for own, x, image in run.products if own == side for row in related(matrix, x, image)]
    return min(Equations(rows).solved, default=0) >= 0
