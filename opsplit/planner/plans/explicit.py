"""The explicit plan: PDS-I with a diagonal M, which is PDHG, Condat-Vũ or forward-backward splitting."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...operators.core.shapes import Shape
from ...operators.maps.stacking import Layout
from ..terms.flat_sum import Term
from .direct_or_iterative import Estimate, Prospect, explicit_step_cost
from .exact import ExactObjective
from .planned import Planned
from .roles import can_separate, explicit_roles
from .triples import explicit_plan, joined


class ExplicitObjective(Planned):
    """`simpler` are the terms, with some rewritten. `prospect` is that of the exact plan, to which it may give way."""

    def __init__(
        self,
        terms: Sequence[Term],
        simpler: Sequence[Term],
        shown: Shape,
        layout: Layout | None,
        prospect: Prospect | None,
        is_host: bool,
        is_real: bool,
    ) -> None:
        apart = layout if layout is not None and can_separate(terms, layout) else None
        self._roles, self._apart = explicit_roles(simpler, apart), apart
        self._shapes = apart.shapes if apart else (terms[0].map.ishape or (),)
        self._prospect, self._is_host, self._is_real = prospect, is_host, is_real
        variables = {term: i for i, term in enumerate(self._roles.dual, len(self._shapes))}
        blocks = {k: variables[term] for k, term in enumerate(terms) if term in variables}
        self.searches = any(joined(members).smoothness == math.inf for members in self._roles.forward.values())
        scheme = explicit_plan(self._roles, apart, self._shapes, is_host)
        super().__init__(scheme, terms, shown, layout, blocks, separated=apart is not None)
        self.may_finish &= is_host and is_real

    def assuming(self, smoothness: float) -> ExplicitObjective:
        twin = ExplicitObjective.__new__(ExplicitObjective)
        vars(twin).update({key: value for key, value in vars(self).items() if key not in ("certificate", "norm")})
        twin.method = twin.scheme = explicit_plan(self._roles, self._apart, self._shapes, self._is_host, smoothness)
        twin.triple = twin.scheme._triple
        return twin

    def finishing_costs(self, k: int) -> tuple[Estimate | None, float]:
        return None if self._prospect is None else self._prospect.known, k * explicit_step_cost(self.terms)

    def should_give_way(self, k: int, error: float) -> bool:
        return self._prospect is not None and self._prospect.is_due(k, error)

    def successor(self) -> ExactObjective | None:
        if self._prospect is None or (estimate := self._prospect.estimate()) is None:
            self._prospect = None
            return None
        return ExactObjective(estimate, self.shape or (), self.layout, self._is_host and self._is_real)
