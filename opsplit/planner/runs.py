"""From what the user has to a run that is ready for its first step."""

from __future__ import annotations

import math
import numbers
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..driver.acceleration import Accelerate, chosen
from ..driver.loop import Limits, Loop
from ..driver.plan import Blocks, Plan, Start, as_written
from ..driver.result import Iterate, Result
from ..driver.resuming import real_part, resume, start
from ..driver.state import State
from ..driver.stepper import Stepper
from ..driver.termination import NoSolutionTest
from ..driver.user_problem import Answer, UserProblem
from ..engines.engine import EngineName
from ..judge.verdict import Tolerance
from ..operators.core.errors import InputError, UnsupportedError, warn
from ..operators.core.node import Node, require_data
from ..operators.functions.base import Function, ProxOperator, as_function
from ..operators.linalg.interrupts import abandoned_at, check_clock
from ..operators.linear.renewal import remeasure, renewed
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.resolvents.maps import Map
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import common_prototype
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .methods import Method
from .objective_problem import ObjectiveProblem
from .planning import FlatObjective, planned_block, starting_point

_MOST_STEPS_FOR_DUALS = 2000
_TOLERANCE, _SINGLE_PRECISION_TOLERANCE = 1e-6, 1e-4


Solvable: TypeAlias = Function | ProxOperator | Monotone | Block | Scheme | Reduction | Map


SavedState: TypeAlias = State | str | os.PathLike[str]


class RunOptions(NamedTuple):
    method: Method | None = None
    accelerate: Accelerate = None
    engine: EngineName = "auto"
    may_change_units: bool = True


class PreparedRun(NamedTuple):
    """A run that is ready for its first step."""

    stepper: Stepper
    problem: UserProblem
    options: RunOptions

    @property
    def epsilon(self) -> float:
        """The precision of the user's data."""
        return arrays.epsilon(self.problem.like)

    def limits(
        self, tol: float | None, max_iter: int, time_limit: float | None, started: float, atol: float = 0.0
    ) -> Limits:
        tol = set_tolerance(self.problem, tol, atol)
        return Limits(tol, max_iter, time_limit, started, self.epsilon, float(atol))

    def finish(
        self,
        limits: Limits,
        callbacks: Sequence[Callable[[Iterate], object]] = (),
        no_solution: NoSolutionTest | None = None,
        progress: bool | None = False,
    ) -> Result:
        result = Loop(self.stepper, self.problem, limits, callbacks, no_solution).run(progress)
        with_units(result.state, result._answer)
        return result


def set_tolerance(problem: UserProblem, tol: float | None, atol: float) -> float:
    """Tell the judge, and give `tol` or its default."""
    epsilon = arrays.epsilon(problem.like)
    usual = _TOLERANCE if epsilon < 1e-10 else _SINGLE_PRECISION_TOLERANCE
    tol = usual if tol is None else float(tol)
    problem.tolerance = Tolerance(tol if tol or atol else usual, float(atol), epsilon)
    return tol


def with_units(state: State, answer: Answer) -> State:
    """The state, which holds the user's x too if its run was in other units."""
    if isinstance(answer.problem, ObjectiveProblem) and (change := answer.problem.change) is not None:
        x = answer.x
        whole = np.concatenate([arrays.to_host(part).ravel() for part in x]) if isinstance(x, tuple) else x
        state._with_answer(change.signature, whole)
    return state


class PosedObjective(NamedTuple):
    """An objective in its units, and where its run is to start, before any plan."""

    flat: FlatObjective
    problem: ObjectiveProblem
    options: RunOptions
    given: list[Array]
    state: State | None

    def run(self) -> PreparedRun:
        plan = self.flat.plan(self.problem, self.options.method)
        check_clock()
        with abandoned_at(math.inf):
            stepper = _begun(stepper_for(plan, self.problem, self.options), self.given, self.state)
        return PreparedRun(stepper, self.problem, self.options)


