"""The exact plan: PDS-I with M = Σ AᵢᴴΓᵢ⁻¹Aᵢ, which is ADMM, run in its reduced form.

Any diagonal Γᵢ is certified, so it can be tuned row by row. A row's step Γ⁻¹ moves towards the ratio of
its dual to its primal movement. That is the curvature of a smooth loss, large for an active constraint
and small for an idle one, which is what lets badly conditioned problems finish in hundreds of steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...driver.plan import Plan
from ...driver.restarts import MOST_LAG, SHORTEST_PERIOD
from ...driver.templates import Slotted
from ...operators.core.memo import lazy
from ...operators.core.shapes import Shape
from ...operators.functions.flat import Zero
from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.maps.stacking import Layout
from ...operators.monotone.triple import Triple
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ...schemes.reduction import Reduction
from ...schemes.scheme import Scheme
from ..terms.flat_sum import Term
from .automatic import AutomaticPlan
from .direct_or_iterative import Factorable
from .equilibration import as_metric, coarsened, equilibrated
from .exact_step import ExactStep, Tuning, metric_and_factor
from .factored import Factored
from .triples import Roles, primal_dual_scheme
from .weighted_system import WeightedSystem

# The share of its natural size that M gains where nothing else makes the primal step unique.
_PROXIMAL = 1e-7
# A term with one step for all of x suits it to the weakest column, but to none this much weaker than the typical one.
_WEAKEST = 100.0
_MOST_PER_ROW, _MOST_OVERALL = 5.0, 30.0
# Rows that move less than this share of the average are left alone.
_IDLE = 1e-3
# What a retuned twin finds for itself, if it is asked.
_TUNED = ("method", "scheme", "triple", "certificate", "norm", "slotted", "_step")


class ExactPlan(AutomaticPlan):
    """Its tuning is one factor for all the steps, and then an array of factors for each dual term.

    Real NumPy data share a template. Other data run the scheme itself, which is derived anew for each tuning.
    """

    def __init__(self, estimate: Factorable, shown: Shape, layout: Layout | None, is_real_host: bool) -> None:
        terms, stored, shape = estimate.terms, estimate.stored, estimate.terms[0].map.ishape or ()
        # With no function at all on x, the derivation would test M for invertibility, which is slow and too strict.
        affine = [t for t in terms if t.hessian is not None] or [Term(Zero().subdiff, IDENTITY.shaped(shape, shape))]
        dual = {k: term for k, term in enumerate(terms) if term.hessian is None}
        self._roles, self._estimate = Roles({0: affine}, list(dual.values())), estimate
        self._is_real_host = is_real_host and stored.is_real_symmetric and bool(dual)
        self._weights, metrics = estimate.memo.once("equilibration", lambda: equilibrated(stored))
        metrics = dict(metrics)
        for k in stored.entrywise:
            if k in dual and not getattr(dual[k].function, "separable", False):
                metrics[k] = np.minimum(metrics[k], _WEAKEST * np.median(metrics[k]))
        self._steps = [1 / coarsened(metrics[k], [term.operator], term.map.oshape) for k, term in dual.items()]
        self._tuning = self._tuning_of(1.0, self._steps)
        super().__init__(self.method, terms, shown, layout, {k: i for i, k in enumerate(dual, 1)})
        self.may_polish &= self._is_real_host
        if dual:
            self.tuning_period = max(SHORTEST_PERIOD, round(estimate.how.factor / estimate.exact_step))

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in super().__getstate__().items() if key != "_step"}

    def _tuning_of(self, overall: float, steps: Sequence[np.ndarray]) -> Tuning:
        is_determined = any(term.map.number for term in self._roles.dual)
        own = None if is_determined else _PROXIMAL * overall * self._weights
        return Tuning([1 / (overall * step) for step in steps], own)

    def dual_metric(self, i: int) -> LinearMap:
        return as_metric(self._tuning.metrics[i - 1], self._roles.dual[i - 1].map.oshape)

    @lazy
    def method(self) -> Scheme | Reduction:
        maps, shape = [term.map for term in self._roles.dual], self._estimate.terms[0].map.ishape or ()
        metrics = [self.dual_metric(i) for i in range(1, 1 + len(maps))]
        own = None if self._tuning.own is None else as_metric(self._tuning.own, shape)
        primal, factor = metric_and_factor(maps, metrics, own)
        scheme = primal_dual_scheme(self._roles, None, [shape], [primal, *metrics])
        return Factored(scheme, factor, (shape,) * (own is not None) + tuple(scheme.shapes[1:])) if maps else scheme

    @lazy
    def scheme(self) -> Scheme:
        return self.method.scheme if isinstance(self.method, Reduction) else self.method

    @lazy
    def triple(self) -> Triple:
        return self.scheme._triple

    @property
    def stores_its_variables(self) -> bool:
        return not self._roles.dual

    @property
    def _system(self) -> WeightedSystem:
        estimate = self._estimate
        return estimate.memo.once("system", lambda: WeightedSystem(estimate.stored, estimate.how.form))

    @lazy
    def _step(self) -> ExactStep:
        return ExactStep(self.saddle.triple, self._tuning)

    @lazy
    def slotted(self) -> Slotted:
        if self._is_real_host:
            return self._step.slotted(self._system, list(self.blocks), self.offset)
        return super().slotted

    def refilled(self, terms: Sequence[Term]) -> ExactPlan:
        return ExactPlan(self._estimate.refilled(terms), self.shape or (), self.layout, self._is_real_host)

    def from_variables(self, known: dict[int, Array], like: Array) -> list[Array]:
        if not self._is_real_host:
            return super().from_variables(known, like)
        shapes, projection = self.saddle.triple.shapes, self._step.projection
        c = [arrays.reshape(known[i], s, "x0") if i in known else np.zeros(s or ()) for i, s in enumerate(shapes)]
        return list(projection.run(c, projection.program.following))

    def polishing_costs(self, k: int) -> tuple[Factorable, float]:
        how = self._estimate.how
        spent = how.once + how.factor * (1 + k // self.tuning_period) + k * self._estimate.exact_step
        return replace(self._estimate, stored=self._system.terms), spent

    def uniform_tuning(self, balance: float) -> list[np.ndarray]:
        return [np.full(1, balance), *(np.ones(step.shape) for step in self._steps)]

    def tuned(self, tuning: Sequence[np.ndarray]) -> Plan:
        twin = ExactPlan.__new__(ExactPlan)
        vars(twin).update({key: value for key, value in vars(self).items() if key not in _TUNED}, saddle=self.saddle)
        steps = [step * factors for step, factors in zip(self._steps, tuning[1:], strict=True)]
        twin._tuning = self._tuning_of(float(tuning[0][0]), steps)
        return twin

    def retuned(
        self, tuning: Sequence[np.ndarray], moves: Sequence[np.ndarray], epsilon: float, lag: float
    ) -> list[np.ndarray]:
        overall, *factors = tuning or self.uniform_tuning(1.0)
        count, dual, primal = len(factors), [], []
        for k, term in enumerate(self._roles.dual):
            step, shape = overall * factors[k] * self._steps[k], term.map.oshape
            dual.append(coarsened(np.abs(moves[k].ravel()) ** 2 / step, [term.operator], shape))
            primal.append(coarsened(np.abs(moves[count + k].ravel()) ** 2 * step, [term.operator], shape))
        sums = [sum(float(part.sum()) for part in side) + 1e-300 for side in (dual, primal)]
        idle = _IDLE * sum(sums) / sum(part.size for part in dual)

        def towards(above: np.ndarray | float, below: np.ndarray | float, most: float) -> np.ndarray:
            return np.clip(np.power(above, 0.25) / np.power(below, 0.25), 1 / most, most)

        move = towards(sums[0], sums[1], _MOST_OVERALL)
        if not 1 / MOST_LAG < lag < MOST_LAG:
            move = np.maximum(move, 2.0) if lag > 1 else np.minimum(move, 0.5)
        # Steps that differ by a factor cost that factor in rounding.
        span, extreme = (1e4, 1e60) if epsilon < 1e-10 else (10.0, 1e10)
        return [
            np.clip(overall * move, 1 / extreme, extreme),
            *(
                np.clip(old * towards(up + idle, down + idle, _MOST_PER_ROW), 1 / span, span)
                for old, up, down in zip(factors, dual, primal, strict=True)
            ),
        ]
