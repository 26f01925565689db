"""The planner's way in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..driver.problem import Problem, as_written
from ..operators.block import Block
from ..operators.errors import InputError
from ..operators.functions.base import Function
from ..operators.functions.user import function
from ..operators.monotone.base import Monotone
from ..operators.node import require_data, walk
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import common_prototype
from ..operators.spaces.shapes import unify
from .exact import ExactObjective
from .methods import fitted
from .objective import Objective
from .plans import block_plan, explicit_plan
from .roles import can_separate, explicit_roles, suits_exact_plan
from .terms import as_bounds, layout_of, terms_of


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
    is_several = isinstance(x0, tuple | list) and any(hasattr(x, "shape") and x.shape for x in x0)
    start = None if x0 is None or is_several else arrays.as_array(x0, "x0", finite=True)
    shape = unify(what.shape, None if start is None else tuple(start.shape), "the shapes of the problem and of x0") or (
        1,
    )
    terms = terms_of(what, shape)
    layout, shown = layout_of(terms), (what.shape or ()) if start is None else tuple(start.shape)
    if method is not None:
        scheme, blocks = fitted(method, terms, shape)
        return Objective(scheme, terms, shown, layout, blocks)
    is_complex = any(getattr(node, "is_complex", False) for node in walk(what)) or (
        start is not None and arrays.is_complex(start)
    )
    is_local = not isinstance(
        common_prototype([what], [] if start is None or not hasattr(x0, "dtype") else [start]), arrays.Virtual
    )
    if is_local and suits_exact_plan(terms, shape):
        return ExactObjective(terms, shape, shown, layout)
    separated = layout is not None and can_separate(terms, layout)
    simpler = terms if is_complex or layout or not is_local else [as_bounds(term) for term in terms]
    roles = explicit_roles(simpler, layout if separated else None)
    chosen = explicit_plan(roles, *((layout, layout.shapes) if layout and separated else (None, [shape])))
    offset = len(layout.shapes) if layout and separated else 1
    variables = {term: i for i, term in enumerate(roles.dual, offset)}
    blocks = {
        k: variables[new]
        for k, (old, new) in enumerate(zip(terms, simpler, strict=True))
        if new is old and new in variables
    }
    return Objective(chosen, terms, shown, layout, blocks, separated=separated, is_planned=True)