def prepared(what: Solvable, options: RunOptions, x0: Start, state: SavedState | None = None) -> PreparedRun:
    """Plan a run, and start it from x0 or from a state."""
    if not isinstance(what, Scheme | Reduction | Block):
        return posed(what, options, x0, state).run()
    what = _up_to_date(what)
    what = what._with_a_norm() if options.accelerate and isinstance(what, Scheme) else what
    plan = _with_its_own_blocks(what, options.method, x0, state)
    given = plan.given(x0)
    problem = UserProblem(plan, _prototype(plan.triple, given, x0, state))
    stepper = stepper_for(plan, problem, options, is_planned=isinstance(what, Block))
    return PreparedRun(_begun(stepper, given, state), problem, options)


def posed(
    what: Solvable,
    options: RunOptions,
    x0: Start,
    state: SavedState | None = None,
    last_x: Blocks | None = None,
    stated: Function | Monotone | None = None,
) -> PosedObjective:
    """Flatten an objective, and choose its units.

    Args:
        last_x: The x of `state`, if that only answered other data, and so does not hold the run to its units.
        stated: The objective before its symbols had data.
    """
    flat, like, given = flattened(what, x0, state, stated, is_state_weak=last_x is not None)
    state = None if state is None else _opened(state, like)
    problem = flat.problem(options.method, like, _duals_of)
    # A state in the user's own units goes on in them.
    if options.may_change_units and (state is None or state._units != 0 or last_x is not None):
        problem.choose_units(has_method=options.method is not None)
    return PosedObjective(flat, problem, options, *_start_of(flat, problem, options, given, state, last_x))


def flattened(
    what: Solvable,
    x0: Start,
    state: SavedState | None = None,
    stated: Function | Monotone | None = None,
    *,
    is_state_weak: bool = False,
) -> tuple[FlatObjective, Array, list[Array]]:
    """The terms, an array in their library and precision, and x0 if there is one."""
    operator = renewed(as_operator(what))
    flat = FlatObjective(operator, _shape_hint(x0, state) if operator.shape is None else x0, stated)
    given = [] if x0 is None or flat.start is None else [flat.start]
    return flat, _prototype(operator, given, x0, None if is_state_weak else state), given


def _begun(stepper: Stepper, given: list[Array], state: SavedState | None) -> Stepper:
    with arrays.guarded(stepper.like):
        if state is None:
            start(stepper, given)
        else:
            resume(stepper, _opened(state, stepper.like))
    return stepper


def _start_of(
    flat: FlatObjective,
    problem: ObjectiveProblem,
    options: RunOptions,
    given: list[Array],
    state: State | None,
    last_x: Blocks | None,
) -> tuple[list[Array], State | None]:
    """x in the plan's units, or else the state, if either is worth starting from."""
    x = None if last_x is None else arrays.reshape(starting_point(last_x, flat.layout), flat.shape, "the last x")
    if x is not None and problem.is_poor_start(x := real_part(x) if flat.is_real else x, is_inherited=True):
        given, state = [], None
    if state is not None and state._units != (problem.change.signature if problem.change else 0):
        x = (real_part(state._answer) if flat.is_real else state._answer) if x is None else x
        given, state = [arrays.reshape(x, flat.shape, "the x of the state")], None
    is_free = options.method is None and options.accelerate is None
    if given and state is None and is_free and problem.is_poor_start(given[0]):
        given = []
    return [problem.change.from_user(given[0])] if given and problem.change is not None else given, state


def stepper_for(plan: Plan, problem: UserProblem, options: RunOptions, *, is_planned: bool = True) -> Stepper:
    """One that has no state yet."""
    like = problem.like
    if arrays.is_host(like) and (plan.tuning_period or problem.needs_double_precision):
        plan.precision, like = like.dtype, np.zeros(())
    with arrays.guarded(like):
        size = sum(math.prod(shape or ()) for shape in plan.method.shapes)
        return Stepper(plan, chosen(plan, _allowed(plan, options.accelerate, is_planned), size), options.engine, like)


