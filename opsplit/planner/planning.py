"""The planner's way in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..driver.problem import Problem, as_written
from ..operators.core.errors import InputError
from ..operators.core.node import holds_complex, require_data, walk
from ..operators.core.shapes import Shape, unify
from ..operators.functions.base import Function
from ..operators.functions.user import function
from ..operators.maps.stacking import Layout, Part
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import common_prototype
from .affordability import exact_terms
from .exact import ExactObjective
from .methods import fitted
from .objective import Objective
from .plans import block_plan, explicit_plan
from .roles import can_separate, explicit_roles
from .terms import Term, as_bounds, batched, layout_of, terms_of


class _Inclusion(Problem):
    """0 ∈ 𝒜c for a block operator, whose answer is every block."""

    def answer(self, c: Sequence[Array], balance: float) -> Any:
        return tuple(c)


def planned(what: Any, method: Any, x0: Any) -> Problem:
    if isinstance(what, Block):
        if method is not None:
            raise InputError("method= is for a sum of terms; to choose the metric of a Block, write a Scheme")
        require_data(what)
        return _Inclusion(as_written(block_plan(what, ()), x0).method)
    if not isinstance(what, Function | Monotone):
        if not hasattr(what, "prox"):
            raise InputError(
                f"solve takes a function, a monotone operator, a scheme or a reduction, not {type(what).__name__}"
            )
        what = function(what)
    require_data(what)
    has_unknowns = any(isinstance(node, Part) and node.layout.names for node in walk(what))
    is_several = has_unknowns and isinstance(x0, tuple | list)
    start = None if x0 is None or is_several else arrays.as_array(x0, "x0", finite=True)
    given = None if start is None else tuple(start.shape)
    shape = unify(what.shape, given, "the shapes of the problem and of x0") or (1,)
    terms = terms_of(what, shape)
    layout, shown = layout_of(terms), (what.shape or ()) if given is None else given
    if method is not None:
        scheme, blocks = fitted(method, terms, shape)
        return Objective(scheme, terms, shown, layout, blocks)
    like = common_prototype([what], [start] if start is not None and hasattr(x0, "dtype") else [])
    is_local = not isinstance(like, arrays.Virtual)
    is_real = not holds_complex(what) and (start is None or not arrays.is_complex(start))
    if is_host := like is None or arrays.is_host(like):
        terms = batched(terms, is_real)
    if is_local and (stored := exact_terms(terms, shape, is_host)) is not None:
        return ExactObjective(stored, shape, shown, layout)
    simpler = [as_bounds(term) for term in terms] if is_real and is_local and not layout else terms
    return _explicit(terms, simpler, shape, shown, layout, is_host)


def _explicit(
    terms: list[Term], simpler: list[Term], shape: Shape, shown: Shape, layout: Layout | None, is_host: bool
) -> Problem:
    """The explicit plan for `simpler`, in which some of the terms are rewritten."""
    apart = layout if layout is not None and can_separate(terms, layout) else None
    roles, shapes = explicit_roles(simpler, apart), apart.shapes if apart else (shape,)
    variables = {term: i for i, term in enumerate(roles.dual, len(shapes))}
    blocks = {k: variables[term] for k, term in enumerate(terms) if term in variables}
    scheme = explicit_plan(roles, apart, shapes, is_host)
    return Objective(scheme, terms, shown, layout, blocks, separated=apart is not None, is_planned=True)
