"""What a run gives back, at its end and to a callback."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from ..judge.verdict import Verdict
from ..operators.core.formula import plotted
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .monitor import Errors
from .state import State
from .user_problem import Answer

Status: TypeAlias = Literal["converged", "max_iter", "time_limit", "infeasible", "unbounded", "diverged", "stopped"]


class Iterate:
    """One iterate of a run. Values are computed when they are first read.

    Attributes:
        iterations: The number of iterations that this call of `solve` has taken.
        primal_residual: How far the constraints are from met, relative to their terms.
        dual_residual: How far x is from stationary, relative to the slopes that act on it.
    """

    _scalars: Mapping[str, float] = {}

    def __init__(self, answer: Answer, stored: Sequence[Array], iterations: int, errors: Errors | Verdict) -> None:
        self._answer, self._stored, self._precision = answer, stored, answer.plan.precision
        self._plan, self._prediction, self._balance = answer.plan, answer.c, answer.balance
        self.iterations, self.primal_residual, self.dual_residual = iterations, errors.primal, errors.dual

    def _released(self, value: Array | Sequence[Array]) -> Any:
        """Copies that the user may keep and write to, in the user's own array type."""
        if isinstance(value, Sequence):
            return tuple(map(self._released, value))
        if self._precision is not None:
            value = arrays.cast(value, arrays.dtype_like(self._precision, arrays.is_complex(value)))
        return arrays.exported(arrays.duplicate(value))

    @cached_property
    def x(self) -> Any:
        """The solution, in the user's shape, units, precision and array library. A tuple for several unknowns."""
        with np.errstate(all="ignore"):
            return self._released(self._answer.x)

    @cached_property
    def prediction(self) -> tuple[Any, ...]:
        """c̃: every variable of the scheme, in its order."""
        return self._released(self._prediction)

    @cached_property
    def stored(self) -> tuple[Any, ...]:
        """What the next step starts from: c for a scheme, and v for a reduction."""
        vectors = iter(self._released(self._shown))
        return tuple(self._scalars[n] if n in self._scalars else next(vectors) for n in self._plan.method.variables)

    @property
    def _shown(self) -> Sequence[Array]:
        """The stored variables of the method as it was given. Those of a reduction depend on the balance."""
        if self._balance == 1 or not isinstance(self._plan.method, Reduction):
            return self._stored
        return self._plan.from_variables(dict(enumerate(self._prediction)), self._prediction[0])

    @cached_property
    def dual(self) -> tuple[Any, ...]:
        """For an objective, one p ∈ ∂g(Ax) for each term g∘A, so that Σ Aᴴp = 0. For a scheme, its dual variables."""
        with np.errstate(all="ignore"):
            return self._released(self._answer.duals)

    @cached_property
    def objective(self) -> float | None:
        """The objective at `x`, with constraints counted as met. `None` if there is none, or a value is not known."""
        with np.errstate(all="ignore"):
            return None if (value := self._answer.objective) is None else value + self._answer.problem.constant

    @cached_property
    def values(self) -> tuple[float, ...] | None:
        """The value of each term at `x`, with its weight, in the order written. `None` if there is no objective.

        A constraint counts as met, and a value that is not known is NaN.
        """
        with np.errstate(all="ignore"):
            return self._answer.values

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """(lower, upper) on the least value, true but for rounding. `-inf` or `inf` where none is known."""
        with np.errstate(all="ignore"):
            problem = self._answer.problem
            lower, upper = (-math.inf, math.inf) if problem.doubts else self._answer.verdict.bounds
        return lower + problem.constant, upper + problem.constant

    @cached_property
    def gap(self) -> float | None:
        """The width of `bounds`, which bounds the objective's error. `None` if there is no objective."""
        problem, (lower, upper) = self._answer.problem, self.bounds
        if problem.doubts or not problem.inclusion.is_minimisation:
            return None
        return upper - lower if math.isfinite(lower) and math.isfinite(upper) else math.inf


class Result(Iterate):
    """The outcome of `solve`.

    Attributes:
        status: "converged", "max_iter", "time_limit", "infeasible", "unbounded", "diverged" or "stopped".
        message: The reason for the status in words, and what to try if no claim could be made.
        iterations: The number of iterations that this call of `solve` took.
        primal_residual: How far the constraints are from met, relative to their terms.
        dual_residual: How far x is from stationary, relative to the slopes that act on it.
        evidence: The checked direction behind "infeasible", with an array for each term as `dual` has; or behind
            "unbounded" or an infimum that is not attained, shaped as `x`. Otherwise `None`.
        history: Arrays by name, with an entry for each check: "iteration", "primal_residual",
            "dual_residual", and whatever was recorded.
        state: What `solve(..., state=)` resumes from.
        time: The seconds that the run took.
        engine: The engine that ran the last iteration.
        accelerations: The names of those that were used.
        ergodic: The average of c̃ over the run, if it was recorded.
    """

    status: Status
    message: str
    history: dict[str, np.ndarray]
    state: State
    time: float
    engine: str
    accelerations: tuple[str, ...]
    evidence: Any = None
    ergodic: tuple[Array, ...] | None = None
    _seconds: Sequence[float] = ()  # after the set-up, and at each check

    @property
    def scheme(self) -> Scheme | Reduction:
        """The scheme or the reduction that ran, with the steps that it ended with.

        If the planner changed the units, this and `prediction`, `stored` and `state` are in the new ones.
        """
        return self._plan.method

    @cached_property
    def objective(self) -> float | None:
        """The objective at `x`, with constraints counted as met; ±∞ if the problem is infeasible or unbounded."""
        return {"infeasible": math.inf, "unbounded": -math.inf}.get(self.status) or super().objective

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """(lower, upper) on the least value, true but for rounding. `-inf` or `inf` where none is known."""
        return {"infeasible": (math.inf,) * 2, "unbounded": (-math.inf,) * 2}.get(self.status) or super().bounds

    def plot(self, ax: Any = None) -> Any:
        """Draw the history, with any recorded bounds, and return the Matplotlib figure."""
        return plotted(self, ax)

    def __repr__(self) -> str:
        return f"Result({self.status} after {self.iterations:,} iterations: {self.message})"
