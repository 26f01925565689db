"""An objective whose vectors and scalars take other values. Only the terms that read them are built again.

While the maps stay, so do the plan's factorisations; while the values stay near, so do the natural units.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..cleaning.cleaner import CleaningBudget
from ..driver.plan import Plan, Proposal
from ..driver.result import Result
from ..driver.resuming import resume, start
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
from .polishing.polishable import Polishable, sparse_fit
from .runs import PreparedRun, RunOptions, side_solve, stepper_for
from .stepless import PolishedResult

# The natural units are measured again once the size or the spread of a value has changed by this factor.
_NEAR = 128.0


@dataclass(frozen=True)
class PlannedObjective:
    """An objective at some values, and what its solves have left.

    Attributes:
        measured: The values at which the natural units were measured.
        plan: The last that was built, which may be for earlier values, if that has the present Hessians.
        state: That of its last run, which holds its tuning.
        polishable: Its terms for Newton's method, likewise.
    """

    flat: FlatObjective
    problem: ObjectiveProblem
    options: RunOptions
    values: Bindings
    measured: Bindings
    plan: Plan | None = None
    state: State | None = None
    polishable: Polishable | None = None

    def after(self, run: PreparedRun, result: Result) -> PlannedObjective:
        plan = run.stepper.untuned
        polishable = plan.polishable(run.stepper.k) if isinstance(plan, AutomaticPlan) else None
        return replace(self, plan=plan, state=result.state, polishable=polishable)

    def refilled(self, values: Bindings, last: Result) -> PlannedObjective | None:
        """The objective at other values, or `None` if it must be planned anew. `last` is the answer to start from."""
        changed = {name for name, value in values.items() if not is_same(value, self.values[name])}
        if not all(_is_same_kind(values[name], self.values[name]) for name in changed):
            return None
        if (flat := self.flat.refilled(values, changed)) is None:
            return None
        keeps_units = are_near(values, self.measured)
        if (problem := self.problem.refilled(flat.terms, keeps_units)) is None:
            return None
        if not keeps_units and problem.is_poor_start(starting_point(last._answer.x, flat.layout), is_inherited=True):
            return None
        twin = replace(
            self, flat=flat, problem=problem, values=values, measured=self.measured if keeps_units else values
        )
        if problem.is_alike or (self.plan is None and self.polishable is None):
            return twin
        if self.plan is None:
            return replace(twin, polishable=sparse_fit(problem.terms_in_units, 0))
        plan = flat.plan(problem, self.options.method)
        steps = 0 if self.state is None else self.state.iteration
        return replace(twin, plan=plan, polishable=plan.polishable(steps) if isinstance(plan, AutomaticPlan) else None)

    def run(self, last: Result) -> PreparedRun:
        """A run from the last answer, with the tuning of the last run."""
        return self._run(last._answer.point() if isinstance(last, PolishedResult) else None)

    def _run(self, point: Proposal | None) -> PreparedRun:
        problem, plan = self.problem, self.plan
        plan = plan.refilled(problem.terms_in_units) if isinstance(plan, AutomaticPlan) else None
        stepper = stepper_for(plan or self.flat.plan(problem, self.options.method), problem, self.options)
        with arrays.guarded(stepper.like):
            if self.state is None:
                start(stepper, [])
            else:
                resume(stepper, self.state)
            if point is not None:
                stepper.move_to(*point)
        return PreparedRun(stepper, problem, self.options)

    @property
    def _is_automatic(self) -> bool:
        return self.options.method is None and self.options.accelerate in (None, True)

    def polished(self, last: Result, started: float, deadline: float) -> tuple[Result, PlannedObjective] | None:
        """The result, if Newton's method gets from the last answer to one that the judge passes, without any step."""
        if self.polishable is None or last.status != "converged" or not self._is_automatic:
            return None
        x, duals = last._answer.point()
        own = replace(self, polishable=(terms := self.polishable.refilled(self.problem.terms_in_units)))
        return (
            None
            if arrays.is_complex(x)
            else own._first_to_pass(terms.proposals(x, duals, is_warm=True), started, deadline)
        )

    def on_working_sets(
        self, least_entries: int, started: float, deadline: float
    ) -> tuple[Result, PlannedObjective] | None:
        """The same from no answer at all, for a sparse fit whose matrices have more than so many entries."""
        problem, like = self.problem, self.problem.like
        if not (self._is_automatic and arrays.is_host(like) and self.flat.is_real) or problem.doubts:
            return None
        if (terms := sparse_fit(problem.terms_in_units, least_entries)) is None:
            return None
        return replace(self, polishable=terms)._first_to_pass(terms.from_zero(np.zeros(())), started, deadline)

    def _first_to_pass(
        self, proposals: Iterator[Proposal | None], started: float, deadline: float
    ) -> tuple[Result, PlannedObjective] | None:
        problem, steps = self.problem, 0 if self.state is None else self.state.iteration
        if not problem.is_reachable:
            return None
        with np.errstate(all="ignore"):
            for proposal in proposals:
                if urgency()() or time.perf_counter() > deadline:
                    break
                if proposal is None:
                    continue
                answer = problem.proposal(self.plan, *proposal)
                answer.effort = CleaningBudget(steps, math.inf, bool(self.plan and self.plan.tuning_period))
                if answer.verdict.error <= problem.tolerance.relative:
                    answer.accept()
                    if NoSolutionSearch(problem, side_solve)(answer, steps, True) is not None:
                        break  # the infimum is not attained, which a run will say
                    return PolishedResult(answer, partial(self._run, answer.point()), started), self
        return None


def are_near(values: Bindings, others: Bindings) -> bool:
    """Whether the numbers and the arrays among them have about the sizes of the others."""
    pairs = ((new, old) for name, new in values.items() if (old := others.get(name)) is not new)
    return all(_is_near(new, old) for new, old in pairs if _is_same_kind(new, old))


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


def _is_near(new: Any, old: Any) -> bool:
    return all(a <= _NEAR * b and b <= _NEAR * a for a, b in zip(_extents(new), _extents(old), strict=True))
