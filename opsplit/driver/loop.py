"""The loop, and every way in which it ends."""

from __future__ import annotations

import copy
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.core.errors import OpsplitWarning
from ..operators.spaces import arrays
from . import anderson
from .problem import Problem
from .progress import deferred_interrupt, progress_bar
from .recession import diagnosis, probing_steps
from .result import Iterate, Result
from .resuming import state_of
from .scales import cold_terms, variation
from .stepper import Stepper
from .stopping import Measurement, Stopping, Verdict

# A run that stops on a tolerance is taken to need this many steps, until it has taken more.
_EXPECTED_STEPS = 300

Ending = tuple[str, str]  # a status, and its reason


@dataclass(frozen=True)
class Limits:
    tol: float
    max_iter: int
    time_limit: float | None
    started: float
    epsilon: float = 0.0  # of the user's data
    is_default: bool = False  # the user gave no tolerance


def next_check(k: int, is_idle: bool) -> int:
    """The first iteration after k that is measured. It depends on k alone, so resuming changes nothing."""
    interval = 1 if k < 1 else 10 if k < 200 else 20 if k < 1000 else 50
    if is_idle and k:
        interval *= 10  # only the history and divergence are at stake
    return (k // interval + 1) * interval


def _is_true(answer: Any) -> bool:
    """Only a boolean stops a run, so a callback may return whatever its last call does."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Loop:
    def __init__(self, stepper: Stepper, limits: Limits, callbacks: list[Callable[[Iterate], Any]]) -> None:
        self.stepper, self.limits, self.callbacks = stepper, limits, callbacks
        self.stopping = Stopping(
            limits.tol,
            arrays.epsilon(stepper.like),
            self.problem.saddle.dual,
            limits.is_default,
            lambda: cold_terms(stepper.iteration, stepper.variables),
            lambda: variation(stepper.problem.saddle, stepper.prediction),
        )
        self.stopping.is_reachable &= limits.tol >= 4 * limits.epsilon
        self.first, self.verdict = stepper.k, Verdict(math.nan, math.nan)
        self.history: list[tuple[int, float, float]] = []
        self.predicted_at = -1

    @property
    def problem(self) -> Problem:
        return self.stepper.problem

    def run(self, progress: bool | None) -> Result:
        stepper, limits = self.stepper, self.limits
        shown = progress if arrays.rank_of(stepper.like)[0] == 0 else False
        with progress_bar(shown, None if limits.tol else limits.max_iter) as bar, deferred_interrupt() as interrupts:
            try:
                with np.errstate(all="ignore"):
                    status, message = self._until_ended(bar, interrupts)
            except KeyboardInterrupt:
                if interrupts:
                    raise  # the second Ctrl-C may have come in the middle of a step
                status, message = "stopped", "interrupted"
        if self.predicted_at == stepper.k:
            prediction = stepper.prediction
        else:
            is_scheme = self.problem.method is self.problem.scheme
            prediction = stepper.variables if is_scheme else stepper.iteration.predicted(stepper.variables)[0]
        stepper.release()
        result = Result(
            self.problem, prediction, stepper.variables, stepper.epoch.balance, stepper.k - self.first, self.verdict
        )
        result.status, result.message, result.state = status, message, state_of(stepper, result._shown, prediction[0])
        columns = np.array(self.history).reshape(-1, 3).T
        result.history = {
            "iteration": columns[0].astype(int),
            "primal_residual": columns[1],
            "dual_residual": columns[2],
        }
        result.engine, result.accelerations = stepper.engine.name, stepper.choice.names
        if isinstance(stepper.like, arrays.Distributed):
            _ = result.objective, result.gap  # they need every rank, and a user may read them on one
        result.time = time.perf_counter() - limits.started
        return result

    def _until_ended(self, bar: Any, interrupts: list[int]) -> Ending:
        stepper, limits, last = self.stepper, self.limits, self.first + self.limits.max_iter
        is_idle = not limits.tol and not stepper.choice.restarts
        is_shared = arrays.rank_of(stepper.like)[1] > 1
        deadline = math.inf if limits.time_limit is None else limits.started + limits.time_limit

        def is_urgent() -> bool:
            return bool(interrupts) or time.perf_counter() > deadline

        while stepper.k < last:
            due = next_check(stepper.k, is_idle)
            stop = stepper.k + 1 if self.callbacks else min(due, last)
            if stepper.choice.anderson:
                stop = min(stop, (stepper.k // anderson.STRIDE + 1) * anderson.STRIDE)
            is_measured = stop in (due, last) or bool(self.callbacks)
            # Ranks must take the same steps, so they look at the clock only where they can agree.
            stepper.advance(stop - is_measured, bool if is_shared else is_urgent)
            urgent = arrays.agreed(is_urgent(), stepper.like)
            ending = None
            if is_measured or urgent:
                if stepper.k == stop:
                    stepper.adapt(False)
                    due = next_check(stepper.k, is_idle)
                ending = self._measured_step(stepper.k + 1 == due, urgent or stepper.k + 1 == last)
            else:
                stepper.adapt(False)
            if bar is not None:
                bar.set_postfix_str(f"residual {max(self.verdict.primal, self.verdict.dual):.1e}", refresh=False)
                bar.update(stepper.k - self.first - bar.n)
            if ending is not None:
                return ending
            if urgent and arrays.agreed(bool(interrupts), stepper.like):
                return "stopped", "interrupted"
            if urgent:
                return "time_limit", f"{limits.time_limit:g} seconds have passed; {self._residuals()}"
            stepper.reconsider(min(last - stepper.k, max(stepper.k, _EXPECTED_STEPS) if limits.tol else last))
        return "max_iter", f"the limit of {limits.max_iter:,} iterations was reached; {self._residuals()}"

    def _residuals(self) -> str:
        return f"the relative residuals are {self.verdict.primal:.1e} (primal) and {self.verdict.dual:.1e} (dual)"

    def _measured_step(self, is_check: bool, is_last: bool) -> Ending | None:
        stepper, saddle = self.stepper, self.problem.saddle
        seen = stepper.measure()
        self.predicted_at = stepper.k
        # A step that is measured off the schedule leaves no trace, so a callback or a pause changes nothing.
        memory = stepper.memory if is_check else copy.copy(stepper.memory)
        decides = is_check or is_last
        gap = (
            (lambda: saddle.gap(stepper.prediction, seen.pairings))
            if decides and self.limits.tol and saddle.functions is not None
            else None
        )
        self.verdict = self.stopping.judge(stepper.k, stepper.iteration.rows, seen, memory, gap, stepper.inexactness)
        if decides or self.callbacks:
            self.history.append((stepper.k - self.first, self.verdict.primal, self.verdict.dual))
        ending = self._ending(seen, is_check) if decides else None
        iterate = self._iterate() if self.callbacks else None
        if is_check:
            stepper.epoch.error = memory.error
        if seen.is_finite:
            stepper.adapt(is_check)
        answers = [_is_true(callback(iterate)) for callback in self.callbacks] if iterate else []
        if answers and arrays.agreed(any(answers), stepper.like):
            return ending or ("stopped", "the callback asked to stop")
        return ending

    def _iterate(self) -> Iterate:
        stepper = self.stepper
        prediction, stored = ([arrays.duplicate(x) for x in point] for point in (stepper.prediction, stepper.variables))
        return Iterate(self.problem, prediction, stored, stepper.epoch.balance, stepper.k - self.first, self.verdict)

    def _ending(self, seen: Measurement, is_check: bool) -> Ending | None:
        stepper, status, problem = self.stepper, self.verdict.status, self.problem
        precision = (problem.precision or arrays.host_dtype(stepper.like)).name
        if status in ("converged", "stalled") and self._has_underflowed(seen):
            return self._warned(
                "stopped", f"the data are too small for their squares to fit in {precision}; rescale them"
            )
        if status == "converged":
            return status, self._residuals()
        if status == "diverged" or (status == "growing" and not problem.is_proven):
            what = "are no longer finite" if status == "diverged" else "grow without bound"
            advice = (
                f"check the proxes, constants and maps that you gave, and that squares of the data fit in {precision}"
            )
            cause = advice if problem.is_proven else problem.method.certify().failure
            return self._warned("diverged", f"the iterates {what}: {cause or 'the scheme is not proven to converge'}")
        if status == "stalled":
            return self._warned(
                "stopped",
                f"tol={self.limits.tol:g} is beyond the reach of {precision} on this problem; {self._residuals()}",
            )
        steps = probing_steps(stepper.k, seen, stepper.memory) if is_check else 0
        if steps and self.limits.tol and problem.saddle.functions is not None:
            found = diagnosis(stepper.iteration, stepper.variables, steps)
            if found == "infeasible":
                return found, "the dual variables drift along a direction that separates the constraints"
            if found == "unbounded":
                return found, "the objective falls without limit along the direction in which x drifts"
        return None

    def _has_underflowed(self, seen: Measurement) -> bool:
        stepper = self.stepper
        if not stepper.memory.cold or max(seen.sizes) > math.sqrt(np.finfo(arrays.host_dtype(stepper.like)).tiny):
            return False
        spaces = map(arrays.namespace, stepper.prediction)
        return any(arrays.as_float(xp.max(xp.abs(x))) for xp, x in zip(spaces, stepper.prediction, strict=True))

    def _warned(self, status: str, message: str) -> Ending:
        warnings.warn(message, OpsplitWarning, stacklevel=7)
        return status, message
