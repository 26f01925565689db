"""The planner's way in."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

from ..driver.plan import Blocks, Plan, Start, as_written
from ..operators.core.errors import ShapeError
from ..operators.core.node import holds_complex, require_data, walk
from ..operators.core.shapes import unify
from ..operators.functions.base import Function
from ..operators.maps.stacking import Layout, Part
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..scaling.scaling import Scaling
from .methods import Method, fitted
from .objective_plan import ObjectivePlan
from .objective_problem import DualSolver, ObjectiveProblem
from .plans.choice import best_plan
from .plans.lipschitz import forward_backward_forward, needs_two_evaluations
from .plans.triples import block_plan
from .terms.flat_sum import batched, layout_of, linear_set, terms_of, without_empty_rows
from .terms.payoffs import centred_game, centred_terms
from .units.change import Change, is_ordinary


class _BlockInclusion(Plan):
    """0 ∈ 𝒜c for a block operator, whose answer is every block."""

    def answer(self, c: Sequence[Array], balance: float) -> Blocks:
        return tuple(c)


def planned_block(operator: Block, x0: Start) -> Plan:
    require_data(operator)
    operator, constants = centred_game(operator)
    plan = _BlockInclusion(as_written(block_plan(operator, ()), x0).method)
    plan.constant = -sum(constant for (i, _), constant in constants.items() if plan.saddle.dual[i])
    return plan


class FlatObjective:
    """A sum of terms, with the shapes that it and x0 give, before any method is chosen."""

    def __init__(self, what: Function | Monotone, x0: Start) -> None:
        require_data(what)
        has_unknowns = any(isinstance(node, Part) and node.layout.names for node in walk(what))
        is_several = has_unknowns and isinstance(x0, tuple | list)
        start = None if x0 is None or is_several else arrays.as_array(x0, "x0", finite=True)
        given = None if start is None else tuple(start.shape)
        self.shape = unify(what.shape, given, "the shapes of the problem and of x0") or (1,)
        if 0 in self.shape:
            raise ShapeError(f"the unknown is empty: its shape is {self.shape}")
        self.terms, self._constant, self._dual_offsets = centred_terms(without_empty_rows(terms_of(what, self.shape)))
        self.layout, self.shown = layout_of(self.terms), (what.shape or ()) if given is None else given
        self.start = starting_point(x0, self.layout) if is_several else start
        self.is_real = not holds_complex(what) and (self.start is None or not arrays.is_complex(self.start))

    def problem(self, method: Method | None, like: Array, solve_for_duals: DualSolver) -> ObjectiveProblem:
        def posed(*, opens: bool) -> ObjectiveProblem:
            is_rewritten = arrays.is_host(like) and (method is None or opens)
            terms = batched(self.terms, self.is_real, joins=method is None, opens=opens) if is_rewritten else self.terms
            problem = ObjectiveProblem(terms, self.shown, self.layout, like, solve_for_duals)
            problem.constant, problem.dual_offsets = self._constant, self._dual_offsets
            return problem

        problem = posed(opens=False)
        if arrays.is_host(like) and self.is_real and not problem.doubts and any(map(linear_set, problem.terms)):
            # A projection serves best in the user's own units. In any others, the set's rows are scaled and centred.
            opened = posed(opens=True)
            return problem if is_ordinary(opened.scaling) and is_ordinary(problem.scaling) else opened
        return problem

    def plan(self, problem: ObjectiveProblem, method: Method | None, may_change_units: bool) -> ObjectivePlan:
        terms, shown, layout, like = list(problem.terms), self.shown, self.layout, problem.like
        may_change_units = may_change_units and arrays.is_host(like) and not problem.doubts
        if may_change_units and method is not None and problem.scaling.centre and not problem.scaling.units.has_primal:
            problem.scaling = Scaling(problem.inclusion, like, False)  # the centre would leave the method nothing to do
        if may_change_units and not is_ordinary(problem.scaling):
            problem.change = change = Change(problem.scaling, problem.parts)
            terms, shown, layout = change.terms, change.shape, change.layout
        if arrays.is_host(like) and arrays.epsilon(like) > 1e-10 and method is None and not problem.doubts:
            # Normal equations square the condition number, and new units may be beyond the range of single precision.
            is_quadratic = all(term.hessian is not None for term in terms)
            has_matrices = problem.scaling.units.matrices is not None
            problem.needs_double_precision = has_matrices and (is_quadratic or problem.change is not None)
        shape = terms[0].map.ishape or self.shape
        if method is None and any(map(needs_two_evaluations, terms)):
            return forward_backward_forward(terms, shape, shown, layout)
        if method is None:
            return best_plan(terms, shape, shown, layout, like, self.is_real)
        scheme, blocks, shared = fitted(method, terms, shape)
        plan = ObjectivePlan(scheme, terms, shown, layout, blocks)
        plan.shared_blocks = shared
        return plan


def starting_point(x0: Start, layout: Layout | None) -> Array:
    """x0 as one array, from one array or from one for each unknown."""
    if layout is None or not isinstance(x0, tuple | list):
        return arrays.as_array(x0, "x0", finite=True)
    if len(x0) != len(layout.shapes):
        if isinstance(x0, list) and all(isinstance(entry, numbers.Number) for entry in x0):
            return arrays.reshape(arrays.as_array(x0, "x0", finite=True), layout.whole, "x0")
        raise ShapeError(f"x0 is a tuple with an array for each of {', '.join(layout.names)}")
    named = zip(x0, layout.shapes, layout.names, strict=True)
    return layout.join(
        [arrays.reshape(arrays.as_array(x, "x0", finite=True), shape, f"x0 for {name}") for x, shape, name in named]
    )
