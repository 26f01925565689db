"""Whether a candidate solves a problem. The judge sees the terms and the candidate, and nothing of the run.

It finds exact pairs pᵢ ∈ Tᵢ(aᵢ) near the candidate, and then makes three tests in the problem's natural units: aᵢ is
Aᵢx, Σ Aᵢᴴpᵢ is zero, and so is the duality gap. Each error is relative to the terms that it is the difference of.
Where those vanish at the solution, they must themselves be negligible beside their natural size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .inclusion import Candidate, Inclusion, are_apart
from .newton import Quadratics, quadratics
from .pairs import Pair, pair_near, slope_away
from .parallel_columns import ParallelColumns, parallel_columns
from .units import Size, Units, fitted, size_in
from .values import Gap, duality_gap

# Terms have vanished when they are below the tolerance times this share of their natural size.
_VANISHED = 1e-2
# The roundings that a sum of products may gather.
_ROUNDINGS = 32
# A point is far out if terms of its size, in cancelling to the size of the data, would lose this share of their digits.
_LOST_DIGITS = 2 / 3


@dataclass(frozen=True)
class Verdict:
    """The relative error in each test, and the exact duality gap: ∞ if none is known, and `None` for an inclusion.

    Attributes:
        is_far_out: Whether x lies where the rounding of the data can make constraints meet that are parallel.
    """

    primal: float
    dual: float
    relative_gap: float = 0.0
    gap: float | None = None
    pairs: Sequence[Pair] = ()
    is_far_out: bool = False

    @property
    def error(self) -> float:
        errors = (self.primal, self.dual, self.relative_gap)
        return math.inf if any(map(math.isnan, errors)) else max(errors)


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.inf if above else 0.0


def _pooled(values: Sequence[Array]) -> float:
    """The root mean square of the entries of several arrays."""
    return math.hypot(*map(arrays.norm, values)) / math.sqrt(sum(map(arrays.size, values)) or 1)


def _in(unit: Size, value: Array) -> Array:
    return value / fitted(unit, value)


def is_balanced(residual: float, terms: float, reach: float, tol: float) -> bool:
    """Whether a sum is small beside its largest term, or has vanished beside what its maps could give."""
    return residual <= tol * terms or max(residual, terms) <= tol * _VANISHED * reach


class Judge:
    """The tests for one problem. `like` is an array of the library in which candidates will come."""

    def __init__(self, inclusion: Inclusion, like: Array) -> None:
        self.inclusion, self.units = inclusion, Units(inclusion, like)
        self._active = [k for k, summand in enumerate(inclusion.summands) if not summand.is_flat]

    @property
    def has_only_constraints(self) -> bool:
        """Whether nothing is to be minimised: any other term is linear, and has no slope."""
        return not self.units.has_dual and all(self.inclusion.summands[k].is_constraint for k in self._active)

    @cached_property
    def rival_domains(self) -> list[int]:
        """The summands that are infinite somewhere, unless their domains are sure to meet."""
        summands = self.inclusion.summands
        found = [k for k, s in enumerate(summands) if not (s.is_smooth or getattr(s.function, "full_domain", False))]
        return [] if are_apart([summands[k] for k in found]) else found

    @cached_property
    def parallel(self) -> ParallelColumns | None:
        return parallel_columns(self.units)

    @cached_property
    def quadratics(self) -> Quadratics | None:
        return quadratics(self.inclusion, self.units.matrices)

    def __call__(self, candidate: Candidate) -> Verdict:
        with np.errstate(all="ignore"):
            hearing = _Hearing(self, candidate)
            verdict = hearing.verdict()
            if hearing.better_duals is not None:
                again = _Hearing(self, Candidate(candidate.x, hearing.better_duals)).verdict()
                verdict = again if again.error < verdict.error else verdict
            return replace(verdict, is_far_out=hearing.is_far_out)


class _Hearing:
    """One candidate. Sizes are in natural units, in which the data are near 1 if there are any."""

    def __init__(self, judge: Judge, candidate: Candidate) -> None:
        self.judge, self.units, self.summands, self.x = judge, judge.units, judge.inclusion.summands, candidate.x
        units, self.active = judge.units, judge._active
        self.better_duals: list[Array] | None = None
        self.noise = _ROUNDINGS * arrays.epsilon(self.x[0])
        images = [summand.image(self.x) for summand in self.summands]
        duals = [arrays.reshape(p, summand.shape) for p, summand in zip(candidate.duals, self.summands, strict=True)]
        self.reach = _pooled([_in(unit.primal, x) for unit, x in zip(units.columns, self.x, strict=True)])
        self.pull = _pooled([_in(units.rows[k].dual, duals[k]) for k in self.active])
        self.natural_primal = 1.0 if units.has_primal else self.reach
        self.natural_dual = 1.0 if units.has_dual else self._probed_slope(images)
        # An iterate that has run far off must not loosen its own test, so its size counts only up to a point.
        self.primal_floor = _VANISHED * max(self.reach, self.natural_primal)
        if self.primal_floor > self.natural_primal:
            self.primal_floor = min(self.primal_floor, self.natural_primal * max(1.0, _VANISHED * units.extent))
        self.horizon = self.natural_primal / _VANISHED
        self.horizon *= units.extent if self.reach > self.horizon else 1.0
        self.is_far_out = self.reach > _VANISHED * self.horizon * arrays.epsilon(self.x[0]) ** -_LOST_DIGITS
        self.dual_floor = _VANISHED * self.natural_dual
        if self.natural_dual == math.inf:
            duals, self.pull = [0.0 * p for p in duals], 0.0  # with nothing to minimise, zero is a dual solution
        slopes = max(self.pull, self.dual_floor if self.dual_floor < math.inf else 0.0) or 1.0
        self.duals, self.pairs = duals, []
        for k, (summand, image, p, unit) in enumerate(zip(self.summands, images, duals, units.rows, strict=True)):
            points = max(size_in(unit.primal, image), self.primal_floor)
            self.pairs.append(pair_near(summand, image, p, unit, (points, slopes), units.centres.get(k)))

    def _probed_slope(self, images: Sequence[Array]) -> float:
        """The natural size of the duals, where only users' functions have any: their slope a natural distance away."""
        if self.judge.has_only_constraints:
            return math.inf
        found, is_flat = 0.0, True
        for k in self.active if self.pull and self.natural_primal else ():
            summand, unit, image = self.summands[k], self.units.rows[k], images[k]
            if not summand.is_users or summand.is_constraint:
                is_flat = is_flat and summand.is_constraint
                continue
            primal, dual = self.natural_primal * fitted(unit.primal, image), fitted(unit.dual, image)
            away = primal * arrays.convert(arrays.random(summand.shape, like=image), image)
            step = self.noise**0.75 * primal / (self.pull * dual)
            for way in (away, -away):
                size = arrays.root_mean_square(slope_away(summand, image, way, step) / dual)
                found = max(found, size if size < math.inf else 0.0)
                is_flat = is_flat and not size and not summand.is_smooth
        return math.inf if is_flat and self.pull and self.natural_primal else found or self.pull

    def _error(
        self, residual: Array, terms: Sequence[Array], unit: Size, least: float, floor: float, noise: float
    ) -> float:
        """The residual over its largest term, which counts as at least `least`. Terms below `floor` have vanished."""
        size, length = max(size_in(unit, term) for term in terms), size_in(unit, residual)
        error = _ratio(length, max(size, least))
        if self.units.is_entrywise and length:
            # Entry by entry, so that a large one cannot hide the rest.
            sizes = reduce(np.maximum, (np.abs(arrays.to_host(_in(unit, term))) for term in terms))
            middle = float(np.partition(sizes.ravel(), (sizes.size - 1) // 2)[(sizes.size - 1) // 2])
            typical = max(min(size, max(middle, floor / _VANISHED)) or size, least)
            error = arrays.root_mean_square(arrays.to_host(_in(unit, residual)) / np.maximum(sizes, typical))
        is_rounding = length <= self.noise * max(size, noise)
        return min(error, _ratio(max(size, length), floor), _ratio(length, floor) if is_rounding else math.inf)

    def _feasibility(self) -> float:
        errors = [0.0]
        for pair, unit in zip(self.pairs, self.units.rows, strict=True):
            if pair.point is not pair.image:
                image, point = pair.image, pair.point
                errors.append(self._error(image - point, pair[:2], unit.primal, 0.0, self.primal_floor, self.reach))
        if self.reach > self.horizon and (constraints := self.judge.rival_domains):
            # Out here a conflict of the data's own size is small beside Ax, and further out it is lost in rounding.
            misses = [
                size_in(self.units.rows[k].primal, self.pairs[k].image - self.pairs[k].point) for k in constraints
            ]
            errors.append(1.0 if self.is_far_out else (max(misses) - self.noise * self.reach) / self.horizon)
        return float(np.max(errors))

    def _stationarity(self, pulls: Sequence[dict[int, Array]], residuals: Sequence[Array]) -> float:
        errors, least = [0.0], min(_VANISHED * self.pull, self.natural_dual)
        # A gradient is rounded by its curvature times the size of its argument, which in natural units is about this.
        noise = max(self.pull, self.natural_dual * _ratio(self.reach, self.natural_primal))
        for u, (residual, unit) in enumerate(zip(residuals, self.units.columns, strict=True)):
            if terms := [arrays.reshape(own[u], residual.shape) for own in pulls if u in own]:
                errors.append(self._error(residual, terms, unit.dual, least, self.dual_floor, noise))
        least = min(self.pull, self.natural_dual)
        for k in self.active:
            if self.summands[k].has_prox or not self.summands[k].is_smooth:
                given, exact, size = self.duals[k], self.pairs[k].slope, self.units.rows[k].dual
                errors.append(self._error(given - exact, [given, exact], size, least, self.dual_floor, noise))
        return float(np.max(errors))

    def _along_parallel_columns(self, pulls: Sequence[dict[int, Array]], residuals: Sequence[Array]) -> float:
        """The least relative change of the duals that makes them feasible. For a quadratic, Newton's decrement."""
        if (parallel := self.judge.parallel) is None:
            return 0.0

        def on_columns(blocks: dict[int, Array]) -> np.ndarray:
            pieces = (arrays.to_host(blocks.get(u, 0.0 * x)).ravel() for u, x in enumerate(residuals))
            return np.concatenate(list(pieces))[parallel.columns]

        slopes = [_in(self.units.rows[k].dual, self.pairs[k].slope) for k in parallel.summands]
        rows, pull = sum(map(arrays.size, slopes)), _pooled(slopes)
        slack = sum(np.abs(on_columns(own)) for k, own in enumerate(pulls) if k not in parallel.summands)
        residual = on_columns(dict(enumerate(residuals)))
        # The rounding of Aᴴp counts as a change in half of the digits, however weak the direction that it lies in.
        slack = slack + self.noise**0.5 * parallel.lengths * pull
        length, way = parallel.least_change(residual, pull, slack)
        error = length / math.sqrt(rows)
        if math.isfinite(error):
            # A heavy row multiplies the rounding of its own gradient, and the change takes that out.
            self.better_duals = [pair.slope for pair in self.pairs]
            for k, change in parallel.changes(self.units, way).items():
                self.better_duals[k] = self.pairs[k].slope - arrays.convert(change, self.pairs[k].slope)
        return min(error, _ratio(pull, self.dual_floor))

    def _relative_gap(self, found: Gap) -> float:
        """The gap over the objective. An objective that vanishes is measured by the products that it is made of."""
        objective, gap, _, rounding, work = found
        natural = 0.0
        for k, (pair, unit) in enumerate(zip(self.pairs, self.units.rows, strict=True)):
            if k in self.active:
                product = float(np.mean(unit.primal * unit.dual)) * arrays.size(pair.point)
                natural += product * self.natural_primal * self.natural_dual
        if math.isnan(objective):
            return min(_ratio(gap, work), _ratio(max(gap, work), _VANISHED**2 * natural))
        floor = _VANISHED * max(min(work, natural / _VANISHED) or work, _VANISHED**2 * natural)
        errors = [_ratio(gap, abs(objective)), _ratio(max(gap, abs(objective)), floor)]
        if gap <= self.noise * (work + rounding):
            errors.append(_ratio(gap, floor))
        return min(errors) if objective < math.inf else math.inf

    def verdict(self) -> Verdict:
        pulls = [summand.pulls(pair.slope) for summand, pair in zip(self.summands, self.pairs, strict=True)]
        residuals = [
            arrays.combine([(1.0, arrays.reshape(own[u], tuple(x.shape))) for own in pulls if u in own] or [(0.0, x)])
            for u, x in enumerate(self.x)
        ]
        primal = self._feasibility()
        if self.natural_dual == math.inf:
            return Verdict(primal, 0.0, gap=math.inf if primal else 0.0, pairs=self.pairs)
        dual = max(self._stationarity(pulls, residuals), self._along_parallel_columns(pulls, residuals))
        del pulls
        if not self.judge.inclusion.is_minimisation:
            return Verdict(primal, dual, pairs=self.pairs)
        gap = duality_gap(self.units, self.x, self.pairs, residuals, lambda: self.judge.quadratics)
        relative = self._relative_gap(gap)
        return Verdict(primal, dual, relative, gap.size if gap.is_exact else math.inf, self.pairs)
