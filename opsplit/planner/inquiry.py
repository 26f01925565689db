"""Looking for the reason that a problem has no solution, by solving two others that always have one.

The point nearest to all the domains is feasible, or else the ways from the domains to it separate them. The minimiser
of Σ gᵢ^∞(Aᵢd) + ½‖d‖² is zero, or else a direction of descent. The judge checks whatever they give.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..driver.question import Answer, Finding, Question
from ..driver.result import Result
from ..driver.state import State
from ..operators.core.errors import UnsupportedError
from ..operators.functions.base import Function
from ..operators.functions.composition import Sum
from ..operators.functions.quadratic import SquaredL2
from ..operators.library.envelope import SquaredDistance
from ..operators.linear.constructors import Identity
from ..operators.maps.stacking import Layout
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.directions import Domains, Recessions, central_pairs, may_escape
from ..optimality.inclusion import Candidate, are_apart
from .natural import Change

# The side problems are solved as closely as a direction must be exact.
_TOLERANCE = 1e-10
_FEWEST_STEPS = 200
# The pull towards the iterate, as a share of a natural slope. It must not outweigh a real penalty.
_PULL = 1e-3

# From a function, a start or the state of an earlier run, a tolerance and a number of steps, to the result.
SideSolver: TypeAlias = Callable[[Function, Array | State, float, int], Result]


class _SideProblem:
    """A function of the natural variable of an inclusion, solved a few steps at a time."""

    def __init__(self, change: Change, function: Function, like: Array, solver: SideSolver) -> None:
        self._change, self._function, self._solver = change, function, solver
        self._from: Array | State = arrays.zeros(change.shape, like)
        self.is_solved = False

    def advance(self, steps: int) -> Candidate:
        """The answer so far, with a dual for each of the inclusion's summands."""
        result = self._solver(self._function, self._from, _TOLERANCE, steps)
        self._from, self.is_solved = result.state, result.status != "max_iter"
        y, duals = result._answer.x, result._answer.duals[: len(self._change.terms)]
        whole = Layout([tuple(part.shape) for part in y]).join(y) if isinstance(y, tuple) else y
        return Candidate(self._change.to_user(arrays.reshape(whole, self._change.shape)), self._change.duals(duals))


class Inquirer:
    """Each question is asked until it is settled, with as many steps at a time as the run has taken."""

    def __init__(self, question: Question, tol: float, solver: SideSolver) -> None:
        self._question, self._tol, self._solver = question, tol, solver
        self._like = np.zeros(()) if arrays.is_host(question.like) else question.like
        self._is_feasible = self._is_bounded = False

    def __call__(self, answer: Answer, steps: int, has_converged: bool) -> Finding | None:
        if not self._question.inclusion.is_minimisation:
            return None
        steps = max(2 * steps, _FEWEST_STEPS)
        self._is_feasible |= has_converged
        self._is_bounded |= has_converged
        try:
            if not self._is_feasible and (finding := self._conflict(steps)) is not None:
                return finding
            if self._is_feasible and not self._is_bounded and (finding := self._descent(steps)) is not None:
                return finding
            return self._escape(answer, steps) if self._is_feasible and self._is_bounded else None
        except UnsupportedError:
            return None  # a side problem that cannot be solved is no evidence

    @cached_property
    def _domains(self) -> Domains:
        return Domains(self._question.inclusion, self._like)

    @cached_property
    def _recessions(self) -> Recessions | None:
        return Recessions.of(self._question.inclusion, self._like)

    @cached_property
    def _nearest(self) -> _SideProblem:
        change = Change(self._domains.judge, None)
        distances = [SquaredDistance(term.function) @ term.map for term in change.terms if term.function is not None]
        return _SideProblem(change, Sum(distances), self._like, self._solver)

    def _conflict(self, steps: int) -> Finding | None:
        domains, summands = self._domains, self._question.inclusion.summands
        if are_apart(domains.inclusion.summands):
            self._is_feasible = domains.is_complete
            return None
        if self._nearest.is_solved:
            return None
        nearest = self._nearest.advance(steps)
        if (duals := domains.separation(nearest)) is not None:
            found = dict(zip(domains.positions, duals, strict=True))
            whole = [found.get(k, arrays.zeros(s.shape, duals[0])) for k, s in enumerate(summands)]
            return Finding("infeasible", whole, domains.is_probed)
        self._is_feasible = domains.is_complete and domains.hold(nearest.x, min(self._tol, 1e2 * _TOLERANCE))
        return None

    def _directions(self, recessions: Recessions, towards: Array | None) -> _SideProblem:
        change = Change(recessions.judge, None)
        terms = [term.function @ term.map for term in change.terms if term.function is not None]
        center: float | np.ndarray = 0.0
        if towards is not None:
            y = change.from_user(towards)
            unit = recessions.judge.units.columns[0]
            center = _PULL * math.sqrt(np.mean(unit.primal * unit.dual)) * y / (np.abs(y).max() or 1.0)
        nearness = SquaredL2(center) @ Identity(change.shape)
        return _SideProblem(change, Sum([*terms, nearness]), self._like, self._solver)

    @cached_property
    def _steepest(self) -> _SideProblem:
        assert self._recessions is not None
        return self._directions(self._recessions, None)

    def _descent(self, steps: int) -> Finding | None:
        if (recessions := self._recessions) is None or not recessions.can_be_negative():
            self._is_bounded = True
            return None
        if recessions.descends(way := self._steepest.advance(steps)):
            return Finding("unbounded", way.x, recessions.is_probed)
        self._is_bounded = self._steepest.is_solved
        return None

    def _escape(self, answer: Answer, steps: int) -> Finding | None:
        """A run with no minimiser to find moves off along a direction that shows this, so that is sought near x."""
        inclusion = self._question.inclusion
        if not (arrays.is_host(self._like) and may_escape(inclusion)) or self._recessions is None:
            return None
        inside = central_pairs(self._question.judge)
        x = np.concatenate([arrays.to_host(part).ravel() for part in answer.candidate().x])
        way = self._directions(self._recessions, x).advance(steps)
        if self._recessions.improves_for_ever(way, inside):
            return Finding("unattained", way.x, self._recessions.is_probed)
        return None
