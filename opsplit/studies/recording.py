"""Gaps and distances along a run, each beside the bound that the theory gives it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..driver.plan import Plan
from ..driver.result import Iterate
from ..driver.stepper import Stepper
from ..operators.core.errors import UnsupportedError, located
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..solving.options import Record, recorder_for
from .enclosure import Ball, enclosing_ball
from .gaps import Gaps, sets_for
from .objective_bounds import Sets, for_dual, for_primal
from .points import Point, PointLike, difference
from .rates import WITHOUT_A_TRIPLE, Rates
from .reference import checked_reference, found_reference
from .requests import Request

_WITH_A_RATE = ("ergodic_pi", "ergodic_bregman_flat", "ergodic_psi", "ergodic_primal", "ergodic_dual")


class Recorder:
    """A callback that measures every iterate.

    Args:
        record: What to measure.
        reference: The solution that distances are measured from. It is computed if it is needed and `None`.
        start: The stored variables before the first step.
        accelerated: Whether the run departs from the scheme as written, so that no bound is claimed.
    """

    def __init__(
        self, plan: Plan, record: Record, reference: PointLike | None, start: Point, *, accelerated: bool = False
    ) -> None:
        self._plan, self._start, self._accelerated = plan, list(start), accelerated
        self._rates, self._request = Rates(plan), Request(record)
        self._columns: dict[str, list[float]] = {name: [] for name in self._request.names}
        self._sets = {name: sets_for(sets, plan.triple.variables) for name, sets in self._request.sets.items()}
        self._given = None if reference is None else checked_reference(plan, reference, start[0])
        self._before, self._mean, self._count = self._start, list[Array](), 0
        self._decreases: list[float] = []
        self._split_values: list[float] = []

    def __call__(self, iterate: Iterate) -> None:
        self._count += 1
        # A run that resumes an accelerated one may keep its metrics, which are not those of the certificate.
        self._accelerated |= iterate._balance != 1
        prediction = list(iterate._prediction)
        if self._request.keeps_mean:
            # A running mean rests exactly on a bound that the iterates rest on, where a sum would round.
            earlier = self._mean or prediction
            self._mean = [mean + (x - mean) / self._count for mean, x in zip(earlier, prediction, strict=True)]
        stored = list(iterate._stored)
        is_reduced_triple = self._rates.is_reduced and self._plan.scheme._has_metric
        if self._accelerated and is_reduced_triple and {"distance", "step"} & self._columns.keys():
            stored = self._stored(prediction)  # rebalancing changes what v means
        for name, column in list(self._columns.items()):
            try:
                with located(f"cannot record {name!r}"):
                    column.append(self._measured(name, iterate, stored))
            except UnsupportedError:
                if not self._request.is_lenient:
                    raise
                del self._columns[name]
        if "distance" in self._columns and self._has_bounds:
            self._decreases.append(self._rates.decrease(self._before, prediction, stored))
        if "ergodic_primal" in self._columns and self._has_bounds:
            self._split_values.append(self._gaps._primal(self._mean, is_split=True))
        self._before = stored

    @property
    def ergodic(self) -> tuple[Array, ...] | None:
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
            plan = self._plan
            value = iterate.objective if quantity == name else plan.objective(point, plan.answer(point, 1.0))
            if value is None and self._count == 1:
                raise UnsupportedError("the problem is no minimisation, or the value of a function is not known")
            return math.nan if value is None else value
        gaps, c = self._gaps, tuple(point)
        if quantity == "psi":
            return gaps.psi(c, self._sets[name]) if name in self._sets else gaps.psi(c, self._radii, self._solution)
        if name in ("primal", "dual", "gap"):
            return self._where_finite(name, c, stored)
        measure = getattr(gaps, quantity)
        return measure(c, self._solution) if quantity == "pi" or "bregman" in quantity else measure(c)

    def _where_finite(self, name: str, prediction: Point, stored: Point) -> float:
        """A value at c̃; or, if c̃ is infeasible, at c⁺, or with its multipliers projected. Each is a true bound."""
        gaps = self._gaps
        if name == "gap":
            return self._where_finite("primal", prediction, stored) - self._where_finite("dual", prediction, stored)
        measure = gaps.primal if name == "primal" else gaps.dual
        value = measure(prediction)
        if math.isinf(value) and not self._rates.is_reduced and self._plan.scheme._has_metric:
            value = measure(tuple(stored))
        if math.isinf(value) and name == "dual" and gaps._splits:
            value = measure(gaps._with_feasible_multipliers(prediction))
        return value

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self._plan.method)

    @cached_property
    def _solution(self) -> tuple[Array, ...]:
        if self._given is not None:
            return self._given
        if isinstance(self._search, str):
            raise UnsupportedError(self._search)
        return self._search

    @cached_property
    def _search(self) -> tuple[Array, ...] | str:
        return found_reference(self._plan, self._start)

    def _stored(self, c: Point) -> list[Array]:
        if not self._plan.scheme._has_metric:
            raise UnsupportedError(WITHOUT_A_TRIPLE)
        if not self._rates.is_reduced:
            return list(c)
        return self._plan.from_variables(dict(enumerate(c)), self._start[0])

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
        bounds = {}
        for name, values in found.items():
            try:
                if (bound := self._bound(name, values)) is not None:
                    bounds[f"{name}_bound"] = bound
            except UnsupportedError:
                continue  # the quantity is measured without a solution, and only its bound needs one
        return bounds

    def _bound(self, name: str, values: np.ndarray) -> np.ndarray | None:
        rates, k = self._rates, np.arange(1, self._count + 1)
        if name == "distance":
            earlier = np.concatenate([[self._distance_to(self._solution)], values[:-1]])
            return np.sqrt(np.maximum(earlier**2 - self._decreases, 0.0))
        if name == "step" and rates.constant < math.inf:
            return self._distance_to(self._solution) * np.sqrt(rates.constant / k)
        if name not in _WITH_A_RATE or not rates.bounds_gaps or (sets := self._sets_behind(name)) is None:
            return None
        farthest = self._distance_to([ball.centre for ball in sets.balls])
        if any(radii := [ball.radius for ball in sets.balls]):
            farthest += rates.reach(radii)
        # g(Ax) may exceed g(a) by any amount, which is then measured.
        excess = np.maximum(values - self._split_values, 0.0) if sets.is_split else 0.0
        return farthest**2 / (2 * k) + excess

    def _distance_to(self, c: Point) -> float:
        return self._rates.length(difference(self._start, self._stored(c)))

    def _sets_behind(self, name: str) -> Sets | None:
        """Balls that hold a point c for which Π(mean, c) is at least this quantity, or its error."""
        if name in ("ergodic_primal", "ergodic_dual"):
            find = for_primal if name == "ergodic_primal" else for_dual
            # The mean has the solution's shapes, which tell whether the solution is worth a search.
            return find(self._gaps, self._mean) and find(self._gaps, self._solution)
        if name not in self._sets:
            radii = self._radii if name == "ergodic_psi" else [0.0] * len(self._solution)
            return Sets(list(map(Ball, self._solution, radii)))
        pairs = zip(self._sets[name], self._mean, strict=True)
        return Sets.of(
            [Ball(0.0 * x, set_) if isinstance(set_, float) else enclosing_ball(set_, x) for set_, x in pairs]
        )


@recorder_for.register(Stepper)
def _(stepper: Stepper, record: Record, reference: PointLike | None) -> Recorder:
    start = tuple(arrays.duplicate(x) for x in stepper.variables)
    return Recorder(stepper.plan, record, reference, start, accelerated=bool(stepper.choice.names))
