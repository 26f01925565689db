"""Results of solves that took no step. The run that would stand at one is made only if something of it is asked for."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..driver import statuses
from ..driver.plan import Blocks, Plan
from ..driver.result import Result
from ..driver.resuming import state_of
from ..driver.state import State
from ..driver.user_problem import Answer
from ..operators.spaces.arrays import Array
from .runs import PreparedRun, with_units


class _Stepless(Result):
    engine, accelerations = "numpy", ()
    _balance = 1.0  # the planner's reductions are tuned, and never rebalanced

    def __init__(self, begin: Callable[[], PreparedRun], primal: float, dual: float, started: float) -> None:
        self._begin, self.iterations, self.primal_residual, self.dual_residual = begin, 0, primal, dual
        residuals = {"primal_residual": np.full(1, primal), "dual_residual": np.full(1, dual)}
        self.history = {"iteration": np.zeros(1, int), **residuals}
        self.time = time.perf_counter() - started

    @cached_property
    def _run(self) -> tuple[Plan, Sequence[Array], Sequence[Array], State, Answer]:
        stepper, problem, *_ = self._begin()
        c = stepper.iteration.predicted(stepper.variables)[0]
        answer = vars(self).get("_answer") or problem.answer(stepper.plan, c, 1.0)
        return (
            stepper.plan,
            c,
            stepper.variables,
            with_units(state_of(stepper, stepper.variables, c[0]), answer),
            answer,
        )

    _plan = property(lambda self: self._run[0])
    _prediction = property(lambda self: self._run[1])
    _stored = property(lambda self: self._run[2])
    state = property(lambda self: self._run[3])


class PolishedResult(_Stepless):
    """An answer that Newton's method found, from the last one or on working sets."""

    def __init__(self, answer: Answer, begin: Callable[[], PreparedRun], started: float) -> None:
        super().__init__(begin, answer.verdict.primal, answer.verdict.dual, started)
        self._answer = answer
        self.status, self.message, _ = statuses.converged(answer.verdict, answer.problem.tolerance)
        self._precision = answer.problem.like.dtype


class UnstartedResult(_Stepless):
    """That of a solve whose time ran out during set-up. Its x is the start."""

    def __init__(self, start: Blocks, begin: Callable[[], PreparedRun], seconds: float, started: float) -> None:
        super().__init__(begin, math.nan, math.nan, started)
        self._start, self._precision = start, None
        self.status = "time_limit"
        self.message = f"{seconds:g} seconds have passed during set-up, so x is only the start; raise time_limit"

    @cached_property
    def x(self) -> Any:
        return self._released(self._start)

    _answer = property(lambda self: self._run[4])
