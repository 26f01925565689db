"""An objective as the user wrote it, and a plan's variables as an answer in the user's own terms and units."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..cleaning.cleaner import Cleaner, as_returned
from ..cleaning.sizes import CandidateUnits
from ..cleaning.zeros import on_kinks
from ..driver.plan import Blocks, Plan, Proposal
from ..driver.user_problem import Answer, Finding, UserProblem
from ..judge.inclusion import Candidate, Inclusion, Summand, opposing_slopes
from ..operators.core.memo import lazy
from ..operators.core.node import doubts
from ..operators.core.shapes import Shape
from ..operators.functions.quadratic import SquaredL2
from ..operators.maps.stacking import Layout
from ..operators.monotone.base import Monotone
from ..operators.monotone.calculus import OperatorSum
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.values import objective_at, values_at
from ..scaling.scaling import Scaling
from ..scaling.stacked import flat
from ..scaling.units import size_in
from .objective_plan import ObjectivePlan
from .terms.flat_sum import Batched, Term, by_unknown, inclusion_of, linear_set, unbatched
from .units.change import Change, is_ordinary

# An entry this near to a kink, as a share of its size, is put on it.
_ROUNDED = 1e-7
# A start may be set aside if it is this many natural sizes out, and breaks a constraint by this share or is worse.
_FAR_START, _OUTSIDE = 1e4, 1e-3
_FAR_INHERITED = 100.0

# From an operator and a tolerance to the duals of its terms at its zero.
DualSolver: TypeAlias = Callable[[Monotone, Array, float], Sequence[Array]]


class ObjectiveProblem(UserProblem):
    """A sum of terms. The plan that answers it has the same terms, in the units of `change` if there is one.

    Args:
        written: The terms as the user wrote them, and `rewrite` gives `terms` from those.
        shown: The shape in which the user expects x, unless it is made of the `layout`'s unknowns.
        solve_for_duals: Finds the duals that a method does not hold, to the tolerance `tol`.
    """

    change: Change | None = None
    is_alike = False  # it was refilled from a problem with the same Hessians and traits
    constant, _may_change_units = 0.0, False
    uncentred: Sequence[Term] | None = None  # the user's terms, if `constant` has been taken out of their maps
    dual_offsets: Mapping[int, float] = {}  # by the position of the user's term

    def __init__(
        self,
        written: Sequence[Term],
        rewrite: Callable[[Sequence[Term]], list[Term]],
        shown: Shape,
        layout: Layout | None,
        like: Array,
        solve_for_duals: DualSolver,
    ) -> None:
        self._written, self._rewrite, terms = written, rewrite, rewrite(written)
        self.terms, self.shown, self.layout, self.like = terms, shown, layout, like
        self.solve_for_duals = solve_for_duals
        self.shape = terms[0].map.ishape or ()
        is_split = layout is not None and all(by_unknown(term, layout) is not None for term in terms)
        self.parts = layout if is_split else None

    @lazy
    def inclusion(self) -> Inclusion:
        return inclusion_of(self.terms, self.parts)

    @lazy
    def doubts(self) -> list[str]:
        return doubts(*(part for term in self.terms for part in (term.operator, term.map)))

    @property
    def terms_in_units(self) -> Sequence[Term]:
        return self.terms if self.change is None else self.change.terms

    def choose_units(self, has_method: bool) -> None:
        """Change to the natural units, if a plan would not do well in the user's own."""
        self._may_change_units = arrays.is_host(self.like) and not self.doubts
        if not self._may_change_units:
            return
        if has_method and self.scaling.centre and not self.scaling.units.has_primal:
            self.scaling = Scaling(self.inclusion, self.like, False)  # the centre would leave the method nothing to do
        if not is_ordinary(self.scaling):
            self.change = Change(self.scaling, self.parts)

    def refilled(self, written: Sequence[Term], keeps_units: bool) -> ObjectiveProblem | None:
        """The problem with other data in some terms. `None` if it needs other maps or other units."""
        if (terms := self._rewritten(written)) is None:
            return None
        changed = [k for k, (old, new) in enumerate(zip(self.terms, terms, strict=True)) if new is not old]
        twin, summands = ObjectiveProblem.__new__(ObjectiveProblem), list(self.inclusion.summands)
        vars(twin).update(self.__getstate__(), _written=written, terms=terms)
        for k in changed:
            summands[k] = Summand(terms[k].operator, summands[k].maps, summands[k].shape)
        twin.inclusion = Inclusion(summands, self.inclusion.shapes)
        twin.is_alike = all(map(Term.is_alike, self.terms, terms))
        if "scaling" not in vars(self):
            return twin
        if not keeps_units:
            stays = not self._may_change_units or (self.change is None and is_ordinary(twin.scaling))
            return twin if stays and not any(map(linear_set, terms)) else None
        if (scaling := self.scaling.refilled(twin.inclusion, changed)) is None:
            return None
        twin.scaling, twin.change = scaling, self.change and self.change.refilled(scaling, changed)
        if "cleaner" in vars(self) and twin.is_alike:
            twin.cleaner = Cleaner(twin.inclusion, scaling, self.like, self.cleaner)
        return twin

    def _rewritten(self, written: Sequence[Term]) -> list[Term] | None:
        """`terms` for these. One whose data are the same is the same object, and every map is."""
        changed = {k for k, (old, new) in enumerate(zip(self._written, written, strict=True)) if new is not old}
        alone = {id(self._written[k]): written[k] for k in changed}
        if sum(id(term) in alone for term in self.terms) == len(changed):
            return [alone.get(id(term), term) for term in self.terms]
        terms = self._rewrite(written)
        kinds = ([(term.map, getattr(term, "members", None)) for term in side] for side in (terms, self.terms))
        if next(kinds) != next(kinds):
            return None
        for k, (old, new) in enumerate(zip(self.terms, terms, strict=True)):
            if isinstance(old, Batched):
                terms[k] = old if changed.isdisjoint(dict(old.members)) else old.with_operator(new.operator)
        return terms

    def answer(self, plan: Plan, c: Sequence[Array], balance: float) -> Answer:
        assert isinstance(plan, ObjectivePlan)
        return _ObjectiveAnswer(self, plan, c, balance)

    def proposal(self, plan: Plan | None, x: Array, duals: Sequence[Array]) -> Answer:
        answer = _ObjectiveAnswer(self, plan, (), 1.0)  # type: ignore[arg-type]  # it reads nothing from a plan
        answer.in_plan, answer.duals_in_plan = x, duals
        return answer

    def is_poor_start(self, x0: Array, *, is_inherited: bool = False) -> bool:
        """Whether x0 is so far from the data that it would cost digits, and is no better for it than their centre.

        One that `is_inherited` from other data has no claim to be kept, even where the objective is level.
        """
        summands, is_host = self.inclusion.summands, arrays.is_host(self.like)
        if not is_host or self.doubts or any(s.is_users or s.function is None for s in summands):
            return False
        scaling, x = self.scaling, [arrays.reshape(x0, self.shape)] if self.parts is None else self.parts.split(x0)
        centre = scaling.centre or [np.zeros(shape) for shape in self.inclusion.shapes]
        reach = max(
            size_in(unit.primal, own - c) for unit, own, c in zip(scaling.units.columns, x, centre, strict=True)
        )
        if is_inherited and scaling.units.has_primal:
            return reach > _FAR_INHERITED
        if scaling.units.has_primal and not reach > _FAR_START:
            return False
        with np.errstate(all="ignore"):
            there, here = (self.cleaner.judge.at(point) for point in (x, centre))
            if not scaling.units.has_primal:  # nothing says what is far, but the size of the objective
                values = [sum(term.value for term in point) for point in (there, here)]
                return values[0] > _FAR_START * abs(values[1]) > 0
            is_outside = any(term.violation(_OUTSIDE) > _OUTSIDE for term in there)
            return is_outside or not sum(term.value for term in there) < sum(term.value for term in here)

    def unknowns(self, y: Array) -> list[Array]:
        """The judge's unknowns, from the plan's x as one array."""
        if self.change is not None:
            return self.change.to_user(y)
        return [arrays.reshape(y, self.shape)] if self.parts is None else list(self.parts.split(y))

    def as_given(self, unknowns: Sequence[Array]) -> Blocks:
        if self.layout is None:
            return arrays.reshape(unknowns[0], self.shown)
        return tuple(unknowns) if self.parts is not None else self.layout.split(unknowns[0])

    def evidence(self, finding: Finding) -> Blocks:
        is_dual = finding.kind == "infeasible"
        return unbatched(self.terms, finding.direction) if is_dual else self.as_given(finding.direction)