def _up_to_date(what: Scheme | Reduction | Block) -> Scheme | Reduction | Block:
    """The same method, built anew if the user has changed an operator in it since it was measured."""
    if isinstance(what, Block):
        return renewed(what)
    return what.bind() if remeasure((what.scheme if isinstance(what, Reduction) else what)._source) else what


def _allowed(plan: Plan, accelerate: Accelerate, is_planned: bool) -> Accelerate:
    """What to accelerate by, with a warning for a method that is not certified."""
    if violation := plan.violation:
        warn(f"the scheme's certificate is violated, so it may diverge: {violation}")
    is_allowed = plan.has_norm and plan.is_proven
    if not accelerate or is_allowed:
        return is_planned and is_allowed if accelerate is None else accelerate
    lack = "is not certified"
    if plan.scheme._varies:
        lack = "varies its own steps, and acceleration needs the norm of a fixed step"
    elif plan.is_proven or plan.method.certify().proven:
        lack = "has no known norm in its own variables, although it is proven, and acceleration needs that of a triple"
    if accelerate is True:
        warn(f"the method {lack}, so it runs without acceleration")
        return False
    if lack != "is not certified":
        raise UnsupportedError(f"the method {lack}; leave out accelerate=")
    return accelerate


def side_solve(what: Function | Monotone, origin: Array | State, tol: float, steps: int, atol: float = 0.0) -> Result:
    """A run in the service of another. What it gives is checked by the judge, so its own troubles are not reported."""
    x0, state = (None, origin) if isinstance(origin, State) else (origin, None)
    run = prepared(what, RunOptions(), x0, state)
    tol = max(tol, 100 * run.epsilon)
    return run.finish(replace(run.limits(tol, steps, None, time.perf_counter(), atol), is_quiet=True))


def _duals_of(what: Monotone, x0: Array, tol: float) -> Sequence[Array]:
    return side_solve(what, x0, tol, _MOST_STEPS_FOR_DUALS)._answer.duals


def as_operator(what: object) -> Function | Monotone:
    if isinstance(what, Function | Monotone):
        return what
    if not hasattr(what, "prox"):
        raise InputError(
            f"solve takes a function, a monotone operator, a scheme or a reduction, not {type(what).__name__}"
            + "; put each constraint in brackets, as in f + (x.sum() == 1)" * isinstance(what, bool)
            + "; compose a function with it, as in SquaredL2() @ (A @ x - b)" * hasattr(what, "oshape")
        )
    return as_function(what)


def _with_its_own_blocks(
    what: Scheme | Reduction | Block, method: Method | None, x0: Start, state: SavedState | None
) -> Plan:
    if isinstance(what, Block):
        if method is not None:
            raise InputError("method= is for a sum of terms; to choose the metric of a Block, write a Scheme")
        return planned_block(what, _shape_hint(x0, state) if None in what.shapes()[1] else x0)
    if method is not None:
        raise InputError("method= chooses a scheme for an objective, and this is a scheme already; give x0 by keyword")
    triple = Plan(what).triple
    require_data(triple)
    return as_written(what, _shape_hint(x0, state) if None in triple.shapes else x0)


def _shape_hint(x0: Start, state: SavedState | None) -> Start:
    """A stand-in for x0 with the shape that a state holds, for a problem whose data give none."""
    return np.zeros(_opened(state)._header["shape"]) if x0 is None and state is not None else x0


def _opened(state: SavedState, like: Array | None = None) -> State:
    return state if isinstance(state, State) else State.load(state, like)


def _prototype(source: Node, given: list[Array], x0: Start, state: SavedState | None) -> Array:
    """A real array in the library and the precision of the problem."""
    # Lists and numbers have no precision of their own.
    is_plain = all(isinstance(x, numbers.Number | list | tuple) for x in (x0 if isinstance(x0, tuple | list) else [x0]))
    like = common_prototype([source], [] if is_plain else given)
    if like is None:
        like = np.zeros(()) if state is None else _opened(state)._values["state 0"]
    if arrays.is_host(like):
        return np.zeros((), arrays.dtype_like(like.dtype, False))
    return arrays.namespace(like).real(like) if arrays.is_complex(like) else like
