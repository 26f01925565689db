"""One method's run on one problem, as curves."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..driver.result import Iterate, Result
from ..operators.core.errors import InputError, OpsplitWarning
from ..operators.functions.base import Function
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.values import objective_at
from ..planner.planning import starting_point
from ..planner.runs import Solvable, flattened, prepared
from ..planner.terms.flat_sum import inclusion_of
from ..schemes.scheme import Scheme
from ..solving.options import Options
from ..solving.solver import finished
from .costs import applications

# What is measured from x alone, so that any method has it.
OF_X = ("squared_error", "squared_step")
# Unless something is recorded, a curve has every iterate up to here, and then as many for each doubling.
_DENSE = 500
_MAX_ITER = 100_000


@dataclass(frozen=True)
class Run:
    """One method's run. The arrays have an entry for each iteration, or for some if it is long and records nothing.

    Attributes:
        result: That of `solve`; `None` for a method that was given as its iterates.
        x: The last iterate.
        time: The seconds so far, with the set-up but without any measuring. NaN where they are not known.
        applications: How often the problem's maps or their adjoints had been applied. NaN likewise.
        history: By name: "residual", "objective" and whatever was recorded.
    """

    result: Result | None
    status: str
    x: Any
    iteration: np.ndarray
    time: np.ndarray
    applications: np.ndarray
    history: dict[str, np.ndarray]

    @property
    def residual(self) -> np.ndarray:
        """The larger of the relative primal and dual residuals."""
        return self.history.get("residual", np.full(len(self.iteration), math.nan))

    @property
    def objective(self) -> np.ndarray:
        """The objective, with constraints counted as met."""
        return self.history.get("objective", np.full(len(self.iteration), math.nan))


def flat(x: Any) -> np.ndarray:
    """A copy of one array, or of one for each unknown end to end."""
    parts = x if isinstance(x, tuple) else (x,)
    return np.concatenate([np.ravel(arrays.to_host(arrays.as_array(part, "an iterate"))) for part in parts])


def squared_distance(x: np.ndarray, other: np.ndarray | float) -> float:
    if np.ndim(other) and np.shape(other) != x.shape:
        raise InputError(f"an iterate has {x.size} entries, but x0 or the reference has {np.size(other)}")
    return float(np.sum(np.abs(x - other) ** 2))


class Curves:
    """Collects the objective, and those of `OF_X` that are `wanted`. `solution` gives x⋆, if one of them needs it."""

    def __init__(self, wanted: Iterable[str], is_dense: bool, x0: Any, solution: Callable[[], np.ndarray]) -> None:
        self._wanted, self._is_dense = [name for name in OF_X if name in wanted], is_dense
        self._solution = solution() if "squared_error" in self._wanted else 0.0
        self._before: np.ndarray | float = 0.0 if x0 is None or not self._wanted else flat(x0)
        self.iterations: list[int] = []
        self._columns: dict[str, list[float]] = {name: [] for name in ("objective", *self._wanted)}

    def is_due(self, k: int) -> bool:
        return self._is_dense or k % (1 << (k // _DENSE).bit_length()) == 0

    def add(self, k: int, objective: float | None, x: Callable[[], Any]) -> None:
        self.iterations.append(k)
        self._columns["objective"].append(math.nan if objective is None else objective)
        if self._wanted:
            point = flat(x())
            for name in self._wanted:
                other = self._solution if name == "squared_error" else self._before
                self._columns[name].append(squared_distance(point, other))
            self._before = point

    @property
    def columns(self) -> dict[str, np.ndarray]:
        found = {name: np.array(column, float) for name, column in self._columns.items()}
        return {name: column for name, column in found.items() if not (column.size and np.isnan(column).all())}


def run_of(what: Solvable, options: Options, curves: Curves) -> Run:
    """The method runs three times: against the clock, to count its applications, and to be watched."""

    if options.record and isinstance(what, Scheme):
        what = what._as_triple or what

    def run(options: Options, keeps_plan: bool) -> Result:
        started = time.perf_counter()
        return finished(prepared(what, options.of_run, options.x0), options, started, keeps_plan=keeps_plan)

    def watch(iterate: Iterate) -> None:
        if curves.is_due(iterate.iterations) or iterate.iterations == result.iterations:
            curves.add(iterate.iterations, iterate.objective, lambda: iterate.x)

    result = run(replace(options, record=None), bool(options.record))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OpsplitWarning)  # the first run has given them
        counts = applications(result, prepared(what, options.of_run._replace(engine="numpy"), options.x0), options.tol)
    with warnings.catch_warnings():
        # Only what the recorder has to say is new.
        warnings.filterwarnings("ignore", "(?!.*reference)" if options.record else "", OpsplitWarning)
        watched = run(replace(options, max_iter=result.iterations, time_limit=None, callback=watch), False)
    k, checks = np.array(curves.iterations, int), result.history["iteration"]
    history = {name: column[k - 1] for name, column in watched.history.items()} | curves.columns
    history["residual"] = np.maximum(history["primal_residual"], history["dual_residual"])
    seconds = np.interp(k, [0, *checks], [*result._seconds[:-1], result.time])
    counts = np.interp(k, [0, *checks], [0, *counts]).round().astype(int)
    result.history, result.ergodic = {name: history[name] for name in watched.history}, watched.ergodic
    return Run(result, result.status, result.x, k, seconds, counts, history)


class Evaluator:
    """An objective at the iterates of another library, with constraints counted as met, as they are for ours."""

    def __init__(self, objective: Function) -> None:
        self._objective, self._first = objective, None

    @cached_property
    def _terms(self) -> Any:
        return flattened(self._objective, self._first if self._objective.shape is None else None)[0]

    def __call__(self, x: Any) -> float | None:
        self._first = x
        terms = self._terms
        point = arrays.reshape(starting_point(x, terms.layout), terms.shape, "an iterate")
        with np.errstate(all="ignore"):
            return objective_at(inclusion_of(terms._uncentred or terms.terms, None), [point])


def run_of_iterates(source: Any, objective: Function, options: Options, curves: Curves) -> Run:
    """Only the time that is spent inside the generator counts."""
    is_timed, clock = callable(source) or isinstance(source, Iterator), time.perf_counter()
    iterates = source() if callable(source) else source
    if not isinstance(iterates, Iterable) or isinstance(iterates, Mapping | str):
        raise InputError(f"a method of another library yields its iterates, but it gave {type(iterates).__name__}")
    limit = _MAX_ITER if options.max_iter is None else int(options.max_iter)
    value_at, seconds, spent, status, k, x = Evaluator(objective), [], 0.0, "ended", 0, None

    def add() -> None:
        curves.add(k, math.nan if status == "diverged" else value_at(x), lambda: x)
        seconds.append(spent if is_timed else math.nan)

    for k, iterate in enumerate(itertools.islice(iterates, limit), 1):
        spent += time.perf_counter() - clock
        # The generator may write into what it has yielded.
        x = tuple(map(_copied, iterate)) if isinstance(iterate, tuple) else _copied(iterate)
        if not np.isfinite(flat(x)).all():
            status = "diverged"
        elif options.time_limit is not None and is_timed and spent > options.time_limit:
            status = "time_limit"
        if curves.is_due(k):
            add()
        if status != "ended":
            break
        clock = time.perf_counter()
    if not k and limit:
        raise InputError("it yields no iterate; a generator serves once, so give the function that makes it")
    if k and curves.iterations[-1] != k:
        add()
    status = "max_iter" if status == "ended" and k == limit else status
    at = np.array(curves.iterations, int)
    return Run(None, status, x, at, np.array(seconds), np.full(at.size, math.nan), curves.columns)


def _copied(x: Any) -> Array:
    return arrays.duplicate(arrays.as_array(x, "an iterate"))
