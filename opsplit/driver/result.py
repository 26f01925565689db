"""What a run gives back, at its end and to a callback."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..operators.core.formula import plotted
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .problem import Problem
from .state import State
from .stopping import Verdict


class Iterate:
    """One iterate of a run. Values are computed when they are first read.

    Attributes:
        iterations: The number of iterations that this call of `solve` has taken.
        primal_residual: The relative residual of the rows of the dual variables: how far constraints are from met.
        dual_residual: The relative residual of the rows of the primal variables: how far x is from stationary.
    """

    def __init__(
        self,
        problem: Problem,
        prediction: Sequence[Array],
        stored: Sequence[Array],
        balance: float,
        iterations: int,
        verdict: Verdict,
    ) -> None:
        self._problem, self._prediction, self._stored, self._balance = problem, prediction, stored, balance
        self.iterations, self.primal_residual, self.dual_residual = iterations, verdict.primal, verdict.dual

    def _released(self, value: Any) -> Any:
        """Copies that the user may keep and write to."""
        if value is None or isinstance(value, tuple | list):
            return None if value is None else tuple(map(self._released, value))
        if self._problem.precision is not None:
            value = arrays.cast(value, arrays.dtype_like(self._problem.precision, arrays.is_complex(value)))
        return arrays.exported(arrays.duplicate(value))

    @cached_property
    def _answer(self) -> Any:
        with np.errstate(all="ignore"):
            return self._problem.answer(self._prediction, self._balance)

    @cached_property
    def x(self) -> Any:
        """The solution, in the user's shape, precision and array library. A tuple for several unknowns."""
        return self._released(self._answer)

    @cached_property
    def prediction(self) -> tuple[Any, ...]:
        """c̃: every variable of the scheme, in its order."""
        return self._released(self._prediction)

    @cached_property
    def stored(self) -> tuple[Any, ...]:
        """What the next step starts from: c for a scheme, and v for a reduction."""
        return self._released(self._shown)

    @property
    def _shown(self) -> Sequence[Array]:
        """The stored variables of the method as it was given. Those of a reduction depend on the balance."""
        if self._balance == 1 or not isinstance(self._problem.method, Reduction):
            return self._stored
        return self._problem.from_variables(dict(enumerate(self._prediction)), self._prediction[0])

    @cached_property
    def dual(self) -> tuple[Any, ...]:
        """For an objective, one p ∈ ∂g(Ax) for each term g∘A, so that Σ Aᴴp = 0. For a scheme, its dual variables."""
        return self._released(self._problem.duals(self._prediction))

    @cached_property
    def objective(self) -> float | None:
        """The objective at `x`, with constraints counted as met. `None` if there is none, or a value is not known."""
        with np.errstate(all="ignore"):
            return self._problem.objective(self._prediction, self._answer)

    @cached_property
    def gap(self) -> float | None:
        """The duality gap: `inf` unless the iterate is feasible on both sides, and `None` if there is none."""
        saddle = self._problem.saddle
        with np.errstate(all="ignore"):
            return None if saddle.functions is None else saddle.gap(self._prediction).exact


class Result(Iterate):
    """The outcome of `solve`.

    Attributes:
        status: "converged", "max_iter", "time_limit", "infeasible", "unbounded", "diverged" or "stopped".
        message: The reason for the status, in words.
        history: Arrays by name, with an entry for each check: "iteration", "primal_residual",
            "dual_residual", and whatever was recorded.
        state: What `solve(..., state=)` resumes from.
        time: The seconds that the run took.
        engine: The engine that ran the last iteration.
        accelerations: The names of those that were used.
        ergodic: The average of c̃ over the run, if it was recorded.
    """

    status: str
    message: str
    history: dict[str, np.ndarray]
    state: State
    time: float
    engine: str
    accelerations: tuple[str, ...]
    ergodic: tuple[Any, ...] | None = None

    @property
    def scheme(self) -> Scheme | Reduction:
        """The scheme or the reduction that ran. The planner's exact plan has the metrics that it ended with."""
        return self._problem.method

    @cached_property
    def objective(self) -> float | None:
        """The objective at `x`, with constraints counted as met; ±∞ if the problem is infeasible or unbounded."""
        return {"infeasible": math.inf, "unbounded": -math.inf}.get(self.status) or super().objective

    def plot(self, ax: Any = None) -> Any:
        """Draw the history, with any recorded bounds, and return the Matplotlib figure."""
        return plotted(self, ax)

    def __repr__(self) -> str:
        return f"Result({self.status} after {self.iterations:,} iterations: {self.message})"
