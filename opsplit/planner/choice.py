"""The choice of a plan for a list of terms."""

from __future__ import annotations

from ..operators.core.shapes import Shape
from ..operators.maps.stacking import Layout
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .affordability import exact_terms
from .exact import ExactObjective
from .objective import Objective
from .plans import explicit_plan
from .roles import can_separate, explicit_roles
from .terms import Term, as_bounds, batched


def best_plan(
    terms: list[Term], shape: Shape, shown: Shape, layout: Layout | None, like: Array | None, is_real: bool
) -> Objective:
    """The plan that should solve the sum of the terms soonest.

    Args:
        shape: That of x, and `shown` that in which the user expects it.
        like: An array in the library and the precision of the data, if they have any.
        is_real: Whether the data and the start are all real.
    """
    is_local = not isinstance(like, arrays.Virtual)
    if is_host := like is None or arrays.is_host(like):
        terms = batched(terms, is_real)
    if is_local and (stored := exact_terms(terms, shape, is_host)) is not None:
        return ExactObjective(stored, shape, shown, layout)
    simpler = [as_bounds(term) for term in terms] if is_real and is_local and not layout else terms
    return _explicit(terms, simpler, shape, shown, layout, is_host)


def _explicit(
    terms: list[Term], simpler: list[Term], shape: Shape, shown: Shape, layout: Layout | None, is_host: bool
) -> Objective:
    """The explicit plan for `simpler`, in which some of the terms are rewritten."""
    apart = layout if layout is not None and can_separate(terms, layout) else None
    roles, shapes = explicit_roles(simpler, apart), apart.shapes if apart else (shape,)
    variables = {term: i for i, term in enumerate(roles.dual, len(shapes))}
    blocks = {k: variables[term] for k, term in enumerate(terms) if term in variables}
    scheme = explicit_plan(roles, apart, shapes, is_host)
    return Objective(scheme, terms, shown, layout, blocks, separated=apart is not None, is_planned=True)
