"""A problem with symbols, solved again and again as they are given other values."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..driver.plan import Blocks
from ..driver.progress import deferred_interrupt, progress_bar
from ..driver.result import Result
from ..driver.statuses import INTERRUPTED
from ..operators.core.errors import InputError, ShapeError, warn
from ..operators.core.node import Bindings, Node, walk
from ..operators.functions.base import Function
from ..operators.linalg.interrupts import OutOfTimeError, abandoned_at, interruptible
from ..operators.linear.renewal import Borrowed, remeasure
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.resolvents.maps import Map, scheme_of
from ..operators.spaces import arrays
from ..operators.spaces.data import common_prototype
from ..planner.infeasibility import NoSolutionSearch
from ..planner.refilling import PlannedObjective, are_near, is_same
from ..planner.runs import (
    PreparedRun,
    SavedState,
    Solvable,
    as_operator,
    flattened,
    posed,
    prepared,
    set_tolerance,
    side_solve,
)
from ..planner.stepless import UnstartedResult
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .options import Options, recorder_for
from .path import SolutionPath
from .values import Symbols

_MAX_ITER = 100_000
# An answer that has not converged starts the solve for other values only if its residuals are below this.
_USABLE = 1e-2


class _Solved(NamedTuple):
    values: Bindings
    result: Result
    planned: PlannedObjective | None = None


class PreparedSolver:
    """What `prepare` gives. It keeps its last values and its last answer, so each thread needs one of its own."""

    def __init__(self, what: Solvable, options: Options) -> None:
        what = scheme_of(what) if isinstance(what, Map) else what
        self._what = what if isinstance(what, Scheme | Reduction | Block) else as_operator(what)
        self._options, optional = options, getattr(what, "_open_steps", ())
        self._symbols = Symbols(self._roots, allows_zero=not isinstance(what, Scheme | Reduction), optional=optional)
        self._borrows = bool(self.symbols) and any(isinstance(node, Borrowed) for node in walk(*self._roots))
        self._values: Bindings = {}
        self._last: _Solved | None = None
        self._start: _Solved | None = None  # the last whose answer is fit to start other values from

    @property
    def _roots(self) -> list[Node]:
        if isinstance(self._what, Reduction):
            return [self._what.scheme._source, self._what._relaxation]
        return [self._what._source if isinstance(self._what, Scheme) else self._what]

    @property
    def symbols(self) -> tuple[str, ...]:
        """The names that `solve` and `path` take."""
        return tuple(self._symbols.known)

    def __repr__(self) -> str:
        return f"PreparedSolver({', '.join(self.symbols)})"

    def __getstate__(self) -> dict[str, object]:
        """Factorisations and kernels are made again where it is opened."""
        kept = {
            name: solved and solved._replace(planned=None)
            for name in ("_last", "_start")
            if (solved := vars(self)[name])
        }
        return vars(self) | kept

    def solve(self, /, **values: Any) -> Result:
        """Solve with these values for the symbols, from the last answer. A value that is left out is kept.

        An error leaves the solver as it was.
        """
        started = time.perf_counter()
        return self._solved(self._symbols.bindings(values), started, self._options)

    def path(self, /, **values: Any) -> SolutionPath:
        """Solve for each value of the scalars that are given as sequences, in their order. Several move together.

        A long path shows its progress, and Ctrl-C ends it with the results that are done.
        """
        swept = self._symbols.swept(values)
        fixed = self._symbols.bindings({key: value for key, value in values.items() if key not in swept})
        points = [
            self._symbols.bindings(dict(zip(swept, row, strict=True))) for row in zip(*swept.values(), strict=True)
        ]
        self._symbols.require({**self._values, **fixed, **points[0]}, "path")
        before = dict(vars(self))
        try:
            results = self._swept([{**fixed, **points[0]}, *points[1:]])
        except Exception:
            vars(self).update(before)
            raise
        if len(results) < len(points):
            warn(f"the path was interrupted, and holds the first {len(results)} of its {len(points)} results")
        reached = {key: np.array([float(v) for v in row[: len(results)]]) for key, row in swept.items()}  # type: ignore[arg-type]
        return SolutionPath(results, reached, len(results) == len(points))

    def _swept(self, points: list[Bindings]) -> list[Result]:
        results: list[Result] = []
        options = replace(self._options, progress=False)
        with (
            progress_bar(self._options.progress, len(points), "solve") as bar,
            deferred_interrupt() as interrupts,
            interruptible(lambda: bool(interrupts)),
        ):
            try:
                for point in points:
                    result = self._solved(point, time.perf_counter(), options, is_path=True)
                    if result.status == "stopped" and result.message.endswith(INTERRUPTED.message):
                        break
                    results.append(result)
                    if bar is not None:
                        bar.update()
                    if arrays.agreed(bool(interrupts), result._answer.problem.like):
                        break
            except KeyboardInterrupt:
                pass
        return results

    def _bound(self, values: Bindings) -> Function | Monotone | Block | Scheme | Reduction:
        what = self._what
        if isinstance(what, Reduction):
            return Reduction(what.scheme._substituted(values), what._relaxation.substituted(values))
        return what._substituted(values) if isinstance(what, Scheme) else what.substituted(values)

    def _solved(self, given: Bindings, started: float, options: Options, *, is_path: bool = False) -> Result:
        values, last = {**self._values, **given}, self._last
        self._symbols.require(values, "path" if is_path else "solve")
        if self._borrows and remeasure(*self._roots):
            self._what, last = self._bound({}), None
            self._start = self._start and self._start._replace(planned=None)
        is_repeated = last is not None and all(is_same(value, last.values.get(name)) for name, value in values.items())
        start = last if last is not None and is_repeated and _may_go_on(last.result) else self._start
        # An answer for data of another size is a worse start than none.
        start = start if start is not None and are_near(values, start.values) else None
        result, planned = (start and _refilled(start, values, options, started)) or self._from_scratch(
            values, None if start is None else start.result, options, started, is_path
        )
        self._values, self._last = values, _Solved(values, result, planned)
        is_close = result.status == "converged" or max(result.primal_residual, result.dual_residual) < _USABLE
        self._start = self._last if is_close and _may_go_on(result) else self._start
        return result

    def _from_scratch(
        self, values: Bindings, last: Result | None, options: Options, started: float, is_path: bool = False
    ) -> tuple[Result, PlannedObjective | None]:
        """A solve that takes over nothing but its start."""
        what = self._bound(values) if values else self._what
        if isinstance(what, Scheme) and what._open_steps:
            is_ready = values or (what._is_designed and what._open_steps.issuperset(what.symbols))
            what = what.choose_metrics() if is_ready else what
        what = (what._as_triple or what) if options.record and isinstance(what, Scheme) else what
        set_up, found = partial(self._set_up, what, values, options, started, is_path), None
        if last is not None:
            with suppress(InputError, ShapeError):  # the new values may have other shapes; any other error comes again
                found = set_up(last.state, last._answer.x)
        run, planned = found or set_up(options.state if self._last is None else None, None)
        if isinstance(run, Result):
            return run, planned
        result = finished(run, options, started)
        return result, planned and planned.after(run, result)

    def _set_up(
        self,
        what: Solvable,
        values: Bindings,
        options: Options,
        started: float,
        is_path: bool,
        state: SavedState | None,
        last_x: Blocks | None,
    ) -> tuple[PreparedRun | Result, PlannedObjective | None]:
        """A run; or the result already, if working sets have found it or the time has run out."""
        if isinstance(what, Scheme | Reduction | Block):
            return prepared(what, options.of_run, options.x0, state), None
        stated = self._what if values and isinstance(self._what, Function | Monotone) else None
        # A run that goes on from a state must take a step, however short its time is.
        is_free, deadline = state is None and not options.needs_steps, options.deadline(started)
        try:
            with abandoned_at(deadline if deadline < math.inf and is_free and _is_large_and_local(what) else math.inf):
                objective = posed(what, options.of_run, options.x0, state, last_x, stated)
                planned = PlannedObjective(objective.flat, objective.problem, options.of_run, values, values)
                set_tolerance(objective.problem, options.tol, options.atol or 0.0)
                may_skip_run = is_free and not objective.given and options.max_iter is None
                found = may_skip_run and planned.on_working_sets(0 if is_path else arrays.LARGE, started, deadline)
                return found or (objective.run(), planned)
        except OutOfTimeError:
            (flat, like, _), begin = flattened(what, options.x0), partial(prepared, what, options.of_run, options.x0)
            return UnstartedResult(flat.start_as_given(like), begin, options.time_limit or 0.0, started), None


def _is_large_and_local(what: Solvable) -> bool:
    operator = as_operator(what)
    if math.prod(operator.shape or ()) <= arrays.LARGE:
        return False
    return (like := common_prototype([operator], [])) is None or arrays.is_host(like)


def _refilled(
    start: _Solved, values: Bindings, options: Options, started: float
) -> tuple[Result, PlannedObjective] | None:
    """A solve that keeps all that the new values leave of the last, unless they leave too little."""
    if start.planned is None or (planned := start.planned.refilled(values, start.result)) is None:
        return None
    if not options.needs_steps and (found := planned.polished(start.result, started, options.deadline(started))):
        return found
    result = finished(run := planned.run(start.result), options, started)
    return result, planned.after(run, result)


def _may_go_on(result: Result) -> bool:
    return result.status not in ("infeasible", "unbounded", "diverged") and result.evidence is None


def finished(run: PreparedRun, options: Options, started: float, *, keeps_plan: bool = False) -> Result:
    max_iter = _MAX_ITER if options.max_iter is None else int(options.max_iter)
    limits = run.limits(options.tol, max_iter, options.time_limit, started, options.atol or 0.0)
    run.stepper.keeps_plan = keeps_plan or bool(options.record)
    with arrays.guarded(run.stepper.like):
        recorder = recorder_for(run.stepper, options.record, options.reference) if options.record else None
        callbacks = [call for call in (recorder, options.callback) if call is not None]
        result = run.finish(limits, callbacks, NoSolutionSearch(run.problem, side_solve), options.progress)
    if recorder is not None:
        result.history |= recorder.history()
        result.ergodic = recorder.ergodic
    if result.status == "max_iter" and options.max_iter is None and limits.may_converge:
        warn(f"the run has not converged: {result.message}")
    return result
