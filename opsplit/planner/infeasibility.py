"""Looking for the reason that a problem has no solution, by solving two others that always have one.

The point nearest to all the domains is feasible, or else the ways from the domains to it separate them. The minimiser
of Σ gᵢ^∞(Aᵢd) + ½‖d‖² is zero, or else a direction of descent. The judge checks whatever they give.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np

from ..cleaning.cleaner import Cleaner, CleaningBudget
from ..cleaning.sizes import CandidateUnits
from ..cleaning.zeros import with_zeros
from ..driver.result import Result
from ..driver.state import State
from ..driver.user_problem import Answer, Finding, UserProblem
from ..judge import evidence
from ..judge.inclusion import Candidate, Inclusion, are_apart
from ..operators.core.errors import UnsupportedError
from ..operators.core.memo import lazy
from ..operators.functions.base import Function
from ..operators.functions.composition import Sum
from ..operators.functions.quadratic import SquaredL2
from ..operators.library.envelope import SquaredDistance
from ..operators.linear.constructors import Identity
from ..operators.maps.stacking import Layout
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.directions import Domains, Recessions, may_escape
from ..scaling.scaling import Scaling
from .units.change import Change

# The side problems are solved this closely, and then cleaned to rounding.
_TOLERANCE = 1e-10
# Entries below these shares of their units may be zeros.
_NEGLIGIBLE = 1e-13
_ZEROS = (0.0, _NEGLIGIBLE, 1e-9)
_FEWEST_STEPS = 200
# The pull towards the iterate, as a share of a natural slope. It must not outweigh a real penalty.
_PULL = 1e-3

# From a function, a start or the state of an earlier run, tol, a number of steps and atol, to the result.
SideSolver: TypeAlias = Callable[[Function, Array | State, float, int, float], Result]


def central_slopes(scaling: Scaling) -> list[Array]:
    """For each summand, the slope that a natural step from the centre reaches."""
    slopes = []
    for summand, unit in zip(scaling.inclusion.summands, scaling.units.rows, strict=True):
        origin, step = np.zeros(summand.shape), unit.primal / unit.dual
        slopes.append(
            summand.operator.evaluate(origin) if summand.is_smooth else -summand.resolved(origin, step) / step
        )
    return slopes


class _Frame:
    """The domains or the recession functions, with their natural variable and their judge."""

    def __init__(self, inclusion: Inclusion, like: Array) -> None:
        self.inclusion, self.scaling = inclusion, Scaling(inclusion, like)
        self.change, self.cleaner = Change(self.scaling, None), Cleaner(inclusion, self.scaling, like)

    def offers(self, candidate: Candidate, effort: CleaningBudget, *, moves: bool) -> Iterator[Candidate]:
        """The candidate, with more and more of its small entries as zeros, and each time exact to rounding as well."""
        units, last = CandidateUnits(self.scaling, candidate), None
        for share in _ZEROS:
            if (offer := with_zeros(self.inclusion, units, candidate, share)) is not last:
                yield self.cleaner.prepared(last := offer, units)
                with np.errstate(all="ignore"):
                    offer = self.cleaner.projected(offer, units, effort, moves=moves)
                if offer is not last:
                    yield self.cleaner.prepared(offer, units)

    def has_point_near(self, x: Sequence[Array], effort: CleaningBudget) -> bool:
        """For the domains, whether x or a point that cleaning makes of it is feasible."""
        start = Candidate(x, [arrays.zeros(summand.shape, x[0]) for summand in self.inclusion.summands])
        polished = self.cleaner.polished(start, CandidateUnits(self.scaling, start), effort)
        with np.errstate(all="ignore"):
            offers = chain(self.offers(start, effort, moves=True), polished)
            return any(
                evidence.is_feasible(self.cleaner.judge, o.x) and not self.cleaner.is_far_witness(o) for o in offers
            )


class _SideProblem:
    """A function of the natural variable of a frame, solved a few steps at a time."""

    def __init__(self, change: Change, function: Function, like: Array, solver: SideSolver, atol: float = 0.0) -> None:
        self._change, self._function, self._solver, self._atol = change, function, solver, atol
        self._from: Array | State = arrays.zeros(change.shape, like)
        self.is_solved, self.effort = False, CleaningBudget()

    def advance(self, steps: int) -> Candidate:
        """The answer so far, with a dual for each of the inclusion's summands."""
        result = self._solver(self._function, self._from, _TOLERANCE, steps, self._atol)
        self.effort = CleaningBudget(result.state.iteration, has_factored=bool(result._plan.tuning_period))
        self._from, self.is_solved = result.state, result.status != "max_iter"
        y, duals = result._answer.x, result._answer.duals[: len(self._change.terms)]
        whole = Layout([tuple(part.shape) for part in y]).join(y) if isinstance(y, tuple) else y
        return Candidate(self._change.to_user(arrays.reshape(whole, self._change.shape)), self._change.duals(duals))


