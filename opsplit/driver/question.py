"""What the user asked, and a run's variables as an answer to it. The planner extends both for objectives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

from ..operators.core.node import doubts
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.inclusion import Candidate, Inclusion
from ..optimality.judge import Judge, Verdict
from ..optimality.triples import Reading, reading_of
from ..optimality.values import objective_at
from .problem import Blocks, Problem


class Finding(NamedTuple):
    """A checked reason that a problem has no solution."""

    kind: Literal["infeasible", "unbounded", "unattained"]
    direction: Sequence[Array]  # one array for each summand if it is infeasible, and else for each unknown
    is_probed: bool = False


class Question:
    """The inclusion of a scheme that runs as written. `like` is an array of the run's library."""

    tol = 1e-6  # that of the run
    needs_double_precision = False

    def __init__(self, problem: Problem, like: Array) -> None:
        self._problem, self.like = problem, like

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("judge", "_reading")}

    @cached_property
    def _reading(self) -> Reading:
        return reading_of(self._problem.saddle)

    @property
    def inclusion(self) -> Inclusion:
        return self._reading.inclusion

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.inclusion, self.like)

    @cached_property
    def doubts(self) -> list[str]:
        """The assumptions that the user has waived. With any, only a fixed point can be claimed."""
        return doubts(*self._problem.sources)

    def answer(self, problem: Problem, c: Sequence[Array], balance: float) -> Answer:
        return Answer(self, problem, c, balance)

    def proposal(self, problem: Problem, x: Array, duals: Sequence[Array]) -> Answer:
        """The answer that a plan offers in place of its iterate."""
        raise NotImplementedError

    def evidence(self, finding: Finding) -> Blocks:
        """The direction, shaped as the duals or as x."""
        if finding.kind != "infeasible":
            c = [arrays.zeros(shape or (), finding.direction[0]) for shape in self._problem.triple.shapes]
            for i, d in zip(self._reading.unknowns, finding.direction, strict=True):
                c[i] = d
            return self._problem.answer(c, 1.0)
        positions = self._reading.dual_blocks or range(len(finding.direction))
        return tuple(finding.direction[k] for k in positions)


class Answer:
    """The variables c̃ of a run, as the user reads them and as the judge does. Each form is found when it is needed."""

    def __init__(self, question: Question, problem: Problem, c: Sequence[Array], balance: float) -> None:
        self.question, self.problem, self.c, self.balance = question, problem, c, balance

    @cached_property
    def x(self) -> Blocks:
        return self.problem.answer(self.c, self.balance)

    @cached_property
    def duals(self) -> tuple[Array, ...]:
        return self.problem.duals(self.c)

    @cached_property
    def objective(self) -> float | None:
        saddle, reading = self.problem.saddle, self.question._reading
        if saddle.functions is not None and reading.dual_blocks and len(reading.unknowns) < saddle.dual.count(False):
            return objective_at(
                reading.inclusion, [self.c[i] for i in reading.unknowns]
            )  # with Ax for a split variable
        return self.problem.objective(self.c, self.x)

    def candidate(self) -> Candidate:
        return self.question._reading.candidate(self.problem.saddle, self.c)

    @cached_property
    def verdict(self) -> Verdict:
        # The pairs are as large as the problem, and a result would keep them.
        return replace(self.question.judge(self.candidate()), pairs=())
