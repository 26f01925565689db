"""The loop: it steps, measures, and asks the judge when that may end the run."""

from __future__ import annotations

import bisect
import copy
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cleaning.cleaner import CleaningBudget
from ..operators.core.errors import warn
from ..operators.linalg.interrupts import interruptible, urgency
from ..operators.program.stages import StepError
from ..operators.spaces import arrays
from . import statuses
from .acceleration import ANDERSON_STRIDE
from .monitor import Errors, errors_of
from .progress import deferred_interrupt, progress_bar
from .result import Iterate, Result
from .resuming import state_of
from .statuses import Ending
from .stepper import Stepper
from .termination import NoSolutionTest, Termination
from .user_problem import UserProblem

# The most steps, as a multiple of those taken, that a run is expected to have left.
_LONGEST_FORECAST = 4


@dataclass(frozen=True)
class Limits:
    tol: float
    max_iter: int
    time_limit: float | None
    started: float
    epsilon: float = 0.0  # of the user's data
    atol: float = 0.0
    is_quiet: bool = False  # the run serves another, and gives no warnings

    @property
    def may_converge(self) -> bool:
        return bool(self.tol or self.atol)


def next_check(k: int, is_idle: bool) -> int:
    """The first iteration after k that is measured. It depends on k alone, so resuming changes nothing."""
    interval = 1 if k < 1 else 10 if k < 200 else 20 if k < 1000 else 50
    if is_idle and k:
        interval *= 10  # only the history and divergence are at stake
    return (k // interval + 1) * interval


def _is_true(answer: object) -> bool:
    """Only a boolean stops a run, so a callback may return whatever its last call does."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Loop:
    def __init__(
        self,
        stepper: Stepper,
        problem: UserProblem,
        limits: Limits,
        callbacks: Sequence[Callable[[Iterate], object]] = (),
        no_solution: NoSolutionTest | None = None,
    ) -> None:
        self.stepper, self.problem, self.limits, self.callbacks = stepper, problem, limits, callbacks
        self.first, self.errors = stepper.k, Errors()
        self.termination = Termination(stepper, problem, limits.may_converge, no_solution)
        self.history: list[tuple[int, float, float]] = []
        self.predicted_at, self.seconds = -1, [time.perf_counter() - limits.started]

    def run(self, progress: bool | None) -> Result:
        stepper, limits = self.stepper, self.limits
        shown = progress if arrays.rank_of(stepper.like)[0] == 0 else False
        with (
            progress_bar(shown, None if limits.may_converge else limits.max_iter) as bar,
            deferred_interrupt() as interrupts,
        ):
            try:
                with np.errstate(all="ignore"):
                    ending = self._until_ended(bar, interrupts)
            except KeyboardInterrupt:
                if interrupts:
                    raise  # the second Ctrl-C may have come in the middle of a step
                ending = statuses.INTERRUPTED
        return self._result(ending)

    def _result(self, ending: Ending) -> Result:
        stepper, termination, finding = self.stepper, self.termination, self.termination.finding
        answer = termination.answer_at(stepper.k)
        if answer is None:
            is_at_hand, is_scheme = self.predicted_at == stepper.k, stepper.plan.stores_its_variables
            c = stepper.prediction if is_at_hand else stepper.variables if is_scheme else None
            c = c or stepper.iteration.predicted(stepper.variables)[0]
            answer = self.problem.answer(stepper.plan, c, stepper.epoch.balance)
            answer.effort = CleaningBudget(stepper.k, 0.0, bool(stepper.plan.tuning_period))
        stepper.release()
        result = Result(
            answer, stepper.variables, stepper.k - self.first, termination.errors_at(stepper.k) or self.errors
        )
        result._scalars, result._seconds = stepper.iteration.scalars, self.seconds
        if finding is not None:
            ending = statuses.unattained(ending) if finding.kind == "unattained" else ending
            result.evidence = result._released(self.problem.evidence(finding))
        result.status, result.message = ending.status, ending.message
        result.state = state_of(stepper, result._shown, answer.c[0])
        columns = np.array(self.history).reshape(-1, 3).T
        result.history = {
            "iteration": columns[0].astype(int),
            "primal_residual": columns[1],
            "dual_residual": columns[2],
        }
        result.engine, result.accelerations = stepper.engine.name, stepper.choice.names
        if isinstance(stepper.like, arrays.Distributed):
            _ = result.objective, result.bounds  # they need every rank, and a user may read them on one
        result.time = time.perf_counter() - self.limits.started
        if ending.warns and not self.limits.is_quiet:
            warn(ending.message)
        return result

    def _until_ended(self, bar: Any, interrupts: list[int]) -> Ending:
        stepper, limits, last = self.stepper, self.limits, self.first + self.limits.max_iter
        deadline = math.inf if limits.time_limit is None else limits.started + limits.time_limit

        def is_urgent() -> bool:
            return bool(interrupts) or time.perf_counter() > deadline or is_urgent_outside()

        # Ranks must take the same steps, so they look at the clock only where they can agree.
        is_shared, is_urgent_outside = arrays.rank_of(stepper.like)[1] > 1, urgency()
        with interruptible(bool if is_shared else is_urgent):
            while stepper.k < last:
                try:
                    ending, urgent = self._to_next_stop(last, is_urgent)
                except StepError as error:
                    self.predicted_at = -1
                    return self.termination.without_a_step(str(error))
                if bar is not None:
                    bar.set_postfix_str(f"residual {max(self.errors[:2]):.1e}", refresh=False)
                    bar.update(stepper.k - self.first - bar.n)
                if ending is not None:
                    return ending
                if urgent and arrays.agreed(bool(interrupts) or is_urgent_outside(), stepper.like):
                    return statuses.INTERRUPTED
                if urgent:
                    return Ending("time_limit", f"{limits.time_limit:g} seconds have passed; {self._shortfall()}")
                stepper.reconsider(self._steps_left(last))
        return Ending("max_iter", f"the limit of {limits.max_iter:,} iterations was reached; {self._shortfall()}")

    def _to_next_stop(self, last: int, is_urgent: Callable[[], bool]) -> tuple[Ending | None, bool]:
        """Step until something is due. Return any ending, and whether the clock or Ctrl-C calls for one."""
        stepper = self.stepper
        is_idle = not self.limits.may_converge and not stepper.choice.restarts
        due = next_check(stepper.k, is_idle)
        stop = stepper.k + 1 if self.callbacks else min(due, last)
        if stepper.choice.anderson:
            stop = min(stop, (stepper.k // ANDERSON_STRIDE + 1) * ANDERSON_STRIDE)
        is_measured = stop in (due, last) or bool(self.callbacks)
        stepper.advance(stop - is_measured, urgency())
        urgent = arrays.agreed(is_urgent(), stepper.like)
        if not (is_measured or urgent):
            stepper.adapt(False)
            return None, False
        if stepper.k == stop:
            stepper.adapt(False)
            due = next_check(stepper.k, is_idle)
        return self._measured_step(stepper.k + 1 == due, urgent or stepper.k + 1 == last), urgent

    def _steps_left(self, last: int) -> int:
        """How many more steps the run is likely to take, at the rate at which its error fell in its later half."""
        k, tol, error = self.stepper.k, self.limits.tol, max(self.errors[:2])
        if not tol:
            return last - k
        if not self.history or not error > tol:
            return 0
        taken = k - self.first
        then, *errors = self.history[max(bisect.bisect(self.history, (taken // 2, math.inf)) - 1, 0)]
        fall = math.log(max(errors) / error) if max(errors) > error else 0.0
        left = (taken - then) * math.log(error / tol) / fall if fall else math.inf
        return min(last - k, round(min(left, _LONGEST_FORECAST * taken)))

    def _shortfall(self) -> str:
        errors = self.termination.errors_at(self.stepper.k) or self.errors
        return statuses.shortfall(errors, self.limits.tol, self.problem.doubts)

    def _measured_step(self, is_check: bool, is_last: bool) -> Ending | None:
        stepper = self.stepper
        seen = stepper.measure(is_check)
        self.predicted_at = stepper.k
        # A step that is measured off the schedule leaves no trace, so a callback or a pause changes nothing.
        memory = stepper.memory if is_check else copy.copy(stepper.memory)
        rows, dual, epsilon = stepper.iteration.rows, stepper.plan.saddle.dual, arrays.epsilon(stepper.like)
        self.errors = errors_of(stepper.k, rows, dual, seen, memory, epsilon, self.limits.tol)
        ending = self.termination.ending(seen, self.errors, memory, is_check, is_last) if is_check or is_last else None
        if is_check or is_last or self.callbacks:
            self.history.append((stepper.k - self.first, self.errors.primal, self.errors.dual))
            self.seconds.append(time.perf_counter() - self.limits.started)
        iterate = self._iterate() if self.callbacks else None
        if is_check:
            stepper.epoch.error = memory.error
        if seen.is_finite:
            stepper.adapt(is_check)
        answers = [_is_true(callback(iterate)) for callback in self.callbacks] if iterate else []
        if answers and arrays.agreed(any(answers), stepper.like):
            return ending or Ending("stopped", "the callback asked to stop")
        return ending

    def _iterate(self) -> Iterate:
        stepper = self.stepper
        prediction, stored = ([arrays.duplicate(x) for x in point] for point in (stepper.prediction, stepper.variables))
        answer = self.problem.answer(stepper.plan, prediction, stepper.epoch.balance)
        iterate = Iterate(answer, stored, stepper.k - self.first, self.errors)
        iterate._scalars = stepper.iteration.scalars
        return iterate
