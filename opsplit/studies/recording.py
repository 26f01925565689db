"""Gaps and distances along a run, each beside the bound that the theory gives it."""

from __future__ import annotations

import difflib
import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..driver.problem import Problem
from ..driver.result import Iterate
from ..driver.stepper import Stepper
from ..operators.core.errors import InputError, OpsplitError, OpsplitWarning, UnsupportedError, located
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..planner.plans import block_plan
from ..schemes.reduction import Reduction
from ..solving import recorder_for, solve
from .gaps import Gaps, Point, as_point, difference
from .rates import Rates

_OF_A_POINT = ("objective", "gap", "primal", "dual", "lagrangian", "pi", "bregman_flat", "bregman_sharp", "psi")
NAMES = ("distance", "step", *_OF_A_POINT, *(f"ergodic_{name}" for name in _OF_A_POINT))
# Names that stand for several, or for the average alone.
_GROUPS = {
    "bregman": ("bregman_flat", "bregman_sharp"),
    "ergodic_bregman": ("ergodic_bregman_flat", "ergodic_bregman_sharp"),
    "ergodic": (),
}
_REFERENCE_ITERATIONS = 10_000


class Recorder:
    """A callback that measures every iterate.

    Args:
        names: Names from `NAMES`, or `True` for all that the problem has.
        reference: The solution that distances are measured from. It is computed if it is needed and `None`.
        start: The stored variables before the first step.
        accelerated: Whether the run departs from the scheme as written, so that no bound is claimed.
    """

    def __init__(
        self, problem: Problem, names: Any, reference: Any, start: Point, *, accelerated: bool = False
    ) -> None:
        self._problem, self._start, self._accelerated = problem, list(start), accelerated
        self._rates, self._is_lenient = Rates(problem), names is True
        self._columns: dict[str, list[float]] = {name: [] for name in (NAMES if names is True else _expanded(names))}
        self._keeps_mean = names is True or any(str(name).startswith("ergodic") for name in _listed(names))
        self._given = None if reference is None else _checked(problem, reference, start[0])
        self._before, self._mean, self._count = self._start, list[Array](), 0
        self._decreases: list[float] = []

    def __call__(self, iterate: Iterate) -> None:
        self._count += 1
        # A run that resumes an accelerated one may keep its metrics, which are not those of the certificate.
        self._accelerated |= iterate._balance != 1
        prediction = list(iterate._prediction)
        if self._keeps_mean:
            # A running mean rests exactly on a bound that the iterates rest on, where a sum would round.
            earlier = self._mean or prediction
            self._mean = [mean + (x - mean) / self._count for mean, x in zip(earlier, prediction, strict=True)]
        stored = list(iterate._stored)
        if self._accelerated and self._rates.is_reduced and {"distance", "step"} & self._columns.keys():
            stored = self._stored(prediction)  # rebalancing changes what v means
        for name, column in list(self._columns.items()):
            try:
                with located(f"cannot record {name!r}"):
                    column.append(self._measured(name, iterate, stored))
            except UnsupportedError:
                if not self._is_lenient:
                    raise
                del self._columns[name]
        if "distance" in self._columns and self._has_bounds:
            self._decreases.append(self._rates.decrease(self._before, prediction, stored))
        self._before = stored

    @property
    def ergodic(self) -> tuple[Any, ...] | None:
        """The mean of c̃ so far, if an ergodic quantity is recorded."""
        return tuple(arrays.exported(arrays.duplicate(x)) for x in self._mean) or None

    def history(self) -> dict[str, np.ndarray]:
        """An array for each name, and for each bound one named with "_bound", with an entry for each iteration."""
        found = {name: np.array(column, float) for name, column in self._columns.items()}
        return found | self._bounds(found) if self._count and self._has_bounds else found

    def _measured(self, name: str, iterate: Iterate, stored: Point) -> float:
        if name in ("distance", "step"):
            return self._rates.length(difference(stored, self._before if name == "step" else self._fixed_point))
        quantity, point = name.removeprefix("ergodic_"), list(iterate._prediction)
        if quantity != name:
            point = self._mean
        if quantity == "objective":
            problem = self._problem
            value = iterate.objective if quantity == name else problem.objective(point, problem.answer(point, 1.0))
            if value is None and self._count == 1:
                raise UnsupportedError("the problem is no minimisation, or the value of a function is not known")
            return math.nan if value is None else value
        return self._measure(quantity)(tuple(point))

    def _measure(self, quantity: str) -> Callable[[Any], float]:
        measure = getattr(self._gaps, quantity)
        if quantity == "psi":
            return partial(measure, sets=self._radii, center=self._solution)
        return partial(measure, other=self._solution) if quantity == "pi" or "bregman" in quantity else measure

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self._problem.method)

    @cached_property
    def _solution(self) -> tuple[Array, ...]:
        if self._given is not None:
            return self._given
        if isinstance(self._search, str):
            raise UnsupportedError(self._search)
        return self._search

    @cached_property
    def _search(self) -> tuple[Array, ...] | str:
        return _solved(self._problem, self._start)

    def _stored(self, c: Point) -> list[Array]:
        if not self._rates.is_reduced:
            return list(c)
        return self._problem.from_variables(dict(enumerate(c)), self._start[0])

    @cached_property
    def _fixed_point(self) -> list[Array]:
        return self._stored(self._solution)

    @cached_property
    def _radii(self) -> list[float]:
        """Ψ is restricted to the balls about the solution that reach the origin, which no scheme or start changes."""
        sizes = [arrays.norm(x) for x in self._solution]
        return [size if size > 1e-6 * max(sizes) else max(sizes) or 1.0 for size in sizes]

    @cached_property
    def _has_bounds(self) -> bool:
        return not self._accelerated and self._rates.bounds_distances

    def _bounds(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        rates, k = self._rates, np.arange(1, self._count + 1)
        gaps = [name for name in ("ergodic_pi", "ergodic_bregman_flat", "ergodic_psi") if name in found]
        gaps = gaps if gaps and rates.bounds_gaps else []
        has_step = "step" in found and rates.constant < math.inf
        if not (gaps or has_step or "distance" in found):
            return {}
        try:
            first = rates.length(difference(self._start, self._fixed_point))
        except UnsupportedError:
            return {}  # the step is measured without a solution, and only its bound needs one
        bounds = {}
        if "distance" in found:
            earlier = np.concatenate([[first], found["distance"][:-1]])
            bounds["distance_bound"] = np.sqrt(np.maximum(earlier**2 - self._decreases, 0.0))
        if has_step:
            bounds["step_bound"] = first * np.sqrt(rates.constant / k)
        for name in gaps:
            farthest = first + (rates.reach(self._radii) if name == "ergodic_psi" else 0.0)
            bounds[f"{name}_bound"] = farthest**2 / (2 * k)
        return bounds


@recorder_for.register(Stepper)
def _(stepper: Stepper, names: Any, reference: Any) -> Recorder:
    start = tuple(arrays.duplicate(x) for x in stepper.variables)
    return Recorder(stepper.problem, names, reference, start, accelerated=bool(stepper.choice.names))


def _listed(names: Any) -> Sequence[Any]:
    if isinstance(names, str):
        return names.replace(",", " ").split()
    if not isinstance(names, list | tuple | set | frozenset):
        raise InputError(f"record is True or a list of names from {', '.join(NAMES)}; not {names!r}")
    return list(names)


def _expanded(names: Any) -> list[str]:
    known = [*NAMES, *_GROUPS]
    for name in _listed(names):
        if name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, 3)
            hint = f"did you mean {', '.join(close)}?" if close else f"the names are {', '.join(NAMES)}"
            raise InputError(f"there is no quantity named {name!r} to record; {hint}")
    return [member for name in _listed(names) for member in _GROUPS.get(name, (name,))]


