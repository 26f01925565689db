"""Where a run asks more than the judge does. An estimate can turn a pass into a failure here, and never the reverse."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..judge.inclusion import Candidate, are_apart
from ..judge.rounding import OF_POINTS, OF_SLOPES, largest, quotient
from ..judge.verdict import Judge, Tolerance, Verdict
from ..operators.core.memo import lazy
from ..operators.spaces import arrays
from ..scaling.parallel_columns import column_spreads
from ..scaling.scaling import Scaling
from ..scaling.stacked import raveled
from ..scaling.units import fitted, size_in
from .sizes import CandidateUnits

# In natural units, a residual may be this multiple of the tolerance.
_NATURAL = 3.0
# Where Newton's method could have given a bracket and has not, a backward error must be this share of the tolerance.
_SUSPECT = 1e-3
# Rounding may excuse this share of the objective's natural size, and this multiple of the rounding of the centre.
_EXCUSED, _OF_CENTRE = 1e-7, 100.0
# x is far out if terms of its size, in cancelling to the size of the data, would lose this share of their digits.
_LOST_DIGITS = 2 / 3
# Fewer, if rounding has widened the bracket beyond the tolerance.
_LOST_IF_BLURRED = 1 / 2
# No cost draws a point outwards that only has to be feasible, so it may lose fewer. So may one that has
# widened the bracket by half the digits of the tolerance.
_LOST_BY_WITNESS = 1 / 4
# An x or duals that are larger than natural by more than this loosen no test.
_MOST_GROWTH = 1e2
# What other data for the same functions and maps leave as it is.
_OF_STRUCTURE = ("_baselines", "_has_rival_domains")
_OTHER_STEP = 4.0
_NEARLY_CONSTANT = 1e-3


class Strictness:
    def __init__(self, judge: Judge, scaling: Scaling, earlier: Strictness | None = None) -> None:
        self._judge, self._scaling = judge, scaling
        if earlier is not None:
            vars(self).update({name: value for name, value in vars(earlier).items() if name in _OF_STRUCTURE})
        opaque = [f for f in judge.forms if not f.has_conjugate and f.inner is None and f.summand.is_smooth]
        self._has_opaque, self._has_costs = bool(opaque), any(form.summand.is_flat for form in judge.forms)
        self.may_bracket = judge.has_values and not opaque and all(form.is_exact for form in judge.forms)
        self._dual_before = math.inf

    def is_settled(self, verdict: Verdict, tol: Tolerance) -> bool:
        """Whether a pass needs no cleaning. A linear term may hide a constant, and rounding may have been avoidable."""
        share = _SUSPECT if self._has_costs else 1.0
        return verdict.is_bracket and verdict.gaps <= tol.absolute + share * tol.relative * verdict.scale

    def __call__(
        self, candidate: Candidate, verdict: Verdict, units: CandidateUnits, tol: Tolerance, is_suspect: bool
    ) -> Verdict:
        width = verdict.bounds[1] - verdict.bounds[0] if verdict.is_bracket else 0.0
        excused = self._excused(units, tol)
        # Data that the centre fits exactly leave the objective no natural size, and that excuses no far point.
        blur = width - verdict.gaps - tol.absolute - (excused if excused < math.inf else 0.0)
        lost = _LOST_BY_WITNESS if blur > math.sqrt(tol.relative) * verdict.scale else _LOST_IF_BLURRED
        # A far bound lets a solution lie far out, but not at the price of the tolerance.
        if (blur > tol.relative * verdict.scale and self._is_beyond(candidate, units, lost, has_extent=False)) or (
            (blur > 0 or self._has_rival_domains) and self._is_beyond(candidate, units, _LOST_DIGITS, has_extent=True)
        ):
            return replace(
                verdict, primal=max(verdict.primal, 1.0), bounds=(verdict.bounds[0], math.inf), is_far_out=True
            )
        if self._has_stray_duals(candidate):
            return replace(
                verdict, dual=max(verdict.dual, 1.0), bounds=(-math.inf, verdict.bounds[1]), is_bracket=False
            )
        if not verdict.error <= tol.relative:
            return verdict
        if verdict.gaps > tol.absolute + tol.relative * verdict.scale and verdict.gaps > excused:
            return replace(verdict, excess=quotient(verdict.gaps, verdict.scale))
        if (error := self._at_other_steps(candidate, tol)) > _OTHER_STEP**2 * tol.relative:
            return replace(verdict, dual=error, bounds=(-math.inf, verdict.bounds[1]), is_bracket=False)
        if verdict.is_bracket:
            return verdict
        epsilon = arrays.epsilon(candidate.x[0])
        primal, dual = verdict.primal, verdict.dual
        if primal > OF_POINTS * max(epsilon, tol.epsilon):
            misses = [
                size_in(u.primal, miss) for u, miss in zip(units.rows, verdict.misses, strict=True) if miss is not None
            ]
            # Far enough out, any violation is small beside x.
            growth = max(1.0, units.primal_growth / _MOST_GROWTH)
            primal = max(primal, max(misses, default=0.0) * growth / _NATURAL) / (_SUSPECT if is_suspect else 1.0)
        if self._has_opaque:
            dual = self._of_gradients(candidate, verdict, units, tol, is_suspect)
        elif dual > OF_SLOPES * epsilon:
            pairs = list(zip(units.columns, verdict.residuals, units.offsets, strict=True))
            dual = max(
                dual,
                *(
                    size_in(unit.dual, r) * max(1.0, units.dual_growth / _MOST_GROWTH) / _NATURAL
                    for unit, r, _ in pairs
                ),
            ) / (_SUSPECT if is_suspect else 1.0)
            if self._judge.has_values:  # what the change of the maps does to the objective
                drift = abs(sum(arrays.inner(r, offset) for _, r, offset in pairs))
                dual = max(dual, quotient(max(drift - tol.absolute, 0.0), verdict.scale))
        dual = max(dual, self._beside_baselines(candidate, verdict))
        is_pass = max(primal, dual) <= tol.relative
        return verdict if is_pass else replace(verdict, primal=primal, dual=dual)

    @lazy
    def _baselines(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns that are nearly constant, as one of time stamps is, and by what share they vary."""
        matrices = [matrix for matrix in self._scaling.units.matrices or () if matrix.size]
        spreads = np.min([column_spreads(matrix) for matrix in matrices], axis=0) if matrices else np.zeros(0)
        columns = np.flatnonzero((spreads < _NEARLY_CONSTANT) & (spreads > OF_SLOPES * np.finfo(float).eps))
        return columns, spreads[columns]

    def _beside_baselines(self, candidate: Candidate, verdict: Verdict) -> float:
        """The backward error in such columns, over what varies in them. A larger change would erase all that."""
        (columns, spreads), matrices = self._baselines, self._scaling.units.matrices
        if not columns.size or matrices is None:
            return 0.0
        sizes = sum(np.abs(raveled(p)) @ abs(m[:, columns]) for m, p in zip(matrices, candidate.duals, strict=True))
        errors = np.abs(np.concatenate([raveled(r) for r in verdict.residuals])[columns]) / sizes
        return float(np.max(np.where(errors > OF_SLOPES * arrays.epsilon(candidate.x[0]), errors / spreads, 0.0)))

    def _at_other_steps(self, candidate: Candidate, tol: Tolerance) -> float:
        """The error when users' proxes get another step, which changes nothing at a solution unless they ignore it."""
        summands = self._judge.inclusion.summands
        steps = {
            k: _OTHER_STEP * t
            for k, t in candidate.steps.items()
            if summands[k].is_users and not summands[k].is_constraint
        }
        return (
            self._judge(candidate._replace(steps={**candidate.steps, **steps}), tol).error
            if steps and tol.relative
            else 0.0
        )

    def _of_gradients(
        self, candidate: Candidate, verdict: Verdict, units: CandidateUnits, tol: Tolerance, is_suspect: bool
    ) -> float:
        """A relative change of x is no small one about a baseline, and a user's function does not tell of its own."""
        if self._judge.has_values and not is_suspect:
            worth = sum(arrays.inner(abs(r), abs(x)) for r, x in zip(verdict.residuals, units.offsets, strict=True))
            if worth <= tol.absolute + tol.relative * verdict.scale and verdict.dual <= _SUSPECT * tol.relative:
                return verdict.dual
        level = max(tol.relative**3, OF_SLOPES * arrays.epsilon(candidate.x[0]), OF_POINTS * tol.epsilon)
        dual, before = self._judge(candidate, tol._replace(relative=level)).dual, self._dual_before
        self._dual_before = dual
        # The gradient's own rounding may keep it from that level.
        has_settled = before / 2 <= dual <= max(tol.relative**2, 100 * level)
        return verdict.dual if has_settled else max(verdict.dual, tol.relative * dual / level)

    def _excused(self, units: CandidateUnits, tol: Tolerance) -> float:
        """The rounding that comes with the data. More comes only with an x or duals that have strayed."""
        excused = max(tol.relative, _EXCUSED) * units.objective / (units.primal_growth * units.dual_growth)
        for unit, centre in zip(units.columns, self._scaling.centre or (), strict=False):
            sums = (
                float(np.sum(unit.dual * np.abs(centre)))
                / units.dual_growth
                * sum(math.prod(s.shape) for s in self._judge.inclusion.summands)
            )
            excused += _OF_CENTRE * max(tol.epsilon, float(np.finfo(float).eps)) * sums / centre.size
        return excused

    @lazy
    def _has_rival_domains(self) -> bool:
        summands = self._judge.inclusion.summands
        return not are_apart([s for s in summands if s.domain is not None or (s.is_users and not s.is_smooth)])

    def is_far_witness(self, candidate: Candidate, units: CandidateUnits) -> bool:
        """Whether a point that is to show feasibility has drifted to where rounding makes parallel constraints meet."""
        return self._has_rival_domains and self._is_beyond(candidate, units, _LOST_BY_WITNESS, has_extent=True)

    def _is_beyond(self, candidate: Candidate, units: CandidateUnits, lost_digits: float, has_extent: bool) -> bool:
        scaling, horizon = self._scaling, arrays.epsilon(candidate.x[0]) ** -lost_digits
        frames = [(scaling.units, units.offsets), *[(scaling.uncentred_units, candidate.x)] * bool(scaling.centre)]
        for natural, point in frames:
            reach = max(size_in(unit.primal, x) for unit, x in zip(natural.columns, point, strict=True))
            if natural.has_primal and reach > horizon and (not has_extent or reach > horizon * natural.extent):
                return True
        return False

    def _has_stray_duals(self, candidate: Candidate) -> bool:
        """Whether multipliers that cancel one another have grown until their rounding would hide a slope."""
        natural, summands = self._scaling.units, self._judge.inclusion.summands
        horizon = arrays.epsilon(candidate.x[0]) ** -_LOST_DIGITS / OF_SLOPES
        bounded = [k for k, summand in enumerate(summands) if summand.domain is not None and natural.has_dual]
        if not any(size_in(natural.rows[k].dual, candidate.duals[k]) > horizon for k in bounded):
            return False
        sides = [
            [0.0 * abs(x) for x in candidate.x],
            [fitted(u.dual, abs(x)) for u, x in zip(natural.columns, candidate.x, strict=True)],
        ]
        for k, (term, p) in enumerate(zip(self._judge.at(candidate.x), candidate.duals, strict=True)):
            for u, sizes in term.pull_sizes(p, 0.0).items():
                sides[k not in bounded][u] = sides[k not in bounded][u] + sizes.total
        return any(largest(stray / rest) > horizon for stray, rest in zip(*sides, strict=True))
