"""Between a run and the judge: when to ask, about which answers, and what the reply means for the run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..cleaning.cleaner import CleaningBudget
from ..judge.verdict import Verdict
from ..operators.linalg.interrupts import urgency, watching
from ..operators.spaces import arrays
from . import statuses
from .monitor import Errors, JudgeSchedule, Measurement, Memory
from .statuses import Ending
from .stepper import Stepper
from .user_problem import Answer, Finding, UserProblem

# A run that has shown there to be no minimiser may take this multiple of its steps so far, to near the infimum.
_PATIENCE = 20
# Terms of a fixed-point equation have vanished when they are below the tolerance times this share of their reach.
_VANISHED = 1e-2
# Cleaning may move the x of a method that runs as written by this share of the root of the tolerance.
_NEAR = 1e-1

# From an answer, the steps so far and whether the answer has converged, to a reason that there is no solution.
NoSolutionTest: TypeAlias = Callable[[Answer, int, bool], Finding | None]


class Termination:
    """Decides at each check whether the run ends.

    Attributes:
        finding: The checked reason that there is no solution, once there is one.
    """

    def __init__(
        self, stepper: Stepper, problem: UserProblem, may_converge: bool, no_solution: NoSolutionTest | None
    ) -> None:
        self._stepper, self._problem, self._no_solution, self._may_converge = (
            stepper,
            problem,
            no_solution,
            may_converge,
        )
        self._tol, self._atol, *_ = problem.tolerance
        is_unforeseen = bool(self._atol) or stepper.plan.scheme._base is not None
        # On a small problem more steps cost less than asking often, and they make x more exact.
        is_squared = stepper.is_large and may_converge and problem.is_strongly_convex
        self._schedule = JudgeSchedule(self._tol, stepper.k, is_unforeseen, is_squared)
        self._judged_at: tuple[int, Answer] | None = None
        self._found_at, self._was_cut_short, self._has_stalled = 0, False, False
        self.finding: Finding | None = None
        if may_converge and not problem.doubts:
            _ = problem.cleaner  # finding its units takes memory, which the steps have not yet claimed

    def answer_at(self, k: int) -> Answer | None:
        """The answer that was judged at this step."""
        return self._judged_at[1] if self._judged_at is not None and self._judged_at[0] == k else None

    def errors_at(self, k: int) -> Verdict | None:
        return None if (answer := self.answer_at(k)) is None else answer.verdict

    def ending(self, seen: Measurement, errors: Errors, memory: Memory, is_check: bool, is_last: bool) -> Ending | None:
        stepper, tol, k = self._stepper, self._tol, self._stepper.k
        precision = (stepper.plan.precision or arrays.host_dtype(stepper.like)).name
        self._judged_at = None
        if not seen.is_finite or (errors.is_runaway and not stepper.plan.is_proven):
            return statuses.diverged(stepper.plan, seen.is_finite, precision)
        if not self._may_converge:
            return None
        if self._has_underflowed(seen, memory):
            return statuses.underflow(precision)
        self._has_stalled = has_stalled = errors.is_rounding and k > max(100 + memory.best_at, 2.5 * memory.best_at)
        if self._problem.doubts:
            if self._is_at_rest(seen, memory):
                return statuses.fixed_point(errors, self._problem.doubts)
        elif (ending := self._judged(errors, memory, is_check, is_last or has_stalled)) is not None:
            return ending
        elif (
            is_check
            and (self._schedule.drifts(k, seen) or has_stalled)
            and self._seek_no_solution(self._answer(), False)
        ):
            assert self.finding is not None
            return statuses.without_solution(self.finding)
        if self.finding is not None and (has_stalled or k > _PATIENCE * self._found_at):
            return statuses.given_up(self.errors_at(k) or errors)
        if not has_stalled:
            return None
        problem = self._problem
        pole = None if problem.doubts else problem.pole(self._answer().candidate().x)
        has_users = any(summand.is_users for summand in problem.inclusion.summands)
        return statuses.at_rest(self.errors_at(k) or errors, tol, precision, pole and pole[2], has_users)

    def without_a_step(self, reason: str) -> Ending:
        """A scalar allows no further step. That may be since the run has arrived, as a ratio 0/0 shows."""
        stepper, self._judged_at = self._stepper, None
        if self._may_converge and not self._problem.doubts:
            c = stepper.iteration.predicted(stepper.variables)[0]
            answer = self._with_effort(self._problem.answer(stepper.plan, c, stepper.epoch.balance))
            if all(map(arrays.all_finite, c)) and self._passes(answer):
                return self._converged(answer)
        return Ending("stopped", f"iteration {stepper.k + 1:,} cannot be taken: {reason}", warns=True)

    def _is_at_rest(self, seen: Measurement, memory: Memory) -> bool:
        """Whether the step is a fixed point. Without convexity, a prox at another step would tell nothing of it."""
        iteration, epsilon = self._stepper.iteration, arrays.epsilon(self._stepper.like)
        for i, (row, residual, terms) in enumerate(zip(iteration.rows, seen.residuals, seen.terms, strict=True)):
            reach = sum(size * seen.sizes[j] for j, size in row.coupling.items())
            reach = max(reach, row.metric * seen.pulls[i] * (not reach))
            if (metric := iteration.varying_metric(i)) is not None:
                # A step that has died away moves nothing, and shows only its rounding.
                residual, reach = residual + epsilon * metric * seen.sizes[i], max(reach, memory.peak_terms[i])
            if not (residual <= self._tol * terms or max(residual, terms) <= self._tol * _VANISHED * reach):
                return False
        return self._problem.is_reachable

    def _answer(self) -> Answer:
        stepper = self._stepper
        return self.answer_at(stepper.k) or self._with_effort(
            self._problem.answer(stepper.plan, stepper.prediction, stepper.epoch.balance)
        )

    def _with_effort(self, answer: Answer) -> Answer:
        """The planner's own runs take any x that passes. Any other is to show what its method does."""
        stepper = self._stepper
        stepper.make_room()
        is_free = stepper.choice.is_automatic and stepper.plan.is_automatic
        move = math.inf if is_free else _NEAR * math.sqrt(max(self._tol, arrays.epsilon(stepper.like)))
        answer.effort = CleaningBudget(stepper.k, move, bool(stepper.plan.tuning_period), self._has_stalled)
        return answer

    def _judged(self, errors: Errors, memory: Memory, is_check: bool, must_ask: bool) -> Ending | None:
        stepper = self._stepper
        is_due = self._is_warm_and_cleanable() or self._schedule.is_due(stepper.k, memory, stepper.plan.is_proven)
        # An iterate that is not expected to pass waits until the plan's proposals have been tried.
        is_first = memory.error <= self._tol
        if stepper.is_large and not is_first and arrays.agreed(urgency()(), stepper.like):
            return None  # the result judges itself, if it is asked
        ending = self._on_iterate(errors, memory) if (must_ask or is_due) and is_first else None
        ending = ending or (self._on_proposals() if is_check else None)
        return ending or (self._on_iterate(errors, memory) if (must_ask or is_due) and not is_first else None)

    def _on_iterate(self, errors: Errors, memory: Memory) -> Ending | None:
        k = self._stepper.k
        if self._passes(answer := self._answer()):
            return self._converged(answer)
        self._judged_at = None if self._was_cut_short else (k, answer)
        self._schedule.missed(k, memory, answer.verdict.error or math.inf)
        others = self._at_origin() if errors.has_shrunk else ()
        return next((self._converged(other) for other in others if self._passes(other)), None)

    def _on_proposals(self) -> Ending | None:
        stepper = self._stepper
        for proposal in stepper.proposals():
            if urgency()():
                break
            answer = proposal and self._with_effort(self._problem.proposal(stepper.plan, *proposal))
            if proposal and answer and self._passes(answer):
                stepper.accept(*proposal)
                answer.c = stepper.prediction
                return self._converged(answer)
        return None

    def _is_warm_and_cleanable(self) -> bool:
        """Whether the run has just begun near its solution, which cleaning may reach and the plan will not propose."""
        stepper, plan = self._stepper, self._stepper.plan
        is_free = stepper.choice.is_automatic and plan.is_automatic and not plan.may_polish
        return is_free and stepper.epoch.is_warm and stepper.k == 1 and self._problem.cleaner.matrices is not None

    def _at_origin(self) -> Iterator[Answer]:
        """A problem without data has no scale on which an iterate is near zero, so zero itself is offered."""
        stepper = self._stepper
        if not self._problem.scaling.units.has_primal:
            blocks = list(zip(stepper.prediction, stepper.plan.saddle.dual, strict=True))
            for keeps_duals in (False, True):
                c = [x if is_dual and keeps_duals else 0.0 * x for x, is_dual in blocks]
                yield self._with_effort(self._problem.answer(stepper.plan, c, stepper.epoch.balance))

    def _passes(self, answer: Answer) -> bool:
        with watching() as interruptions:
            error = answer.verdict.error
        # An inner iteration that the clock cut short gives no exact pair.
        self._was_cut_short = bool(interruptions)
        return self._problem.is_reachable and error <= self._tol and not interruptions

    def _converged(self, answer: Answer) -> Ending:
        self._judged_at = (self._stepper.k, answer)
        answer.accept()
        if answer.effort.move == math.inf and (cleaned := answer.as_proposal()) is not None:
            self._stepper.accept(*cleaned)  # so that a warm start begins there
        self._seek_no_solution(answer, True)
        return statuses.converged(answer.verdict, self._problem.tolerance)

    def _seek_no_solution(self, answer: Answer, has_converged: bool) -> bool:
        """Look for a reason that there is no solution, and say whether one was found that ends the run."""
        if self._no_solution is not None and self.finding is None:
            self.finding, self._found_at = self._no_solution(answer, self._stepper.k, has_converged), self._stepper.k
        return self.finding is not None and self.finding.kind != "unattained"

    def _has_underflowed(self, seen: Measurement, memory: Memory) -> bool:
        stepper = self._stepper
        if max(memory.peak_sizes) > math.sqrt(np.finfo(arrays.host_dtype(stepper.like)).tiny):
            return False
        return any(arrays.as_float(arrays.namespace(x).max(abs(x))) for x in stepper.prediction)
