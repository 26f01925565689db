"""The two ways in."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

from ..driver.acceleration import Accelerate
from ..driver.result import Iterate, Result
from ..engines.engine import EngineName
from ..operators.program.parametric import held_copy
from ..operators.spaces.virtual import ArrayLike
from ..planner.methods import Method
from ..planner.runs import SavedState, Solvable
from .options import Options, Record
from .solver import PreparedSolver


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
    options = Options(
        method, x0, tol, max_iter, time_limit, state, accelerate, engine, callback, progress, record, reference, atol
    )
    return PreparedSolver(what, options)._from_scratch({}, None, options, started)[0]


def prepare(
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
) -> PreparedSolver:
    """A solver for many values of the symbols in a problem. It plans, factors and compiles once.

    The arguments are those of `solve`, but `what` may hold symbols: a `vector` for any array of data in a function, and
    a `scalar` for a weight. A symbol for a map or a function may be left in it too, but another value for that is
    planned anew. `x0` and `state` start the first solve, and the limits hold for each.
    """
    options = Options(
        method, x0, tol, max_iter, time_limit, state, accelerate, engine, callback, progress, record, reference, atol
    )
    options = replace(options, x0=held_copy(x0))
    return PreparedSolver(getattr(what, "_with_step_symbols", None) or what, options)
