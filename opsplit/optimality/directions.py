"""Checks of the directions that show a problem to have no solution.

With σᵢ the support function of the domain of gᵢ, and gᵢ^∞ its recession function:

- Duals q with Σ Aᵢᴴqᵢ = 0 and Σ σᵢ(qᵢ) < 0 show that no x is feasible.
- A direction d with Σ gᵢ^∞(Aᵢd) < 0 shows that the objective falls without limit from any feasible point.
- A direction with Σ gᵢ^∞(Aᵢd) ≤ 0, along which some term never reaches that slope, improves on every point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..operators.functions.base import Function
from ..operators.functions.own_prox import has_own_prox
from ..operators.functions.steps import Step
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .inclusion import Candidate, Inclusion, Summand, opposing_slopes
from .judge import Judge
from .pairs import Pair
from .units import fitted
from .values import nearest_in_domain

# The relative error in the maps within which a direction must be exact.
_ACCURACY = 1e-8
# What a direction shows must exceed this multiple of what its own error could explain.
_MARGIN = 1e3
# A user's function is probed this many times farther out than the direction is long.
_FAR = 1e12


class _ProbedDomain(Function):
    indicator = True

    def __init__(self, base: Function) -> None:
        self.base, self.real_only, self.separable = base, base.real_only, base.separable

    def proximal(self, v: Array, step: Step) -> Array:
        return nearest_in_domain(self.base, v)


class _ProbedRecession(Function):
    """The limit of f(Rd)/R, which cannot tell a curvature below 1/R from none."""

    homogeneous = True

    def __init__(self, base: Function) -> None:
        self.base, self.real_only, self.separable = base, base.real_only, base.separable

    def proximal(self, v: Array, step: Step) -> Array:
        return self.base.proximal(_FAR * v, _FAR * step) / _FAR


def _domain(function: Function) -> Function | None:
    known = function.domain_closure()
    return known if known is not None else _ProbedDomain(function) if has_own_prox(function) else None


def _recession(function: Function) -> Function | None:
    known = function.conjugate_domain_closure()
    return known.conj if known is not None else _ProbedRecession(function) if has_own_prox(function) else None


def _is_probed(inclusion: Inclusion) -> bool:
    return any(isinstance(s.function, _ProbedDomain | _ProbedRecession) for s in inclusion.summands)


def _largest(values: Sequence[Array]) -> float:
    return max((arrays.as_float(arrays.namespace(x).max(abs(x))) for x in values), default=0.0)


def _accuracy(like: Array) -> float:
    return max(_ACCURACY, 100 * arrays.epsilon(like))


def may_escape(inclusion: Inclusion) -> bool:
    """Whether some term can fall for ever without reaching its limit, and no strongly convex term holds x back."""
    functions = [(s, s.function) for s in inclusion.summands if s.function is not None and not s.is_flat]
    if not any(_has_an_asymptote(s, f) for s, f in functions if not s.is_users and not f.piecewise_quadratic):
        return False
    held = {u for s, f in functions for u, map_ in s.maps.items() if len(s.maps) == 1 and map_.number and f.convexity}
    return len(held) < len(inclusion.shapes)


def _has_an_asymptote(summand: Summand, function: Function) -> bool:
    way = 1 + np.arange(math.prod(summand.shape), dtype=float).reshape(summand.shape)
    way = np.eye(summand.shape[0]) if summand.ignores_congruence else way
    return function.is_asymptotic(way) or function.is_asymptotic(-way)


def central_pairs(judge: Judge) -> list[Pair]:
    """For each summand, the pair that a natural step from the origin reaches."""
    pairs = []
    for summand, unit in zip(judge.inclusion.summands, judge.units.rows, strict=True):
        origin = np.zeros(summand.shape)
        step = unit.primal / unit.dual
        point = origin if summand.is_smooth else summand.resolved(origin, step)
        pairs.append(Pair(point, point, summand.operator.evaluate(point) if summand.is_smooth else -point / step))
    return pairs


class Domains:
    """The constraints that the domains of the summands make.

    Attributes:
        positions: The summand of the problem that each constraint comes from.
        is_complete: Whether the domain of every summand is known.
    """

    def __init__(self, problem: Inclusion, like: Array) -> None:
        found = {k: s.function and _domain(s.function) for k, s in enumerate(problem.summands) if not s.is_smooth}
        kept = {k: domain for k, domain in found.items() if domain is not None and domain.hessian is None}
        self.positions, self.is_complete, self._like = list(kept), all(d is not None for d in found.values()), like
        summands = [replace(problem.summands[k], operator=domain.subdiff) for k, domain in kept.items()]
        self.inclusion = Inclusion(summands, problem.shapes)
        self.is_probed = _is_probed(self.inclusion)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.inclusion, self._like)

    def hold(self, x: Sequence[Array], tol: float) -> bool:
        """Whether x meets the constraints."""
        duals = [arrays.zeros(summand.shape, x[0]) for summand in self.inclusion.summands]
        return not duals or self.judge(Candidate(x, duals)).primal <= tol

    def separation(self, candidate: Candidate) -> list[Array] | None:
        """Duals near the candidate's that show the constraints to have no common point, if there are such."""
        units, summands, x = self.judge.units, self.inclusion.summands, candidate.x
        reach = _largest([own / fitted(unit.primal, own) for own, unit in zip(x, units.columns, strict=True)])
        size = _largest([q / fitted(unit.dual, q) for q, unit in zip(candidate.duals, units.rows, strict=True)])
        if not 0 < size < math.inf:
            return None
        duals, support, rounding = [], 0.0, 0.0
        for summand, unit, given in zip(summands, units.rows, candidate.duals, strict=True):
            # A long step keeps the given dual, wherever that is normal to the domain.
            step = _MARGIN * max(reach, 1.0) / size * fitted(unit.primal, given) / fitted(unit.dual, given)
            far = summand.resolved(summand.image(x), step) + step * given
            nearest = summand.resolved(far, step)
            # q is normal to the domain at the nearest point, so that point attains the support function.
            duals.append(q := (far - nearest) / step)
            support, rounding = support + arrays.inner(q, nearest), rounding + arrays.inner(abs(q), abs(nearest))
        residuals = opposing_slopes(self.inclusion, x, duals)
        size = _largest([q / fitted(unit.dual, q) for q, unit in zip(duals, units.rows, strict=True)])
        error = _largest([r / fitted(unit.dual, r) for r, unit in zip(residuals, units.columns, strict=True)])
        # A feasible point z would have ⟨Σ Aᴴq, z⟩ ≤ Σ σ(q), and so lie this far out at least.
        explained = sum(
            arrays.inner(abs(r), abs(own) + fitted(unit.primal, own))
            for r, own, unit in zip(residuals, x, units.columns, strict=True)
        )
        noise = 64 * arrays.epsilon(x[0])
        is_exact = error <= max(_accuracy(x[0]) * size, noise * max(reach, 1.0))
        return duals if is_exact and -support > _MARGIN * explained + noise * rounding else None


