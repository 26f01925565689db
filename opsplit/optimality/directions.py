"""A problem's domains and its recession functions, each as a problem of its own, on which directions are judged."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..judge.inclusion import Inclusion, Summand
from ..judge.terms import projected
from ..operators.functions.base import Function
from ..operators.functions.own_prox import has_own_prox
from ..operators.functions.steps import Step
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .values import nearest_in_domain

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


def strongly_held(inclusion: Inclusion) -> set[int]:
    """The unknowns that have a strongly convex term on themselves."""
    own = (s for s in inclusion.summands if s.function is not None and len(s.maps) == 1)
    return {u for s in own for u, map_ in s.maps.items() if map_.number and s.function and s.function.convexity}


def may_escape(inclusion: Inclusion, is_bounded_below: bool) -> bool:
    """Whether some term can fall for ever without reaching its limit, and no strongly convex term holds x back.

    If every term `is_bounded_below`, none can make up for another that rises, so the asymptote must be level.
    """
    functions = [(s, s.function) for s in inclusion.summands if s.function is not None and not s.is_flat]
    curved = ((s, f) for s, f in functions if not (s.is_users or f.piecewise_quadratic or f.homogeneous))
    is_free = len(strongly_held(inclusion)) < len(inclusion.shapes)
    return is_free and any(_has_an_asymptote(s, f, is_bounded_below) for s, f in curved)


def _has_an_asymptote(summand: Summand, function: Function, must_be_level: bool) -> bool:
    way = 1 + np.arange(math.prod(summand.shape), dtype=float).reshape(summand.shape)
    way = np.eye(summand.shape[0]) if summand.ignores_congruence else way
    ways = [way, -way]
    if must_be_level and function.separable and (slopes := summand.dual_domain) is not None:
        # An entry's asymptote is level where no slope points that way.
        ways = [d * (np.asarray(projected(slopes, d)) * d <= 0) for d in ways]
    return any(d.any() and function.is_asymptotic(d) for d in ways)


class Domains:
    """The constraints that the domains of the summands make.

    Attributes:
        positions: The summand of the problem that each constraint comes from.
        is_complete: Whether the domain of every summand is known.
    """

    def __init__(self, problem: Inclusion) -> None:
        found = {k: s.function and _domain(s.function) for k, s in enumerate(problem.summands) if not s.is_smooth}
        kept = {k: domain for k, domain in found.items() if domain is not None and domain.hessian is None}
        self.positions, self.is_complete = list(kept), all(d is not None for d in found.values())
        summands = [replace(problem.summands[k], operator=domain.subdiff) for k, domain in kept.items()]
        self.inclusion = Inclusion(summands, problem.shapes)
        self.is_probed = _is_probed(self.inclusion)


class Recessions:
    """The problem with each function replaced by its recession function."""

    def __init__(self, problem: Inclusion, functions: Sequence[Function]) -> None:
        summands = [replace(s, operator=h.subdiff) for s, h in zip(problem.summands, functions, strict=True)]
        self.inclusion = Inclusion(summands, problem.shapes)
        self.is_probed = _is_probed(self.inclusion)

    @staticmethod
    def of(problem: Inclusion) -> Recessions | None:
        found = [s.function and _recession(s.function) for s in problem.summands]
        functions = [function for function in found if function is not None]
        return Recessions(problem, functions) if len(functions) == len(found) else None

    def can_be_negative(self, like: Array) -> bool:
        """False if each is least at zero, as that of a function which is bounded below is."""
        return any(arrays.norm(s.resolved(arrays.zeros(s.shape, like), 1.0)) for s in self.inclusion.summands)
