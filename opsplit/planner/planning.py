"""The planner's way in."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Sequence
from functools import partial
from operator import is_

import numpy as np

from ..driver.plan import Blocks, Plan, Start, as_written
from ..operators.core.errors import OpsplitError, ShapeError
from ..operators.core.node import Bindings, holds_complex, require_data, symbols, walk
from ..operators.core.shapes import Shape, fits, unify
from ..operators.functions.base import Function
from ..operators.linear.renewal import Borrowed, remeasure
from ..operators.maps.stacking import Layout, Part
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.flattening import is_one_term
from .methods import Method, fitted
from .objective_plan import ObjectivePlan
from .objective_problem import DualSolver, ObjectiveProblem
from .plans.choice import best_plan
from .plans.lipschitz import forward_backward_forward, needs_two_evaluations
from .plans.triples import block_plan
from .terms.flat_sum import Term, batched, layout_of, linear_set, terms_of, without_empty_rows
from .terms.padding import padded
from .terms.payoffs import centred_game, centred_terms
from .units.change import is_ordinary

_FEW = 7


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
    """A sum of terms, with the shapes that it and x0 give, before any method is chosen.

    `stated` is the same sum before its symbols had data, if they are to be given others.
    """

    def __init__(self, what: Function | Monotone, x0: Start, stated: Function | Monotone | None = None) -> None:
        require_data(what)
        has_unknowns = any(isinstance(node, Part) and node.layout.names for node in walk(what))
        is_several = has_unknowns and isinstance(x0, tuple | list)
        start = None if x0 is None or is_several else arrays.as_array(x0, "x0", finite=True)
        given = None if start is None else tuple(start.shape)
        self.shape = unify(what.shape, given, "the shapes of the problem and of x0") or (1,)
        if 0 in self.shape:
            raise ShapeError(f"the unknown is empty: its shape is {self.shape}")
        written = terms_of(what, self.shape)
        self.terms, self._constant, self._dual_offsets = centred_terms(without_empty_rows(written))
        self._uncentred = without_empty_rows(written) if self._dual_offsets else None
        self._borrowed = [node for node in walk(what) if isinstance(node, Borrowed)]
        self._slots = _terms_with_symbols(stated, self.shape, written, self.terms) if stated is not None else {}
        self.layout, self.shown = layout_of(self.terms), (what.shape or ()) if given is None else given
        self.start = starting_point(x0, self.layout) if is_several else start
        self.is_real = not holds_complex(what) and (self.start is None or not arrays.is_complex(self.start))

    def start_as_given(self, like: Array) -> Blocks:
        zero = np.zeros(self.shape, arrays.dtype_like(like.dtype, not self.is_real))
        x = zero if self.start is None else zero + arrays.reshape(arrays.convert(self.start, like), self.shape)
        return arrays.reshape(x, self.shown) if self.layout is None else tuple(self.layout.split(x))

    def refilled(self, values: Bindings, changed: set[str]) -> FlatObjective | None:
        """The sum at other values of its vectors and scalars. `None` if more than the data of its terms changes."""
        if self._slots is None or remeasure(*self._borrowed):
            return None
        twin = copy.copy(self)
        twin.terms = list(self.terms)
        for k, (stated, in_operator, in_map) in self._slots.items():
            if not changed.isdisjoint(in_map):
                return None
            if not changed.isdisjoint(in_operator):
                new, old = stated.substituted(values), self.terms[k]
                if not is_one_term(new) or not fits(new.shape or old.shape, old.shape):
                    return None
                twin.terms[k] = old.with_operator(new)
        return twin

    def problem(self, method: Method | None, like: Array, solve_for_duals: DualSolver) -> ObjectiveProblem:
        # A few terms with symbols stay out of the batches, which then need not be made again.
        apart = frozenset(self._slots or ()) if len(self._slots or ()) <= _FEW else frozenset()

        def posed(*, opens: bool) -> ObjectiveProblem:
            rewrite = partial(_rewritten, is_real=self.is_real, joins=method is None, opens=opens, apart=apart)
            is_rewritten = arrays.is_host(like) and (method is None or opens)
            problem = ObjectiveProblem(
                self.terms, rewrite if is_rewritten else list, self.shown, self.layout, like, solve_for_duals
            )
            problem.constant, problem.dual_offsets = self._constant, self._dual_offsets
            problem.uncentred = self._uncentred
            return problem

        problem = posed(opens=False)
        if arrays.is_host(like) and self.is_real and not problem.doubts and any(map(linear_set, problem.terms)):
            # A projection serves best in the user's own units. In any others, the set's rows are scaled and centred.
            opened = posed(opens=True)
            return problem if is_ordinary(opened.scaling) and is_ordinary(problem.scaling) else opened
        return problem

    def plan(self, problem: ObjectiveProblem, method: Method | None) -> ObjectivePlan:
        terms, change, like = list(problem.terms_in_units), problem.change, problem.like
        shown, layout = (self.shown, self.layout) if change is None else (change.shape, change.layout)
        if layout is not None and method is None and layout_of(terms) is None:
            shown, layout = self.shape, None  # the unknowns have been joined
        if arrays.is_host(like) and arrays.epsilon(like) > 1e-10 and method is None and not problem.doubts:
            # Normal equations square the condition number, and new units may be beyond the range of single precision.
            is_quadratic = all(term.hessian is not None for term in terms)
            has_matrices = problem.scaling.units.matrices is not None
            problem.needs_double_precision = has_matrices and (is_quadratic or change is not None)
        shape = terms[0].map.ishape or self.shape
        if method is None and any(map(needs_two_evaluations, terms)):
            return forward_backward_forward(terms, shape, shown, layout)
        if method is None:
            return best_plan(terms, shape, shown, layout, like, self.is_real)
        scheme, blocks, shared = fitted(method, terms, shape)
        plan = ObjectivePlan(scheme, terms, shown, layout, blocks)
        plan.shared_blocks = shared
        return plan


def _rewritten(terms: Sequence[Term], *, is_real: bool, joins: bool, opens: bool, apart: frozenset[int]) -> list[Term]:
    found = batched(terms, is_real, joins=joins, opens=opens, apart=apart)
    return padded(found) if joins and is_real else found


def _terms_with_symbols(
    stated: Function | Monotone, shape: Shape, written: Sequence[Term], rewritten: Sequence[Term]
) -> dict[int, tuple[Monotone, set[str], set[str]]] | None:
    """By position, each such term's operator, its symbols and those of its map. `None` if terms depend on values."""
    try:
        terms = terms_of(stated, shape)
    except OpsplitError:
        return None  # it cannot be flattened without its data
    if len(terms) != len(written) or not all(map(is_, written, rewritten)):
        return None
    found = {k: (term.operator, set(symbols(term.operator)), set(symbols(term.map))) for k, term in enumerate(terms)}
    return {k: own for k, own in found.items() if own[1] or own[2]}


def starting_point(x0: Start | Blocks, layout: Layout | None) -> Array:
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