class _ObjectiveAnswer(Answer):
    problem: ObjectiveProblem
    plan: ObjectivePlan

    @lazy
    def in_plan(self) -> Array:
        """x as one array, in the plan's units."""
        return self.plan._whole(self.plan.answer(self.c, self.balance))

    @lazy
    def duals_in_plan(self) -> Sequence[Array]:
        found = self.plan.held_duals(self.c)
        missing = [term for term, p in zip(self.plan.terms, found, strict=True) if p is None]
        recovered = iter(self._recovered(missing, found) if missing else ())
        return [next(recovered) if p is None else p for p in found]

    def _recovered(self, missing: Sequence[Term], found: Sequence[Array | None]) -> Sequence[Array]:
        """The duals of terms that the method took together, from the resolvent of their sum near x."""
        x, problem = self.in_plan, self.problem
        (slope,) = opposing_slopes(inclusion_of(self.plan.terms, None), [x], found)
        sizes = arrays.norm(slope), arrays.norm(x)
        curvature = sizes[0] / sizes[1] if all(sizes) else 1.0
        if not curvature < math.inf or not arrays.all_finite(x + slope):
            return [math.nan * term.map.apply(x) for term in missing]
        pull = curvature * SquaredL2(x + slope / curvature)
        whole = OperatorSum([*(term.whole for term in missing), pull.subdiff])
        return problem.solve_for_duals(whole, x, problem.tolerance.relative / 10)

    @lazy
    def _duals(self) -> Sequence[Array]:
        change = self.problem.change
        return self.duals_in_plan if change is None else change.duals(self.duals_in_plan)

    @lazy
    def _unknowns(self) -> list[Array]:
        problem = self.problem
        unknowns = problem.unknowns(self.in_plan)
        if (change := problem.change) is None or (change.is_diagonal and change.centre is None):
            return unknowns
        # Mixing or moving the entries rounds the zeros and the bounds that the plan had made exact.
        candidate = Candidate(unknowns, self._duals)
        settled = on_kinks(problem.inclusion, units := CandidateUnits(problem.scaling, candidate), candidate)
        return [
            np.where(abs(new - old) <= _ROUNDED * (unit.primal + abs(old)), np.asarray(new), np.asarray(old))
            for new, old, unit in zip(settled, unknowns, units.columns, strict=True)
        ]

    @property
    def _final(self) -> Sequence[Array]:
        return self._unknowns if self.accepted is None else self.accepted.x

    @lazy
    def x(self) -> Blocks:
        return self.problem.as_given([arrays.convert(x, self.in_plan) for x in self._final])

    @lazy
    def duals(self) -> tuple[Array, ...]:
        duals = self._duals if self.accepted is None else self.accepted.duals
        found, offsets = (
            unbatched(self.problem.terms, [arrays.convert(p, self.in_plan) for p in duals]),
            self.problem.dual_offsets,
        )
        return tuple(p + offsets[k] if k in offsets else p for k, p in enumerate(found))

    @lazy
    def objective(self) -> float | None:
        return objective_at(self.problem.inclusion, as_returned(self._final, self.problem.tolerance.epsilon))

    @lazy
    def values(self) -> tuple[float, ...] | None:
        problem = self.problem
        x = as_returned(self._final, problem.tolerance.epsilon)
        whole = x[0] if problem.parts is None else problem.parts.join(x)
        return values_at(inclusion_of(problem.uncentred or problem._written, None), [whole])

    def candidate(self) -> Candidate:
        return Candidate(self._unknowns, self._duals)

    def point(self) -> Proposal:
        return self.as_proposal() or (self.in_plan, self.duals_in_plan)

    def as_proposal(self) -> Proposal | None:
        problem, change, accepted = self.problem, self.problem.change, self.accepted
        if accepted is None or not arrays.is_host(self.in_plan) or accepted.x is self._unknowns:
            return None
        x, duals = flat(accepted.x, problem.inclusion.shapes), accepted.duals
        if change is not None:
            x, duals = change.from_user(x), [p * row for p, row in zip(duals, change.rows, strict=True)]
        return arrays.convert(x.reshape(self.in_plan.shape), self.in_plan), [
            arrays.convert(p, self.in_plan) for p in duals
        ]
