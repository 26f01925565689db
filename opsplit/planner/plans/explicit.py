"""The explicit plan: PDS-I with a diagonal M, which is PDHG, Condat-Vũ or forward-backward splitting."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...operators.core.shapes import Shape
from ...operators.maps.stacking import Layout
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ..terms.flat_sum import Term, as_bounds
from .automatic import AutomaticPlan
from .direct_or_iterative import ExactPlanCost, Factorable, explicit_step_cost
from .exact import ExactPlan
from .roles import can_separate, explicit_roles
from .triples import explicit_plan, joined


class ExplicitPlan(AutomaticPlan):
    """It may give way to the exact plan, at `exact_cost`. `like` is an array of the data's library."""

    def __init__(
        self,
        terms: Sequence[Term],
        shown: Shape,
        layout: Layout | None,
        exact_cost: ExactPlanCost | None,
        like: Array | None,
        is_real: bool,
    ) -> None:
        is_host, is_local = like is None or arrays.is_host(like), not isinstance(like, arrays.Virtual)
        simpler = [as_bounds(term) for term in terms] if is_real and is_local and not layout else terms
        apart = layout if layout is not None and can_separate(terms, layout) else None
        self._roles, self._apart = explicit_roles(simpler, apart), apart
        self._shapes = apart.shapes if apart else (terms[0].map.ishape or (),)
        self._exact_cost, self._like, self._is_host, self._is_real = exact_cost, like, is_host, is_real
        variables = {term: i for i, term in enumerate(self._roles.dual, len(self._shapes))}
        blocks = {k: variables[term] for k, term in enumerate(terms) if term in variables}
        self.searches = any(joined(members).smoothness == math.inf for members in self._roles.forward.values())
        scheme = explicit_plan(self._roles, apart, self._shapes, is_host)
        super().__init__(scheme, terms, shown, layout, blocks, separated=apart is not None)
        self.may_polish &= is_host and is_real

    def refilled(self, terms: Sequence[Term]) -> ExplicitPlan:
        exact_cost = self._exact_cost and self._exact_cost.refilled(terms)
        return ExplicitPlan(terms, self.shape or (), self.layout, exact_cost, self._like, self._is_real)

    def assuming(self, smoothness: float) -> ExplicitPlan:
        twin = ExplicitPlan.__new__(ExplicitPlan)
        vars(twin).update(
            {key: value for key, value in vars(self).items() if key not in ("certificate", "norm", "slotted")}
        )
        twin.method = twin.scheme = explicit_plan(self._roles, self._apart, self._shapes, self._is_host, smoothness)
        twin.triple = twin.scheme._triple
        return twin

    def polishing_costs(self, k: int) -> tuple[Factorable | None, float]:
        return None if self._exact_cost is None else self._exact_cost.known, k * explicit_step_cost(self.terms)

    def should_give_way(self, k: int, error: float) -> bool:
        return self._exact_cost is not None and self._exact_cost.is_due(k, error)

    def successor(self) -> ExactPlan | None:
        if self._exact_cost is None or (estimate := self._exact_cost.estimate()) is None:
            self._exact_cost = None
            return None
        return ExactPlan(estimate, self.shape or (), self.layout, self._is_host and self._is_real)
