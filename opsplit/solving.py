"""`solve`: plan, run, judge."""

from __future__ import annotations

import math
import numbers
import os
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import singledispatch
from typing import Protocol, TypeAlias

import numpy as np

from .driver.acceleration import Accelerate
from .driver.result import Iterate, Result
from .driver.state import State
from .driver.stepper import Stepper
from .engines.engine import EngineName
from .operators.core.errors import InputError, OpsplitWarning
from .operators.functions.base import Function
from .operators.resolvents.maps import Map, scheme_of
from .operators.spaces import arrays
from .operators.spaces.arrays import Array
from .operators.spaces.virtual import ArrayLike
from .planner.infeasibility import NoSolutionSearch
from .planner.methods import Method
from .planner.runs import SavedState, Solvable, prepared, side_solve
from .schemes.scheme import Scheme

_MAX_ITER = 100_000

# A set is a bounded indicator, or the radius of a ball.
_Sets: TypeAlias = Function | float | Sequence[Function | float]
Record: TypeAlias = bool | str | Collection[str] | Mapping[str, _Sets | bool] | None


def solve(
    what: Solvable,
    method: Method | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    state: SavedState | None = None,
    accelerate: Accelerate = None,
    engine: EngineName = "auto",
    callback: Callable[[Iterate], object] | None = None,
    progress: bool | None = None,
    record: Record = None,
    reference: ArrayLike | Iterate | None = None,
    atol: float = 0.0,
) -> Result:
    """Minimise a function, find a zero of a monotone operator, or run a method.

    Args:
        what: A function, a monotone operator or a `Block` of them, for which a method is chosen and accelerated;
            or a scheme, a reduction or a resolvent expression, which runs as written.
        method: A name from the catalogue, or a scheme in symbols, in place of the planner's choice.
        x0: The starting x. For a scheme or a reduction it may be the tuple of all its variables.
        tol: The relative width of the bracket on the least value, or else the backward error: 1e-6, or 1e-4 in
            single precision. 0 never stops early, unless there is an `atol`.
        max_iter: The most iterations for this call; 100,000 by default.
        time_limit: The most seconds for this call.
        state: An earlier `result.state`, or its file. The same problem resumes exactly, and one
            with other weights or data starts warm.
        accelerate: `True`, `False`, or names from "relaxation", "rebalancing", "halpern", "anderson"
            and "momentum".
        engine: "numpy"; "numba", which names the compiled engine; or "auto", which compiles once that will pay.
        callback: Called with an `Iterate` after every iteration. Returning `True` stops the run.
        progress: Whether to show a bar. By default a long run does, on a terminal or in a notebook.
        record: Names of gaps and distances to add to the history at every iteration, or `True` for all that apply.
            In a dict, "psi" and "ergodic_psi" take the sets to restrict Ψ to, and other names take `True`.
        reference: The solution, as the scheme's variables, that recorded distances are measured from.
        atol: A width of the bracket that is small enough, for an objective that vanishes.
    """
    started = time.perf_counter()
    _check_options(tol, atol, max_iter, time_limit, callback, progress)
    if state is not None and not isinstance(state, State | str | os.PathLike):
        raise InputError(f"state is result.state or the path of a saved state, not a {type(state).__name__}")
    what = scheme_of(what) if isinstance(what, Map) else what
    what = (what._as_triple or what) if record and isinstance(what, Scheme) else what
    is_free = reference is None and not isinstance(record, Mapping)  # those are given in the user's units
    run = prepared(what, method, x0, state, accelerate, engine, may_change_units=is_free)
    limits = run.limits(tol, _MAX_ITER if max_iter is None else int(max_iter), time_limit, started, atol or 0.0)
    run.stepper.keeps_plan = bool(record)
    with arrays.guarded(run.stepper.like):
        recorder = recorder_for(run.stepper, record, reference) if record else None
        callbacks = [call for call in (recorder, callback) if call is not None]
        result = run.finish(limits, callbacks, NoSolutionSearch(run.problem, side_solve), progress)
    if recorder is not None:
        result.history |= recorder.history()
        result.ergodic = recorder.ergodic
    if result.status == "max_iter" and max_iter is None and limits.may_converge:
        warnings.warn(f"the run has not converged: {result.message}", OpsplitWarning, stacklevel=2)
    return result


class Recording(Protocol):
    """A callback that measures every iterate."""

    @property
    def ergodic(self) -> tuple[Array, ...] | None: ...

    def __call__(self, iterate: Iterate) -> None: ...

    def history(self) -> dict[str, np.ndarray]: ...


@singledispatch
def recorder_for(stepper: Stepper, names: Record, reference: ArrayLike | Iterate | None) -> Recording:
    """What `record=` asks for. A seam: see `studies/recording.py`."""
    raise NotImplementedError


def _check_options(
    tol: object, atol: object, max_iter: float | None, time_limit: object, callback: object, progress: object
) -> None:
    for name, value in (("tol", tol), ("atol", atol), ("max_iter", max_iter), ("time_limit", time_limit)):
        if value is not None and not (isinstance(value, numbers.Real) and float(value) >= 0):
            raise InputError(f"{name} must be a number that is zero or more, not {value!r}")
    if math.inf in (tol, atol) or (max_iter is not None and max_iter % 1 != 0):
        raise InputError("tol and atol must be finite, and max_iter a whole number")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be callable, not {type(callback).__name__}")
    if progress not in (None, True, False):
        raise InputError(f"progress is True, False or None, not {progress!r}")
