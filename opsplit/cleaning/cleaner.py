"""What a run hands to the judge, and which of the judge's passes it is content with."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..judge.inclusion import Candidate, Inclusion
from ..judge.terms import value_of
from ..judge.verdict import Judge, Tolerance, Verdict
from ..operators.core.errors import InputError
from ..operators.core.memo import lazy
from ..operators.core.node import holds_complex
from ..operators.linalg.costs import application
from ..operators.maps.convolution import Filter
from ..operators.maps.gradient import Differences
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..scaling.coupling import Matrix, matrices_of
from ..scaling.scaling import Scaling
from ..scaling.units import size_in
from .newton import Newton, is_dense, step_cost
from .own_proxes import OwnProxes
from .projections import balanced, feasible
from .repair import repaired
from .sizes import CandidateUnits
from .strictness import Strictness
from .zeros import on_graphs, on_kinks, with_zeros

# A Newton step may cost some milliseconds, and this share of the run so far.
_NEGLIGIBLE_WORK, _SHARE = 6e7, 0.5
# A problem with no stored matrix is read as matrices if it has no more unknowns than this.
_SMALL = 300
# Entries below this share of their units are taken for zeros: after Newton's method, and else as a share of `tol`.
_NOISE, _NEGLIGIBLE = 1e-13, 1e-2
# The objective is measured against at most this multiple of its natural size, which no constant changes.
_LARGEST_SCALE = 10.0
# A prox is called at this multiple of the natural step, so that it keeps the digits of the slope.
_STRETCH = 1e2
# A constraint has no value, and counts as this share of its multipliers times its bounds, which may hold a baseline.
_OF_BOUNDS = 1e-3
# No cleaning moves x by more units than this. It would be along a level direction, to where rounding blurs the value.
_FARTHEST = 1e3
_LEAST_CORRECTIONS = 50
_LEAST_REPAIRS, _MOST_REPAIRS = 30, 200
# On a large problem, a candidate whose gaps are more than this share of the objective is not worth a factorisation.
_CLOSE = 1e-4


class CleaningBudget(NamedTuple):
    """What a run has spent, and what cleaning may do.

    Attributes:
        move: How far x may be moved, as a share of its size.
        has_factored: Whether the run factors the problem's matrices.
        is_at_rest: Whether its iterates have stopped improving, at the level of their rounding.
    """

    steps: int = 0
    move: float = 0.0
    has_factored: bool = False
    is_at_rest: bool = False


class Judged(NamedTuple):
    candidate: Candidate
    verdict: Verdict


class Cleaner:
    """For one problem. `like` is an array of the library in which candidates will come.

    `earlier` is that of a problem with the same maps and other data.
    """

    def __init__(self, inclusion: Inclusion, scaling: Scaling, like: Array, earlier: Cleaner | None = None) -> None:
        self.inclusion, self.scaling, self._is_host = inclusion, scaling, arrays.is_host(like)
        is_small = self._is_host and sum(map(math.prod, inclusion.shapes)) <= _SMALL
        self._reads_all = is_small or scaling.units.matrices is not None
        # Entry by entry, an image's duals would have to be exact zeros wherever it is flat.
        atoms = (atom for summand in inclusion.summands for map_ in summand.maps.values() for atom in map_.atoms)
        has_stencil = any(isinstance(atom, Differences | Filter) for atom in atoms)
        reads_all = is_small or (self._reads_all and self._is_host and not has_stencil)
        self.judge: Judge = Judge(inclusion, like, reads_all, None if earlier is None else earlier.judge)
        self._strictness: Strictness = Strictness(self.judge, scaling, None if earlier is None else earlier._strictness)
        self._costs: dict[bool, float] = {} if earlier is None else earlier._costs
        if earlier is not None and "matrices" in vars(earlier):
            self.matrices = earlier.matrices

    @lazy
    def matrices(self) -> list[Matrix] | None:
        parts = [part for s in self.inclusion.summands for part in (s.operator, *s.maps.values())]
        if not (self._is_host and self._reads_all) or any(map(holds_complex, parts)):
            return None
        return self.scaling.units.matrices or matrices_of(self.inclusion, at_any_cost=True)

    @lazy
    def _baseline(self) -> float:
        """What the linear terms come to at the centre of the data, which a translation adds to the objective."""
        flat, centre = (s for s in self.inclusion.summands if s.is_flat and s.function), self.scaling.centre
        return 0.0 if centre is None else sum(value_of(summand.function, summand.image(centre)) for summand in flat)

    def _scale_without_costs(self, candidate: Candidate, tol: Tolerance, effort: CleaningBudget) -> float:
        """Linear terms may hold any constant. Where Newton's method can be exact, only their rounding counts."""
        summands = self.inclusion.summands
        has_costs = self.judge.has_values and tol.relative and any(summand.is_flat for summand in summands)
        if not (has_costs and self._affords_factors(candidate, effort) and is_dense(self.matrices or ())):
            return math.inf
        sums = [0.0, 0.0]
        for term, p in zip(self.judge.at(candidate.x), candidate.duals, strict=True):
            sums[term.summand.is_flat] += abs(term.value)
            sums[0] += _OF_BOUNDS * arrays.inner(abs(p), abs(term.inside)) if term.summand.is_constraint else 0.0
        return sums[0] + sums[1] * float(np.finfo(float).eps) / tol.relative if math.isfinite(sum(sums)) else math.inf

    def _affords_factors(self, candidate: Candidate, effort: CleaningBudget) -> bool:
        if self.matrices is None or any(map(arrays.is_complex, (*candidate.x, *candidate.duals))):
            return False
        if effort.has_factored not in self._costs:
            self._costs[effort.has_factored] = step_cost(self.inclusion, self.matrices, effort.has_factored)
        spent = 2 * effort.steps * sum(application(map_) for s in self.inclusion.summands for map_ in s.maps.values())
        return self._costs[effort.has_factored] <= _NEGLIGIBLE_WORK + _SHARE * spent

    def prepared(self, candidate: Candidate, units: CandidateUnits, epsilon: float = 0.0) -> Candidate:
        """With x as the user will have it, and a step for each summand that needs one."""
        x, summands = candidate.x, self.inclusion.summands
        duals = [arrays.reshape(p, summand.shape) for p, summand in zip(candidate.duals, summands, strict=True)]
        if self._reads_all or arrays.epsilon(x[0]) < epsilon:
            x = as_returned(x, epsilon)
            duals = [arrays.convert(p, x[0]) for p in duals]
        needed = (k for k, form in enumerate(self.judge.forms) if form.needs_step)
        stretch = _STRETCH if self.judge.has_values else 1.0
        return Candidate(
            x, duals, {k: (stretch if summands[k].has_prox else 1.0) * units.step(k, duals[k]) for k in needed}
        )

    def polished(self, candidate: Candidate, units: CandidateUnits, effort: CleaningBudget) -> Iterator[Candidate]:
        """What Newton's method makes of a candidate, if that can be afforded."""
        if self._affords_factors(candidate, effort):
            assert self.matrices is not None
            for found in Newton(self.inclusion, self.matrices, units, candidate).candidates():
                found = found._replace(x=on_kinks(self.inclusion, units, found))
                yield with_zeros(self.inclusion, units, found, _NOISE)

    def projected(
        self, candidate: Candidate, units: CandidateUnits, effort: CleaningBudget, *, moves: bool
    ) -> Candidate:
        """With duals that balance where that can be done, after x has been made feasible if it `moves`."""
        forms = [form for form in self.judge.forms if not form.summand.is_flat]
        matrices = self.matrices if self._affords_factors(candidate, effort) else None
        is_tame = self._reads_all or all(form.summand.is_smooth or form.summand.is_on_x for form in forms)
        if not (self._is_host and is_tame and self.inclusion.is_minimisation):
            return candidate
        try:
            if moves and matrices is not None:
                x = feasible(self.inclusion, matrices, on_kinks(self.inclusion, units, candidate))
                candidate = candidate._replace(x=x)
            return balanced(self.inclusion, units, candidate, matrices, max(_LEAST_CORRECTIONS, effort.steps))
        except (np.linalg.LinAlgError, InputError):
            return candidate

    def _offers(
        self, candidate: Candidate, verdict: Verdict, units: CandidateUnits, effort: CleaningBudget
    ) -> Iterator[Candidate]:
        """Cleaner forms of a candidate, by the means that are likelier to serve first."""
        if not self._affords_factors(candidate, effort):
            return
        assert self.matrices is not None
        is_small, is_close = is_dense(self.matrices), not verdict.excess > _CLOSE
        if not is_small and is_close and effort.move:
            yield self.projected(candidate, units, effort, moves=True)
        # A plan that factors has a Newton's method of its own for these, which stands degenerate rows better.
        rough = [s.function for s in self.inclusion.summands if s.operator.linear_part is None]
        is_finished = effort.move == math.inf and all(f and f.separable and f.piecewise_quadratic for f in rough)
        last = None
        for last in self.polished(candidate, units, effort) if is_small or (is_close and not is_finished) else ():
            yield last if is_small else self.projected(last, units, effort, moves=True)
        if is_small and effort.move:
            for start in [*([] if last is None else [last]), *[candidate] * is_close]:
                yield self.projected(start, units, effort, moves=True)

    def _may_vanish(self, judged: Judged, units: CandidateUnits, tol: Tolerance) -> bool:
        """On a large problem zeros are worth a copy only if the error is large because its terms are small."""
        verdict = judged.verdict
        if self._reads_all or not any(form.is_lean for form in self.judge.forms) or not self.judge.has_values:
            return True
        return (
            verdict.error > 1 / _NEGLIGIBLE * tol.relative
            and not verdict.gaps > _NEGLIGIBLE * tol.relative * units.objective
        )

    def _with_zeros(self, candidate: Candidate, units: CandidateUnits, tol: Tolerance) -> Iterator[Candidate]:
        zeroed = with_zeros(self.inclusion, units, candidate, _NEGLIGIBLE * tol.relative)
        zeroed = zeroed if self.judge.has_values else on_graphs(self.inclusion, zeroed)
        if zeroed is not candidate:
            yield zeroed
        if candidate.steps and not self.scaling.units.has_dual:  # nothing says which slopes are small
            yield on_graphs(self.inclusion, candidate._replace(duals=[0.0 * p for p in candidate.duals]))

    def __call__(self, candidate: Candidate, tol: Tolerance, effort: CleaningBudget) -> Judged:
        """The cleanest form of a candidate that passes, or else the candidate's own x with what is known of it."""
        with np.errstate(all="ignore"):
            if self.scaling.has_only_constraints:
                pairs = zip(self.inclusion.summands, candidate.duals, strict=True)
                candidate = candidate._replace(duals=[p if summand.is_flat else 0.0 * p for summand, p in pairs])
            units = CandidateUnits(self.scaling, candidate)
            tol = tol._replace(largest_scale=_LARGEST_SCALE * units.objective, baseline=self._baseline)
            found = self._cleanest(candidate, units, tol := tol._replace(is_at_rest=effort.is_at_rest), effort)
            if effort.move == math.inf and self._is_host and found.verdict.error <= tol.relative:
                found = self._from_own_proxes(found, units, tol, effort)
        # The residuals are as large as the problem, and a result would keep them.
        return Judged(found.candidate, replace(found.verdict, residuals=(), misses=()))

    @lazy
    def _own_proxes(self) -> OwnProxes:
        return OwnProxes(self.inclusion, vars(self).get("matrices") or self.scaling.units.matrices)

    def _from_own_proxes(self, found: Judged, units: CandidateUnits, tol: Tolerance, effort: CleaningBudget) -> Judged:
        """A candidate that has passed, with exact zeros, bounds and ranks if it then passes with the same claim."""
        if (x := self._own_proxes(found.candidate, units)) is None:
            return found
        exact = self._judged(found.candidate._replace(x=x), units, tol, effort)
        is_as_good = exact.verdict.error <= tol.relative and exact.verdict.is_bracket >= found.verdict.is_bracket
        return exact if is_as_good else found

    def _judged(
        self, offer: Candidate, units: CandidateUnits, tol: Tolerance, effort: CleaningBudget, is_suspect: bool = False
    ) -> Judged:
        offer = self.prepared(offer, units, tol.epsilon)
        own = tol._replace(largest_scale=min(tol.largest_scale, self._scale_without_costs(offer, tol, effort)))
        return Judged(offer, self._strictness(offer, self.judge(offer, own), units, own, is_suspect))

    def is_far_witness(self, candidate: Candidate) -> bool:
        return self._strictness.is_far_witness(candidate, CandidateUnits(self.scaling, candidate))

    def _cleanest(self, candidate: Candidate, units: CandidateUnits, tol: Tolerance, effort: CleaningBudget) -> Judged:
        def judged(offer: Candidate, is_suspect: bool = False) -> Judged:
            return self._judged(offer, units, tol, effort, is_suspect)

        def passes(found: Judged) -> bool:
            return found.verdict.error <= tol.relative

        first = judged(candidate)
        candidate, fallback = first.candidate, None
        if not all(map(arrays.all_finite, (*candidate.x, *candidate.duals))):
            return first
        if passes(first) and self._strictness.is_settled(first.verdict, tol):
            return first
        # Where Newton's method is exact, a backward error that is left after it is a sign of trouble.
        is_suspect = self._affords_factors(candidate, effort) and is_dense(self.matrices or ())
        for offer in self._offers(candidate, first.verdict, units, effort):
            if not passes(found := judged(offer, is_suspect)):
                continue
            if self._is_near(offer, candidate, units, effort.move):
                if found.verdict.is_bracket or not (is_suspect and self._strictness.may_bracket):
                    return found
                fallback = fallback or found
            elif found.verdict.is_bracket:  # its duals tell how good the candidate's own x is
                own = judged(candidate._replace(duals=offer.duals), is_suspect)
                return first if passes(first) and first.verdict.is_bracket and not passes(own) else own
        if passes(first) and first.verdict.is_bracket:
            return first
        if fallback is not None:
            found = judged(self.projected(fallback.candidate, units, effort, moves=True), is_suspect)
            return found if passes(found) and found.verdict.is_bracket else fallback
        if first.verdict.is_bracket and effort.move and not self._reads_all:
            steps = min(_MOST_REPAIRS, max(_LEAST_REPAIRS, effort.steps // 20))
            offer = repaired(self.inclusion, candidate, steps, tol.relative / 2)
            if offer is not candidate and (found := judged(offer)).verdict.error < first.verdict.error:
                first = found if found.verdict.is_bracket else first
        is_done = passes(first) or not effort.move or not self._may_vanish(first, units, tol)
        zeroed = () if is_done else self._with_zeros(candidate, units, tol)
        near = (offer for offer in zeroed if self._is_near(offer, candidate, units, effort.move))
        best = next(filter(passes, map(judged, near)), first)
        is_own = best is first
        # A bracket has the last word, so one is sought before any other claim is made.
        if passes(best) != best.verdict.is_bracket or not effort.move:
            is_feasible = best.verdict.bounds[1] < math.inf
            offer = self.projected(best.candidate, units, effort, moves=False) if is_feasible else best.candidate
            if offer is not best.candidate and (found := judged(offer)).verdict.is_bracket:
                best = found if not best.verdict.is_bracket or found.verdict.error < best.verdict.error else best
        if is_suspect and passes(best) and not best.verdict.is_bracket:
            best = judged(best.candidate, True)
        return best if is_own or passes(best) else first

    @staticmethod
    def _is_near(offer: Candidate, candidate: Candidate, units: CandidateUnits, move: float) -> bool:
        moves = zip(units.columns, offer.x, candidate.x, strict=True)
        return move > 0 and all(size_in(unit.primal, new - old) <= min(move, _FARTHEST) for unit, new, old in moves)


def as_returned(x: Sequence[Array], epsilon: float) -> Sequence[Array]:
    """NumPy arrays rounded to the user's precision, and held in double precision."""
    if epsilon < 1e-10 or not arrays.is_host(x[0]):
        return x
    return [_in(np.float64, _in(np.float32, own)) for own in x]


def _in(precision: type[np.floating], x: Array) -> Array:
    return arrays.cast(x, arrays.dtype_like(precision, arrays.is_complex(x)))