class Recessions:
    """The problem with each function replaced by its recession function."""

    def __init__(self, problem: Inclusion, functions: Sequence[Function], like: Array) -> None:
        self._problem, self._like = problem, like
        summands = [replace(s, operator=h.subdiff) for s, h in zip(problem.summands, functions, strict=True)]
        self.inclusion = Inclusion(summands, problem.shapes)
        self.is_probed = _is_probed(self.inclusion)

    @staticmethod
    def of(problem: Inclusion, like: Array) -> Recessions | None:
        found = [s.function and _recession(s.function) for s in problem.summands]
        functions = [function for function in found if function is not None]
        return Recessions(problem, functions, like) if len(functions) == len(found) else None

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.inclusion, self._like)

    def can_be_negative(self) -> bool:
        """False if each is least at zero, as that of a function which is bounded below is."""
        origins = (arrays.zeros(s.shape, self._like) for s in self.inclusion.summands)
        return any(arrays.norm(s.resolved(z, 1.0)) for s, z in zip(self.inclusion.summands, origins, strict=True))

    def _slope(self, candidate: Candidate) -> tuple[float, float, Sequence[Pair]] | None:
        """Σ gᵢ^∞(Aᵢd) and a bound on its error, if every Aᵢd is in the domain of its gᵢ^∞."""
        units, pairs = self.judge.units, self.judge(candidate).pairs
        length = _largest([d / fitted(unit.primal, d) for d, unit in zip(candidate.x, units.columns, strict=True)])
        misses = [(p.image - p.point) / fitted(unit.primal, p.image) for p, unit in zip(pairs, units.rows, strict=True)]
        if not _largest(misses) <= _accuracy(candidate.x[0]) * length > 0:
            return None
        # A homogeneous function is the product of its argument and its slope there.
        slope = sum(arrays.inner(pair.point, pair.slope) for pair in pairs)
        error = _MARGIN * sum(arrays.inner(abs(pair.image - pair.point), abs(pair.slope)) for pair in pairs)
        work = sum(arrays.inner(abs(pair.point), abs(pair.slope)) for pair in pairs)
        return slope, error + _accuracy(candidate.x[0]) * work, pairs

    def descends(self, candidate: Candidate) -> bool:
        """Whether the objective falls at a steady rate along the candidate's x."""
        return (found := self._slope(candidate)) is not None and found[0] < -found[1]

    def improves_for_ever(self, candidate: Candidate, inside: Sequence[Pair]) -> bool:
        """Whether the direction lowers the objective from every point. `inside` are pairs of the problem itself."""
        if (found := self._slope(candidate)) is None or found[0] > found[1]:
            return False
        length = _largest([d / fitted(u.primal, d) for d, u in zip(candidate.x, self.judge.units.columns, strict=True)])
        for summand, unit, far, near in zip(
            self._problem.summands, self.judge.units.rows, found[2], inside, strict=True
        ):
            if summand.function is None or summand.is_flat:
                continue
            # What is left of the direction's own error must not pass for a move.
            noise = _MARGIN * _accuracy(far.point) * length * fitted(unit.primal, far.point)
            way = arrays.namespace(far.point).where(abs(far.point) > noise, far.point, 0.0 * far.point)
            shortfall = arrays.inner(far.slope - near.slope, far.point)
            if summand.function.is_asymptotic(way) and shortfall > arrays.inner(abs(near.slope), noise + 0.0 * way):
                return True
        return False
