"""An objective whose vectors and scalars take other values. Only the terms that read them are built again.

While the maps stay, so do the plan's factorisations; while the values stay near, so do the natural units.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..cleaning.cleaner import CleaningBudget
from ..driver.plan import Plan, Proposal
from ..driver.result import Result
from ..driver.resuming import resume
from ..driver.state import State
from ..operators.core.node import Bindings
from ..operators.linalg.interrupts import urgency
from ..operators.linear.expression import LinearMap
from ..operators.spaces import arrays
from ..operators.spaces.data import Data
from .infeasibility import NoSolutionSearch
from .objective_problem import ObjectiveProblem
from .planning import FlatObjective, starting_point
from .plans.automatic import AutomaticPlan
from .runs import PreparedRun, RunOptions, side_solve, stepper_for
from .stepless import PolishedResult

# The natural units are measured again once the size or the spread of a value has changed by this factor.
_NEAR = 128.0


@dataclass(frozen=True)
class PlannedObjective:
    """An objective at some values, and what its runs have left.

    Attributes:
        measured: The values at which the natural units were measured.
        plan: The last that was built, which may be for earlier values.
        is_alike: Whether that has the Hessians and the traits of the present terms.
        state: That of its last run, which holds its tuning.
    """

    flat: FlatObjective
    problem: ObjectiveProblem
    options: RunOptions
    values: Bindings
    measured: Bindings
    plan: Plan
    state: State
    is_alike: bool = True

    @staticmethod
    def of(run: PreparedRun, result: Result, values: Bindings) -> PlannedObjective | None:
        if run.flat is None or not isinstance(run.problem, ObjectiveProblem):
            return None
        return PlannedObjective(run.flat, run.problem, run.options, values, values, run.stepper.untuned, result.state)

    def after(self, run: PreparedRun, result: Result) -> PlannedObjective:
        return replace(self, plan=run.stepper.untuned, state=result.state, is_alike=True)

    def refilled(self, values: Bindings, last: Result) -> PlannedObjective | None:
        """The objective at other values, or `None` if it must be planned anew. `last` is the answer to start from."""
        changed = {name for name, value in values.items() if not is_same(value, self.values[name])}
        if not all(_is_same_kind(values[name], self.values[name]) for name in changed):
            return None
        if (flat := self.flat.refilled(values, changed)) is None:
            return None
        is_near = all(_is_near(values[name], self.measured[name]) for name in changed)
        if (problem := self.problem.refilled(flat.terms, keeps_units=is_near)) is None:
            return None
        if not is_near and problem.is_poor_start(starting_point(last._answer.x, flat.layout)):
            return None
        is_alike = self.is_alike and problem.is_alike
        measured = self.measured if is_near else values
        return replace(self, flat=flat, problem=problem, values=values, measured=measured, is_alike=is_alike)

    def _plan(self) -> Plan:
        if self.is_alike and isinstance(self.plan, AutomaticPlan):
            return self.plan.refilled(self.problem.terms_in_units)
        return self.flat.plan(self.problem, self.options.method)

    def run(self, last: Result) -> PreparedRun:
        """A run from the last answer, with the tuning of the last run."""
        return self._run(last._answer.point() if isinstance(last, PolishedResult) else None)

    def _run(self, start: Proposal | None) -> PreparedRun:
        stepper = stepper_for(self._plan(), self.problem, self.options)
        with arrays.guarded(stepper.like):
            resume(stepper, self.state)
            if start is not None:
                stepper.move_to(*start)
        return PreparedRun(stepper, self.problem, self.options, self.flat)

    def polished(
        self, last: Result, started: float, time_limit: float | None
    ) -> tuple[Result, PlannedObjective] | None:
        """The result, if Newton's method gets from the last answer to one that the judge passes, without any step."""
        options, problem = self.options, self.problem
        if last.status != "converged" or options.accelerate not in (None, True) or not self.plan.may_polish:
            return None
        own = self if self.is_alike else replace(self, plan=self._plan(), is_alike=True)
        if not isinstance(plan := own.plan, AutomaticPlan):
            return None
        steps, deadline = self.state.iteration, math.inf if time_limit is None else started + time_limit
        with np.errstate(all="ignore"):
            for proposal in plan.proposals_for(problem.terms_in_units, last._answer.point(), steps):
                if urgency()() or time.perf_counter() > deadline:
                    break
                if proposal is None:
                    continue
                answer = problem.proposal(plan, *proposal)
                answer.effort = CleaningBudget(steps, math.inf, bool(plan.tuning_period))
                if answer.verdict.error <= problem.tolerance.relative:
                    answer.accept()
                    if NoSolutionSearch(problem, side_solve)(answer, steps, True) is not None:
                        break  # the infimum is not attained, which a run will say
                    return PolishedResult(answer, partial(own._run, answer.point()), last, started), own
        return None


def is_same(new: Any, old: Any) -> bool:
    return new is old or (
        isinstance(new, LinearMap) and new.number is not None and new.number == getattr(old, "number", None)
    )


def _is_same_kind(new: object, old: object) -> bool:
    """Whether both are numbers, or arrays of one shape, library and precision."""
    if isinstance(new, Data) and isinstance(old, Data):
        kinds = {(data.shape, data.weak, arrays.library(data.array), data.array.dtype) for data in (new, old)}
        return len(kinds) == 1 and new.is_concrete
    return isinstance(new, LinearMap) and isinstance(old, LinearMap) and None not in (new.number, old.number)


def _extents(value: Data | LinearMap) -> tuple[float, ...]:
    """The largest finite modulus, the spread of the finite moduli, and ∞ if there are others."""
    if isinstance(value, LinearMap):
        return (abs(value.number),)
    xp, moduli = arrays.namespace(value.array), abs(value.array)
    if not arrays.size(moduli):
        return ()
    if (largest := arrays.as_float(xp.max(moduli))) < math.inf:
        return largest, largest - arrays.as_float(xp.min(moduli)), 1.0
    is_finite = xp.isfinite(moduli)
    largest = arrays.as_float(xp.max(xp.where(is_finite, moduli, xp.zeros_like(moduli))))
    return largest, largest - min(largest, arrays.as_float(xp.min(moduli))), math.inf


def _is_near(new: Data | LinearMap, old: Data | LinearMap) -> bool:
    return all(a <= _NEAR * b and b <= _NEAR * a for a, b in zip(_extents(new), _extents(old), strict=True))
