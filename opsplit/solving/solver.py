"""A problem with symbols, solved again and again as they are given other values."""

from __future__ import annotations

import copy
import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..driver.progress import deferred_interrupt, progress_bar
from ..driver.result import Result
from ..driver.statuses import INTERRUPTED
from ..operators.core.errors import InputError, ShapeError, warn
from ..operators.core.node import Bindings
from ..operators.functions.base import Function
from ..operators.linalg.interrupts import OutOfTimeError, interruptible
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.resolvents.maps import Map, scheme_of
from ..operators.spaces import arrays
from ..planner.infeasibility import NoSolutionSearch
from ..planner.refilling import PlannedObjective, is_same
from ..planner.runs import PreparedRun, Solvable, as_operator, prepared, side_solve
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
        self._options, is_method = options, isinstance(what, Scheme | Reduction)
        if isinstance(self._what, Reduction):
            roots = [self._what.scheme._source, self._what._relaxation]
        else:
            roots = [self._what._source if isinstance(self._what, Scheme) else self._what]
        self._symbols = Symbols(roots, allows_zero=not is_method, optional=getattr(what, "_open_steps", ()))
        self._values: Bindings = {}
        self._last: _Solved | None = None
        self._start: _Solved | None = None  # the last whose answer is fit to start other values from
        self._ready: PreparedRun | None = None

    def _plan_ahead(self) -> None:
        """What has symbols is planned at its first solve, since the plan depends on the data."""
        if not self.symbols:
            self._ready = self._planned_run({})

    def _once(self, started: float) -> Result:
        """The one run of `solve`, which has no values to give and keeps nothing."""
        return self._from_scratch({}, None, self._options, started)[0]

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
        return vars(self) | kept | {"_ready": None}

    def solve(self, /, **values: Any) -> Result:
        """Solve with these values for the symbols, from the last answer. A value that is left out is kept.

        An error leaves the solver as it was.
        """
        started = time.perf_counter()
        return self._solved(self._symbols.bindings(values), started, self._options, "solve")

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
        results = self._swept([{**fixed, **points[0]}, *points[1:]])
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
                    result = self._solved(point, time.perf_counter(), options, "path")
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

    def _bound(self, values: Bindings) -> Solvable:
        what = self._what
        if not values:
            return what
        if isinstance(what, Reduction):
            return Reduction(what.scheme._substituted(values), what._relaxation.substituted(values))
        if isinstance(what, Scheme):
            return what._substituted(values).choose_metrics() if what._open_steps else what._substituted(values)
        return what.substituted(values)

    def _planned_run(self, values: Bindings, last: Result | None = None, deadline: float = math.inf) -> PreparedRun:
        """A run that takes over nothing but its start."""
        what, options = self._bound(values), self._options
        what = (what._as_triple or what) if options.record and isinstance(what, Scheme) else what
        stated = self._what if values and isinstance(self._what, Function | Monotone) else None
        run = partial(prepared, what, options.of_run, options.x0, stated=stated, deadline=deadline)
        if last is not None:
            with suppress(InputError, ShapeError):  # the new values may have other shapes; any other error comes again
                return run(last.state, last._answer.x)
        return run(options.state)

    def _from_scratch(
        self, values: Bindings, last: Result | None, options: Options, started: float
    ) -> tuple[Result, PlannedObjective | None]:
        limit = math.inf if options.time_limit is None or options.needs_steps else options.time_limit
        try:
            run, self._ready = self._ready or self._planned_run(values, last, started + limit), None
        except OutOfTimeError as error:
            return UnstartedResult(error.args[0], partial(copy.copy(self)._planned_run, values), limit, started), None
        result = _finished(run, options, started)
        return result, PlannedObjective.of(run, result, values)

    def _solved(self, given: Bindings, started: float, options: Options, call: str) -> Result:
        values, last = {**self._values, **given}, self._last
        self._symbols.require(values, call)
        goes_on = (
            last is not None
            and _may_go_on(last.result)
            and all(is_same(value, last.values.get(name)) for name, value in values.items())
        )
        start = last if goes_on else self._start
        planned = start.planned.refilled(values, start.result) if start and start.planned else None
        found: tuple[Result, PlannedObjective | None] | None = None
        if start is not None and planned is not None and not options.needs_steps:
            found = planned.polished(start.result, started, options.time_limit)
        if found is None and start is not None and planned is not None:
            result = _finished(run := planned.run(start.result), options, started)
            found = result, planned.after(run, result)
        found = found or self._from_scratch(values, None if start is None else start.result, options, started)
        self._values, self._last = values, _Solved(values, *found)
        result = self._last.result
        is_close = result.status == "converged" or max(result.primal_residual, result.dual_residual) < _USABLE
        self._start = self._last if is_close and _may_go_on(result) else self._start
        return result


def _may_go_on(result: Result) -> bool:
    return result.status not in ("infeasible", "unbounded", "diverged") and result.evidence is None


def _finished(run: PreparedRun, options: Options, started: float) -> Result:
    max_iter = _MAX_ITER if options.max_iter is None else int(options.max_iter)
    limits = run.limits(options.tol, max_iter, options.time_limit, started, options.atol or 0.0)
    run.stepper.keeps_plan = bool(options.record)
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
