"""The exact plan: PDS-I with M = Σ AᵢᴴΓᵢ⁻¹Aᵢ, which is ADMM, run in its reduced form.

Any diagonal Γᵢ is certified, so it can be tuned row by row. A row's step Γ⁻¹ moves towards the ratio of
its dual to its primal movement. That is the curvature of a smooth loss, large for an active constraint
and small for an idle one, which is what lets badly conditioned problems finish in hundreds of steps.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from ..driver.problem import Problem
from ..driver.restarts import MOST_LAG, SHORTEST_PERIOD
from ..operators.core.shapes import Shape
from ..operators.functions.flat import Zero
from ..operators.linear import assembly
from ..operators.linear.expression import IDENTITY, total
from ..operators.maps.stacking import Layout
from ..operators.monotone.block import Block
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .equilibration import as_metric, coarsened, equilibrated
from .factored import Factored
from .objective import Objective
from .plans import Roles, primal_dual_scheme
from .terms import Term

# The share of its natural size that M gains where nothing else makes the primal step unique.
_PROXIMAL = 1e-7
_MOST_PER_ROW, _MOST_OVERALL = 5.0, 30.0
# Rows that move less than this share of the average are left alone.
_IDLE = 1e-3


class ExactObjective(Objective):
    """Its tuning is one factor for all the steps, and then an array of factors for each dual term."""

    def __init__(self, terms: Sequence[Term], shape: Shape, shown: Shape, layout: Layout | None) -> None:
        # With no function at all on x, the derivation would test M for invertibility, which is slow and too strict.
        affine = [t for t in terms if t.hessian is not None] or [Term(Zero().subdiff, IDENTITY.shaped(shape, shape))]
        self._roles = Roles({0: affine}, [t for t in terms if t.hessian is None])
        self._whole_shape = shape
        weights, self._steps = equilibrated(self._roles.dual, self._roles.kept[0], [], shape)
        self._proximal = as_metric(weights, shape)
        blocks = {terms.index(term): i for i, term in enumerate(self._roles.dual, 1)}
        super().__init__(self._method(1.0, self._steps), terms, shown, layout, blocks, is_planned=True)
        if self._roles.dual:
            # Dense factorisations run some twenty-five times faster, per operation, than the steps between them.
            rows = sum(assembly.dimensions(term.map)[0] for term in terms if not term.map.is_scalar)
            is_dense = any(isinstance(a.matrix(), np.ndarray) for t in terms for a in t.map.atoms if a.explicit)
            self.tuning_period = max(SHORTEST_PERIOD, is_dense * min(rows, math.prod(shape)) // 25)

    def _method(self, overall: float, steps: Sequence[np.ndarray]) -> Scheme | Reduction:
        dual = self._roles.dual
        metrics = [as_metric(1 / (overall * step), term.map.oshape) for term, step in zip(dual, steps, strict=True)]
        pulls = [term.map.H @ metric.inv @ term.map for term, metric in zip(dual, metrics, strict=True)]
        columns = [
            {0: term.map.H @ metric.power(-0.5), i: -metric.power(0.5)}
            for i, (term, metric) in enumerate(zip(dual, metrics, strict=True), 1)
        ]
        if not any(term.map.number for term in dual):
            pulls.append(_PROXIMAL * overall * self._proximal)
            columns.insert(0, {0: pulls[-1].power(0.5)})
        scheme = primal_dual_scheme(self._roles, None, [self._whole_shape], [total(pulls), *metrics])
        entries = {(i, k): value for k, column in enumerate(columns) for i, value in column.items()}
        return Factored(scheme, Block.of((1 + len(dual), len(columns)), entries)) if dual else scheme

    def uniform_tuning(self, balance: float) -> list[np.ndarray]:
        return [np.full(1, balance), *(np.ones(step.shape) for step in self._steps)]

    def tuned(self, tuning: Sequence[np.ndarray]) -> Problem:
        twin = copy.copy(self)
        steps = [step * factors for step, factors in zip(self._steps, tuning[1:], strict=True)]
        Problem.__init__(twin, self._method(float(tuning[0][0]), steps), self.shape)
        return twin

    def retuned(
        self, tuning: Sequence[np.ndarray], moves: Sequence[np.ndarray], epsilon: float, lag: float
    ) -> list[np.ndarray]:
        overall, *factors = tuning or self.uniform_tuning(1.0)
        count, dual, primal = len(factors), [], []
        for k, term in enumerate(self._roles.dual):
            step, shape = overall * factors[k] * self._steps[k], term.map.oshape or ()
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
