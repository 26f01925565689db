"""Whether a candidate solves a problem. docs/solving.md states these tests.

Where x is feasible and some duals are too, they *bracket* the least value, and the bracket has the last word.
Otherwise the claim is a *backward error*: x solves a problem whose maps differ by a relative `tol` in each entry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..operators.core.shapes import Shape
from ..operators.functions.base import restricted_conjugate
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .balance import Balance
from .bracket import feasible_duals, least_slopes
from .inclusion import Candidate, Inclusion
from .rounding import OF_ITERATIONS, OF_POINTS, Sizes, quotient
from .terms import Slope, TermAt, TermForm, has_value, known, projected


class Tolerance(NamedTuple):
    """`epsilon` is the precision in which x is returned.

    A run may bound the size of the objective, and name another value to measure it from. Neither loosens a test.
    """

    relative: float
    absolute: float = 0.0
    epsilon: float = 0.0
    largest_scale: float = math.inf
    baseline: float = 0.0
    is_at_rest: bool = False  # the iterates move by their rounding alone


@dataclass(frozen=True)
class Verdict:
    """Three relative errors, which must all be at most the tolerance, and what is known of the least value.

    Attributes:
        primal: How far Ax is from the domains.
        dual: How far Σ Aᴴp is from zero.
        excess: The sum of the gaps, less `atol` and their rounding, over the objective.
        gaps: That sum itself; NaN if a value is not known.
        is_bracket: Whether `bounds` decide, rather than the backward error.
        residuals: Σ Aᴴp on each unknown, and `misses` Ax − a for each term, for a run that would be stricter.
        is_far_out: Whether such a run has refused x, as so large that rounding decides whether it is feasible.
    """

    primal: float
    dual: float
    excess: float = 0.0
    gaps: float = math.nan
    bounds: tuple[float, float] = (-math.inf, math.inf)
    is_bracket: bool = False
    scale: float = math.nan
    residuals: Sequence[Array] = ()
    misses: Sequence[Array | None] = ()
    is_far_out: bool = False

    @property
    def error(self) -> float:
        errors = (self.primal, self.dual, self.excess)
        return math.inf if any(map(math.isnan, errors)) else max(errors)


class Judge:
    """The tests for one problem. With `reads_all`, narrow or banded matrix-free maps are read as matrices.

    `earlier` judged the same sum with other data. What it found of a summand or a map that is the very same is kept.
    """

    def __init__(
        self, inclusion: Inclusion, like: Array, reads_all: bool = False, earlier: Judge | None = None
    ) -> None:
        self.inclusion, summands = inclusion, inclusion.summands
        before = [] if earlier is None else zip(earlier.inclusion.summands, earlier.forms, strict=True)
        kept = {id(summand): form for summand, form in before if earlier is not None and earlier.has_values}
        with np.errstate(all="ignore"):
            self.has_values: bool = all(
                id(s) in kept or has_value(s.function, _origin(s.shape, like)) for s in summands
            )
            self.forms: list[TermForm] = [
                (self.has_values and kept.get(id(s))) or TermForm(s, _origin(s.shape, like), self.has_values, reads_all)
                for s in summands
            ]
        for form, old in zip(self.forms, [] if earlier is None else earlier.forms, strict=False):
            if form.summand.maps is old.summand.maps:
                form.magnitudes = old.magnitudes

    def at(self, x: Sequence[Array], epsilon: float = 0.0) -> list[TermAt]:
        return [TermAt(form, x, max(epsilon, arrays.epsilon(x[0]))) for form in self.forms]

    def balance(self, terms: Sequence[TermAt], candidate: Candidate) -> Balance:
        slopes = [
            term.slope(arrays.reshape(p, term.summand.shape), candidate.steps.get(k))
            for k, (term, p) in enumerate(zip(terms, candidate.duals, strict=True))
        ]
        return Balance(terms, slopes, candidate.x)

    def __call__(self, candidate: Candidate, tol: Tolerance) -> Verdict:
        with np.errstate(all="ignore"):
            if not all(map(arrays.all_finite, (*candidate.x, *candidate.duals))):
                return Verdict(math.inf, math.inf)
            terms = self.at(candidate.x, tol.epsilon)
            balance = self.balance(terms, candidate)
            return _Minimisation(balance, tol).verdict() if self.has_values else _backward_error(balance, tol, False)


def _origin(shape: Shape, like: Array) -> Array:
    is_large = arrays.is_host(like) and math.prod(shape) > arrays.LARGE
    return np.broadcast_to(like.dtype.type(0), shape) if is_large else arrays.zeros(shape, like)


def _backward_error(balance: Balance, tol: Tolerance, has_values: bool) -> Verdict:
    """Each row of each constraint, and each entry of Σ Aᴴp, against its own terms."""
    errors, misses = [0.0], list[Array | None]()
    for term, slope in zip(balance.terms, balance.slopes, strict=True):
        # Without values there are no gaps, so the point at which a slope was found must itself be near Ax.
        a = None if has_values else slope.point
        errors += [term.violation(tol.relative, a), _beside_width(term, tol)]
        misses.append(None if a is None and term.is_free else term.image - (term.inside if a is None else a))
    dual = balance.error(max(tol.relative, balance.rounding))
    return Verdict(max(errors), dual, residuals=balance.residuals, misses=misses)


def _beside_width(term: TermAt, tol: Tolerance) -> float:
    """A violation that is more than rounding, over the width of its set in that direction. No offset changes this."""
    region, level = term.summand.domain, OF_POINTS * max(tol.epsilon, term.precision)
    if region is None or term.violation(level) <= level:
        return 0.0
    xp, miss = arrays.namespace(term.image), term.image - term.inside
    if region.separable and not arrays.is_complex(miss):
        far = 0.0 * miss + math.sqrt(np.finfo(arrays.host_dtype(miss)).max)
        widths = projected(region, far) - projected(region, -far)
        beyond = xp.where(widths > 0, xp.maximum(abs(miss) - level * term.sizes.total, 0.0), 0.0 * miss)
        return Sizes(widths).ratio(beyond, tol.relative)
    width = known(restricted_conjugate, region, miss) + known(restricted_conjugate, region, -miss)
    # A flat set has no width, but for the rounding of this sum.
    return (
        arrays.inner(miss, miss) / width
        if width > math.sqrt(level) * arrays.norm(miss) * arrays.norm(term.inside)
        else 0.0
    )


class _Minimisation:
    """A candidate for a problem whose values are all known."""

    def __init__(self, balance: Balance, tol: Tolerance) -> None:
        self.balance, self.terms, self.tol = balance, balance.terms, tol
        self.objective, self.least = sum(term.value for term in self.terms), least_slopes(self.terms)
        self.level = OF_POINTS * max(tol.epsilon, arrays.epsilon(balance.x[0]))
        self.is_feasible = math.isfinite(self.objective) and all(
            t.violation(self.level) <= self.level for t in self.terms
        )
        # The objective is measured from zero, from its constants and from Σ inf g, and the least of these counts.
        constants = sum(t.value - arrays.inner(t.slope(t.image).p, t.image) for t in self.terms if t.summand.is_flat)
        self.floor = (
            None if self.least is None else [self._floor(*pair) for pair in zip(self.terms, self.least, strict=True)]
        )
        height = math.inf if self.floor is None else sum(slope.gap for slope in self.floor)
        self.scale = min(
            *(abs(self.objective - level) for level in (0.0, constants, tol.baseline)), abs(height), tol.largest_scale
        )

    @staticmethod
    def _floor(term: TermAt, p: Array | None) -> Slope:
        if p is not None or term.summand.is_flat:
            return term.slope(term.image if p is None else p)
        return Slope(0.0, term.value + term.form.conjugate_at_zero)

    def _judged(self, slopes: Sequence[Slope], steps: int = 1) -> Verdict:
        """The test of the gaps, and the bounds that they give if the duals are feasible."""
        worths = [term.worth(slope) for term, slope in zip(self.terms, slopes, strict=True)]
        gaps = [abs(slope.gap) + worth for slope, worth in zip(slopes, worths, strict=True)]
        roundings = [
            t.rounding(None if isinstance(s.p, float) else s.p) for t, s in zip(self.terms, slopes, strict=True)
        ]
        left = sum(gaps)
        if self.tol.absolute + self.tol.relative * self.scale < left < math.inf:
            # Each term is forgiven its own rounding and no other's, so a heavy one hides nothing.
            roundings = [own + term.jitter(steps) for own, term in zip(roundings, self.terms, strict=True)]
            left = sum(max(gap - own, 0.0) for gap, own in zip(gaps, roundings, strict=True))
        # The bounds allow for this arithmetic, which may be finer than x is.
        noise = sum(roundings) * OF_POINTS * arrays.epsilon(self.balance.x[0]) / self.level
        upper = self.objective + sum(worths) + noise if self.is_feasible else math.inf
        lower = self.objective - sum(slope.gap for slope in slopes) - noise
        bounds = min(lower, upper) if math.isfinite(lower) else -math.inf, upper
        excess = (
            quotient(max(left - self.tol.absolute, 0.0), self.scale)
            if math.isfinite(left + self.objective)
            else math.inf
        )
        return Verdict(0.0, 0.0, excess, sum(gaps), bounds, True, self.scale)

    def verdict(self) -> Verdict:
        best, tol = None, self.tol.relative
        if not all(term.form.is_exact for term in self.terms):
            return replace(self._backward(), bounds=(-math.inf, math.inf))
        for feasible in feasible_duals(self.balance, self.least):
            found = self._judged(feasible.slopes)
            if found.bounds[0] > (-math.inf if best is None else best.bounds[0]) or found.excess <= tol:
                best = found
            if found.excess <= tol:
                break
        if self.is_feasible and best is not None and best.excess <= tol:
            return best
        floor = None if self.floor is None else self._judged(self.floor, OF_ITERATIONS if self.tol.is_at_rest else 1)
        if self.is_feasible and floor is not None and floor.excess <= tol:
            return floor
        lower = max((found.bounds[0] for found in (best, floor) if found is not None), default=-math.inf)
        if self.is_feasible and best is not None:
            return replace(best, bounds=(lower, best.bounds[1]))
        backward = self._backward()
        if backward.error <= tol and self.is_feasible:
            lower = -math.inf  # Σ inf g owes nothing to the run, and beside this claim it would pass for a bracket
        return replace(backward, bounds=(lower, backward.bounds[1]))

    def _backward(self) -> Verdict:
        own, backward = self._judged(self.balance.slopes), _backward_error(self.balance, self.tol, True)
        return replace(backward, excess=own.excess, gaps=own.gaps, scale=self.scale, bounds=own.bounds)