class NoSolutionSearch:
    """Each question is asked until it is settled, with as many steps at a time as the run has taken."""

    def __init__(self, problem: UserProblem, solver: SideSolver) -> None:
        self._problem, self._solver = problem, solver
        self._like = np.zeros(()) if arrays.is_host(problem.like) else problem.like
        self._is_feasible = self._is_bounded = self._has_sought_poles = False

    def __call__(self, answer: Answer, steps: int, has_converged: bool) -> Finding | None:
        if not self._problem.inclusion.is_minimisation:
            return None
        steps = max(2 * steps, _FEWEST_STEPS)
        self._is_feasible |= has_converged
        self._is_bounded |= has_converged
        try:
            if not has_converged and (finding := self._pole(answer)) is not None:
                return finding
            self._is_feasible = self._is_feasible or self._is_in_all_domains(answer)
            if not self._is_feasible and (finding := self._conflict(steps)) is not None:
                return finding
            if self._is_feasible and not self._is_bounded and (finding := self._descent(steps)) is not None:
                return finding
            return self._escape(answer, steps) if self._is_feasible and self._is_bounded else None
        except UnsupportedError:
            return None  # a side problem that cannot be solved is no evidence

    @lazy
    def _domains(self) -> Domains:
        return Domains(self._problem.inclusion)

    @lazy
    def _recessions(self) -> Recessions | None:
        return Recessions.of(self._problem.inclusion)

    @lazy
    def _of_domains(self) -> _Frame:
        return _Frame(self._domains.inclusion, self._like)

    @lazy
    def _of_recessions(self) -> _Frame:
        assert self._recessions is not None
        return _Frame(self._recessions.inclusion, self._like)

    @lazy
    def _nearest(self) -> _SideProblem:
        change = self._of_domains.change
        distances = [SquaredDistance(term.function) @ term.map for term in change.terms if term.function is not None]
        # Where Newton's method can take over, the distances need not fall all the way to rounding.
        natural = np.median([np.mean(unit.primal * unit.dual) for unit in self._of_domains.scaling.units.rows])
        atol = _NEGLIGIBLE**2 * float(natural) if self._of_domains.cleaner.matrices is not None else 0.0
        return _SideProblem(change, Sum(distances), self._like, self._solver, atol)

    def _is_in_all_domains(self, answer: Answer) -> bool:
        """A run whose own x is feasible needs no side problem, whose set-up would copy its matrices."""
        if are_apart(self._domains.inclusion.summands) or not self._domains.is_complete or self._domains.is_probed:
            return False
        cleaner, candidate = self._problem.cleaner, answer.candidate()
        return evidence.is_feasible(cleaner.judge, candidate.x) and not cleaner.is_far_witness(candidate)

    def _pole(self, answer: Answer) -> Finding | None:
        summands = self._problem.inclusion.summands
        if self._has_sought_poles or all(s.domain is None or s.is_constraint for s in summands):
            return None
        self._has_sought_poles = True
        if (found := self._problem.pole(answer.candidate().x, is_fixed=True)) is None:
            return None
        direction = [np.zeros(summand.shape) for summand in summands]
        direction[found[0]].flat[found[1]] = -1.0
        return Finding("infeasible", direction, pole=found[2])

    def _conflict(self, steps: int) -> Finding | None:
        domains, summands = self._domains, self._problem.inclusion.summands
        if are_apart(domains.inclusion.summands):
            self._is_feasible = domains.is_complete
            return None
        if self._nearest.is_solved:
            return None
        frame, nearest = self._of_domains, self._nearest.advance(steps)
        for offer in frame.offers(nearest, self._nearest.effort, moves=False):
            if (duals := evidence.separation(frame.cleaner.judge, offer)) is not None:
                found = dict(zip(domains.positions, duals, strict=True))
                whole = [found.get(k, arrays.zeros(s.shape, duals[0])) for k, s in enumerate(summands)]
                return Finding("infeasible", whole, domains.is_probed)
        self._is_feasible = domains.is_complete and frame.has_point_near(nearest.x, self._nearest.effort)
        return None

    def _directions(self, towards: Array | None) -> _SideProblem:
        change = self._of_recessions.change
        terms = [term.function @ term.map for term in change.terms if term.function is not None]
        center: float | np.ndarray = 0.0
        if towards is not None:
            y = change.from_user(towards)
            unit = self._of_recessions.scaling.units.columns[0]
            center = _PULL * math.sqrt(np.mean(unit.primal * unit.dual)) * y / (np.abs(y).max() or 1.0)
        nearness = SquaredL2(center) @ Identity(change.shape)
        return _SideProblem(change, Sum([*terms, nearness]), self._like, self._solver)

    @lazy
    def _steepest(self) -> _SideProblem:
        return self._directions(None)

    @property
    def _has_bounded_terms(self) -> bool:
        """A term whose conjugate is finite at zero has a least value."""
        return all(form.conjugate_at_zero < math.inf for form in self._problem.cleaner.judge.forms)

    def _descent(self, steps: int) -> Finding | None:
        if (
            self._has_bounded_terms
            or (recessions := self._recessions) is None
            or not recessions.can_be_negative(self._like)
        ):
            self._is_bounded = True
            return None
        frame = self._of_recessions
        for offer in frame.offers(self._steepest.advance(steps), self._steepest.effort, moves=True):
            if evidence.descends(frame.cleaner.judge, offer):
                return Finding("unbounded", offer.x, recessions.is_probed)
        self._is_bounded = self._steepest.is_solved
        return None

    def _escape(self, answer: Answer, steps: int) -> Finding | None:
        """A run with no minimiser to find moves off along a direction that shows this, so that is sought near x."""
        inclusion = self._problem.inclusion
        if (
            not (arrays.is_host(self._like) and may_escape(inclusion, self._has_bounded_terms))
            or self._recessions is None
        ):
            return None
        frame, x = self._of_recessions, CandidateUnits(self._problem.scaling, answer.candidate()).offsets
        side = self._directions(np.concatenate([arrays.to_host(part).ravel() for part in x]))
        slopes = central_slopes(self._problem.scaling)
        for offer in frame.offers(side.advance(steps), side.effort, moves=True):
            if evidence.improves_for_ever(inclusion, frame.cleaner.judge, offer, slopes):
                return Finding("unattained", offer.x, self._recessions.is_probed)
        return None
