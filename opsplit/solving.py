"""`solve`: from what the user has to a run."""

from __future__ import annotations

import math
import numbers
import os
import time
import warnings
from collections.abc import Callable
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from .driver.acceleration import chosen
from .driver.loop import Limits, Loop
from .driver.problem import Problem, as_written
from .driver.result import Iterate, Result
from .driver.resuming import resume, start
from .driver.state import State
from .driver.stepper import Stepper
from .operators.core.errors import InputError, OpsplitWarning
from .operators.core.node import Node, require_data
from .operators.spaces import arrays
from .operators.spaces.arrays import Array
from .operators.spaces.data import common_prototype
from .planner.planning import planned
from .schemes.reduction import Reduction
from .schemes.scheme import Scheme

_MAX_ITER = 100_000
_TOLERANCE, _SINGLE_PRECISION_TOLERANCE = 1e-6, 1e-4


def solve(
    what: Any,
    method: Any = None,
    x0: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    state: State | str | os.PathLike[str] | None = None,
    accelerate: Any = None,
    engine: str = "auto",
    callback: Callable[[Iterate], Any] | None = None,
    progress: bool | None = None,
    record: Any = None,
    reference: Any = None,
) -> Result:
    """Minimise a function, find a zero of a monotone operator, or run a scheme or a reduction.

    Args:
        what: A function, a monotone operator or a `Block` of them, which is planned and accelerated; or
            a scheme or a reduction, which runs as written.
        method: A name from the catalogue, or a symbolic scheme, in place of the planner's choice.
        x0: The starting x. For a scheme or a reduction it may be the tuple of all its variables.
        tol: The bound on the relative residuals and gap: 1e-6, or 1e-4 in single precision. 0 never stops early.
        max_iter: The most iterations for this call; 100,000 by default.
        time_limit: The most seconds for this call.
        state: An earlier `result.state`, or its file. The same problem resumes exactly, and one
            with other weights or data starts warm.
        accelerate: `True`, `False`, or names from "relaxation", "rebalancing", "halpern", "anderson"
            and "momentum".
        engine: "numpy", "numba", or "auto", which compiles once that will pay.
        callback: Called with an `Iterate` after every iteration. Returning `True` stops the run.
        progress: Whether to show a bar. By default a long run does, on a terminal or in a notebook.
        record: Names of gaps and distances to add to the history at every iteration, or `True` for all that apply.
        reference: The solution, as the scheme's variables, that recorded distances are measured from.
    """
    started = time.perf_counter()
    _check_options(tol, max_iter, time_limit, callback, progress)
    if state is not None and not isinstance(state, State | str | os.PathLike):
        raise InputError(f"state is result.state or the path of a saved state, not a {type(state).__name__}")
    is_planned = not isinstance(what, Scheme | Reduction)
    problem = _planned(what, method, x0, state) if is_planned else _written(what, method, x0, state)
    given = problem.given(x0)
    like = _prototype(what if isinstance(what, Node) and is_planned else problem.triple, given, x0, state)
    epsilon = arrays.epsilon(like)
    if problem.tuning_period and arrays.is_host(like):
        # Tuned steps span many digits, and the factorisations are in double precision anyway.
        problem.precision, like = like.dtype, np.zeros(())
    with arrays.guarded(like):
        if violation := problem.violation:
            message = f"the scheme's certificate is violated, so it may diverge: {violation}"
            warnings.warn(message, OpsplitWarning, stacklevel=2)
        if accelerate is None or (accelerate is True and not problem.is_proven):
            if accelerate:
                warnings.warn(
                    "the method is not certified, so it runs without acceleration", OpsplitWarning, stacklevel=2
                )
            accelerate = is_planned and problem.is_proven
        size = sum(math.prod(shape or ()) for shape in problem.method.shapes)
        stepper = Stepper(problem, chosen(problem, accelerate, size), engine, like)
        if state is None:
            start(stepper, given)
        else:
            resume(stepper, _opened(state, like))
        if is_default := tol is None:
            tol = _TOLERANCE if epsilon < 1e-10 else _SINGLE_PRECISION_TOLERANCE
        limits = Limits(
            float(tol), _MAX_ITER if max_iter is None else int(max_iter), time_limit, started, epsilon, is_default
        )
        recorder = recorder_for(stepper, record, reference) if record else None
        result = Loop(stepper, limits, [call for call in (recorder, callback) if call is not None]).run(progress)
    if recorder is not None:
        result.history |= recorder.history()
        result.ergodic = recorder.ergodic
    if result.status == "max_iter" and max_iter is None and tol:
        warnings.warn(f"the run has not converged: {result.message}", OpsplitWarning, stacklevel=2)
    return result


class Recording(Protocol):
    """A callback that measures every iterate."""

    @property
    def ergodic(self) -> tuple[Array, ...] | None: ...

    def __call__(self, iterate: Iterate) -> None: ...

    def history(self) -> dict[str, np.ndarray]: ...


@singledispatch
def recorder_for(stepper: Stepper, names: Any, reference: Any) -> Recording:
    """What `record=` asks for. A seam: see `studies/recording.py`."""
    raise NotImplementedError


def _check_options(tol: Any, max_iter: Any, time_limit: Any, callback: Any, progress: Any) -> None:
    for name, value in (("tol", tol), ("max_iter", max_iter), ("time_limit", time_limit)):
        if value is not None and not (isinstance(value, numbers.Real) and float(value) >= 0):
            raise InputError(f"{name} must be a number that is zero or more, not {value!r}")
    if tol == math.inf or (max_iter is not None and max_iter % 1 != 0):
        raise InputError("tol must be finite, and max_iter a whole number")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be callable, not {type(callback).__name__}")
    if progress not in (None, True, False):
        raise InputError(f"progress is True, False or None, not {progress!r}")


def _shape_hint(x0: Any, state: Any) -> Any:
    """A stand-in for x0 with the shape that a state holds, for a problem whose data give none."""
    return np.zeros(_opened(state)._header["shape"]) if x0 is None and state is not None else x0


def _opened(state: Any, like: Any = None) -> State:
    return state if isinstance(state, State) else State.load(state, like)


def _written(what: Scheme | Reduction, method: Any, x0: Any, state: Any) -> Problem:
    if method is not None:
        raise InputError("method= chooses a scheme for an objective, and this is a scheme already; give x0 by keyword")
    triple = Problem(what).triple
    require_data(triple)
    return as_written(what, _shape_hint(x0, state) if None in triple.shapes else x0)


def _planned(what: Any, method: Any, x0: Any, state: Any) -> Problem:
    return planned(what, method, _shape_hint(x0, state) if getattr(what, "shape", None) is None else x0)


def _prototype(source: Node, given: list[Any], x0: Any, state: Any) -> Any:
    """A real array in the library and the precision of the problem."""
    # Lists and numbers have no precision of their own.
    is_plain = all(isinstance(x, numbers.Number | list | tuple) for x in (x0 if isinstance(x0, tuple | list) else [x0]))
    like = common_prototype([source], [] if is_plain else given)
    if like is None:
        like = np.zeros(()) if state is None else _opened(state)._values["state 0"]
    if arrays.is_host(like):
        return np.zeros((), arrays.dtype_like(like.dtype, False))
    return arrays.namespace(like).real(like) if arrays.is_complex(like) else like
