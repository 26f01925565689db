"""The choice of a plan for a list of terms."""

from __future__ import annotations

from ...operators.core.node import doubts
from ...operators.core.shapes import Shape
from ...operators.maps.stacking import Layout
from ...operators.spaces import arrays
from ...operators.spaces.arrays import Array
from ..objective_plan import ObjectivePlan
from ..terms.flat_sum import Term
from .direct_or_iterative import exact_plan_cost
from .exact import ExactPlan
from .explicit import ExplicitPlan


def best_plan(
    terms: list[Term], shape: Shape, shown: Shape, layout: Layout | None, like: Array | None, is_real: bool
) -> ObjectivePlan:
    """The plan that should solve the sum of the terms soonest.

    Args:
        shape: That of x, and `shown` that in which the user expects it.
        like: An array in the library and the precision of the data, if they have any.
        is_real: Whether the data and the start are all real.
    """
    is_local, is_host = not isinstance(like, arrays.Virtual), like is None or arrays.is_host(like)
    # The exact plan tunes its steps, and reads a map from one side alone. Both change what a doubtful problem means.
    is_sound = not doubts(*(part for term in terms for part in (term.operator, term.map)))
    exact_cost = exact_plan_cost(terms, is_host) if is_local and is_sound else None
    if exact_cost is not None and exact_cost.wait <= 0 and (estimate := exact_cost.estimate()) is not None:
        return ExactPlan(estimate, shown, layout, is_host and is_real)
    return ExplicitPlan(terms, shown, layout, exact_cost, like, is_real)