def _checked(problem: Problem, reference: Any, like: Array) -> tuple[Array, ...]:
    point = as_point(problem.triple, reference, "reference")
    if not all(map(arrays.all_finite, point)):
        raise InputError("reference holds NaN or infinite values")
    return tuple(arrays.convert(x, like) for x in point)


def _solved(problem: Problem, start: Point) -> tuple[Array, ...] | str:
    """A solution by a tight accelerated run, or the reason that there is none."""
    method, triple, precision = problem.method, problem.triple, arrays.epsilon(start[0])
    x0: Any = tuple(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OpsplitWarning)
            if not problem.is_proven and not (triple.forward or triple.explicit):
                # The scheme may diverge, but its 𝒜 has the same zeros in a metric that is certified.
                x0 = None if isinstance(method, Reduction) else x0
                method = block_plan(triple.operator, triple.shapes)
            limits: dict[str, Any] = {"tol": precision**0.75, "max_iter": _REFERENCE_ITERATIONS}
            result = solve(method, x0=x0, accelerate=True, progress=False, **limits)
            if result.status in ("max_iter", "stopped") and "rebalancing" in result.accelerations:
                # A balance that suits the first digits can be too lopsided for the last.
                x0 = tuple(result._problem.from_variables(dict(enumerate(result._prediction)), start[0]))
                finished = solve(method, x0=x0, accelerate="relaxation", progress=False, **limits)
                result = min(result, finished, key=_residual)
    except OpsplitError as error:
        return f"no solution was found to measure from ({error}); give reference="
    if result.status in ("infeasible", "unbounded", "diverged"):
        return f"no solution was found to measure from, since the search ended as {result.status}; give reference="
    if _residual(result) > precision**0.375 and result.status != "converged":
        message = f"the solution that is measured from is inexact: {result.message}; give reference="
        warnings.warn(message, OpsplitWarning, stacklevel=2)
    return tuple(result._prediction)


def _residual(iterate: Iterate) -> float:
    return max(iterate.primal_residual, iterate.dual_residual)
