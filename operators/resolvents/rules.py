"""The built-in resolvent rules, cheapest first."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from ..core.node import holds_complex
from ..functions import calculus as functions
from ..functions.base import Function, restricted_proximal
from ..functions.composition import ByResolvent, Composed, Sum
from ..functions.own_prox import has_own_prox, steps_for
from ..functions.postcomposition import Postcomposed
from ..functions.subdifferential import Subdifferential
from ..linalg.krylov import MAX_INNER_STEPS, Effort
from ..linalg.signs import is_invertible
from ..linalg.solvers import linear_solver
from ..linear.application import entries
from ..linear.expression import IDENTITY, LinearMap, total
from ..monotone.base import Monotone
from ..monotone.calculus import Inverse, OperatorSum, Sandwich, ScaledOperator, ShiftedOperator, in_parallel, scaled
from ..monotone.leaves import UserOperator
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.callbacks import called
from ..spaces.data import Data
from .entrywise import bounded, intersected, masked
from .fixed_point import Watch, iterates
from .line_search import line_search
from .table import by_rule

Finder = Callable[[Monotone, LinearMap], Solver | None]


def closed_form(operator: Monotone, metric: LinearMap) -> Solver | None:
    """W is a scalar, or diagonal and constant on each of the function's groups."""
    if not isinstance(operator, Subdifferential) or not has_own_prox(function := operator.function):
        return None
    if (steps := steps_for(function, metric)) is None:
        return None
    call = arrays.fused if function.fusable else arrays.opaque
    is_complex = holds_complex(operator)

    def run(point: Array, _: Effort) -> Array:
        return call(lambda v: restricted_proximal(function, v, entries(steps, v)), point, is_complex)

    return Solver("prox", metric, run, _is_exact(function), takes_point=True)


def _is_exact(function: Function) -> bool:
    """False for an envelope or a separable sum that calls a prox which iterates."""
    if isinstance(function, ByResolvent):
        return (solver := by_rule(function.subdiff, IDENTITY)) is not None and solver.exact
    return all(_is_exact(part) for part in function.parts() if isinstance(part, Function))


def given_resolvent(operator: Monotone, metric: LinearMap) -> Solver | None:
    if not isinstance(operator, UserOperator) or not metric.is_scalar or metric.is_zero:
        return None
    if (resolve := operator.resolve) is None:
        return None
    what = f"the resolvent of {operator}"

    def run(point: Array, _: Effort) -> Array:
        return called(resolve, what, point, entries(metric.inv, point))

    return Solver("resolvent", metric, run, takes_point=True)


class _Offset:
    """T(0) for an affine T, computed once for each kind of array that no gradient flows through."""

    def __init__(self, terms: list[Monotone]) -> None:
        self.terms = terms
        self.known: dict[Hashable, Array | None] = {}

    def _at(self, origin: Array) -> Array:
        return arrays.combine([(1.0, term.evaluate(origin)) for term in self.terms])

    def subtracted_from(self, rhs: Array) -> Array:
        if isinstance(rhs, arrays.Distributed):
            if (key := ("distributed", rhs.shape, rhs.dtype)) not in self.known:
                self.known[key] = self._at(arrays.zeros(rhs.shape, rhs))
            return rhs - self.known[key]
        if not isinstance(rhs, np.ndarray | arrays.Deferred):
            return rhs - self._at(0.0 * rhs)
        key = ("host", rhs.shape, rhs.dtype)
        if key not in self.known:
            offset = self._at(np.zeros(rhs.shape, rhs.dtype))
            self.known[key] = offset if np.asarray(offset).any() else None
        return rhs if self.known[key] is None else rhs - self.known[key]


def affine(operator: Monotone, metric: LinearMap) -> Solver | None:
    """T = P· + q, so one linear solve with P + W."""
    if (slope := operator.linear_part) is None:
        return None
    system, offset = total([slope, metric]), _Offset([operator])
    chosen = linear_solver(system)

    def run(rhs: Array, effort: Effort) -> Array:
        return chosen(offset.subtracted_from(rhs), effort)

    return Solver(chosen.method, metric, run, chosen.exact)


def opened(operator: Monotone) -> Monotone:
    """The subdifferential of a rule of the calculus, as that rule on subdifferentials."""
    function = operator.function if isinstance(operator, Subdifferential) else None
    if isinstance(function, functions.Conjugate):
        return Inverse(function.base.subdiff)
    if isinstance(function, functions.Scaled):
        return scaled(function.weight, function.base.subdiff)
    if isinstance(function, functions.Shifted):
        return ShiftedOperator(function.base.subdiff, function.offset)
    if isinstance(function, Sum):
        return OperatorSum([term.subdiff for term in function.terms])
    if isinstance(function, Composed):
        return Sandwich(function.map.H, function.base.subdiff, function.map)
    if isinstance(function, Postcomposed):
        return in_parallel(function.map, function.base.subdiff)
    return operator


def rescaled(operator: Monotone, metric: LinearMap) -> Solver | None:
    """(cT + W)⁻¹r = (T + W/c)⁻¹(r/c)"""
    operator = opened(operator)
    if not isinstance(operator, ScaledOperator):
        return None
    shrink = operator.weight.inv
    if (inner := by_rule(operator.base, shrink @ metric)) is None:
        return None
    if inner.takes_point:
        return Solver(inner.method, metric, inner.run, inner.exact, takes_point=True)
    return Solver(inner.method, metric, lambda r, effort: inner.run(shrink.apply(r), effort), inner.exact)


def shifted(operator: Monotone, metric: LinearMap) -> Solver | None:
    """(T(· − b) + W)⁻¹r = b + (T + W)⁻¹(r − Wb)"""
    operator = opened(operator)
    if not isinstance(operator, ShiftedOperator) or (inner := by_rule(operator.base, metric)) is None:
        return None
    offset: Data = operator.offset

    def run(rhs: Array, effort: Effort) -> Array:
        b = 0.0 * rhs + offset.like(rhs)
        return b + inner.solve(rhs - arrays.reshape(metric.apply(b), tuple(rhs.shape)), effort)

    return Solver(inner.method, metric, run, inner.exact)


def affine_terms_absorbed(operator: Monotone, metric: LinearMap) -> Solver | None:
    """(T + P· + q + W)⁻¹r = (T + (P + W))⁻¹(r − q)"""
    operator = opened(operator)
    if not isinstance(operator, OperatorSum):
        return None
    flat = [term for term in operator.terms if term.linear_part is not None]
    rest = [term for term in operator.terms if term.linear_part is None]
    if not rest or (len(rest) > 1 and not flat):
        return None
    slopes = [slope for term in flat if (slope := term.linear_part) is not None]
    if (inner := by_rule(OperatorSum(rest) if rest[1:] else rest[0], total([metric, *slopes]))) is None or not flat:
        return inner
    offset = _Offset(flat)
    return Solver(inner.method, metric, lambda r, effort: inner.solve(offset.subtracted_from(r), effort), inner.exact)


def _inverted_congruence(operator: Monotone, metric: LinearMap) -> Sandwich | None:
    """AᴴTA, if the operator is its inverse. Where all is diagonal, Moreau's identity serves better."""
    operator = opened(operator)
    core = opened(operator.base) if isinstance(operator, Inverse) else None
    if not isinstance(core, Sandwich) or not core.is_congruence:
        return None
    return None if core.left.is_diagonal and metric.is_diagonal and is_invertible(metric) else core


def postcomposition(operator: Monotone, metric: LinearMap, find: Finder = by_rule) -> Solver | None:
    """((A T⁻¹ Aᴴ)⁻¹ + W)⁻¹ = A (T + AᴴWA)⁻¹ Aᴴ, which for T = ∂f is the prox of A ▷ f."""
    if (core := _inverted_congruence(operator, metric)) is None:
        return None
    outer = core.left
    if (inner := find(core.base.inv, outer.H @ metric @ outer)) is None:
        return None

    def run(rhs: Array, effort: Effort) -> Array:
        return arrays.reshape(outer.apply(inner.solve(outer.H.apply(rhs), effort)), tuple(rhs.shape))

    return Solver(inner.method, metric, run, inner.exact)


def moreau(operator: Monotone, metric: LinearMap, find: Finder = by_rule) -> Solver | None:
    """Moreau's identity in the metric W: (T⁻¹ + W)⁻¹Wv = v − W⁻¹(T + W⁻¹)⁻¹v."""
    operator = opened(operator)
    if not isinstance(operator, Inverse):
        return None
    if metric.is_zero and operator.base.smoothness < np.inf:
        base = operator.base
        return Solver("gradient", metric, lambda rhs, _: arrays.opaque(base.evaluate, rhs))
    if _inverted_congruence(operator, metric) or not cheaply_inverted(metric):
        return None
    if (inner := find(operator.base, metric.inv)) is None:
        return None

    def run(point: Array, effort: Effort) -> Array:
        return point - arrays.reshape(metric.inv.apply(inner.solve(point, effort)), tuple(point.shape))

    return Solver(inner.method, metric, run, inner.exact, takes_point=True)


def congruence(operator: Monotone, metric: LinearMap) -> Solver | None:
    """(AᴴTA + W)⁻¹Wv = v − W⁻¹Aᴴ(T⁻¹ + AW⁻¹Aᴴ)⁻¹Av.

    This is the paper's extended Moreau identity. It is exact for a tight frame, whose AAᴴ is a scalar.
    """
    operator = opened(operator)
    if not isinstance(operator, Sandwich) or not operator.is_congruence:
        return None
    inner_map = operator.right
    if inner_map.number and metric.is_diagonal:
        if (direct := by_rule(operator.base, metric / abs(inner_map.number) ** 2)) is None:
            return None
        pull = inner_map.inv

        def rescale(rhs: Array, effort: Effort) -> Array:
            return pull.apply(direct.solve(pull.H.apply(rhs), effort))

        return Solver(direct.method, metric, rescale, direct.exact)
    if not cheaply_inverted(metric):
        return None
    back = metric.inv @ inner_map.H
    if (inner := by_rule(operator.base.inv, inner_map @ back)) is None:
        return None

    def run(point: Array, effort: Effort) -> Array:
        return point - arrays.reshape(back.apply(inner.solve(inner_map.apply(point), effort)), tuple(point.shape))

    return Solver(inner.method, metric, run, inner.exact, takes_point=True)


def forward_steps(operator: Monotone, metric: LinearMap) -> Solver | None:
    """A cocoercive leaf that can only be evaluated: with a scalar W, short forward steps contract."""
    function = operator.function if isinstance(operator, Subdifferential) else None
    is_bare = operator.resolve is None if isinstance(operator, UserOperator) else function and not function.has_prox
    if not is_bare or opened(operator) is not operator or not metric.number or operator.smoothness == np.inf:
        return None
    weight, length = metric.number, 1 / (abs(metric.number) + operator.smoothness)

    def solve(point: Array, effort: Effort) -> Array:
        watch, scale = Watch(effort.tolerance(point) * length * abs(weight), point), arrays.norm(point)
        start = point if effort.guess is None else effort.guess
        for k, (x, size) in enumerate(
            iterates(lambda z: length * (weight * (point - z) - operator.evaluate(z)), start)
        ):
            if watch.done(size / (max(scale, arrays.norm(x)) or 1.0) if size else 0.0) or k == MAX_INNER_STEPS:
                break
        effort.guess = x
        effort.report("forward steps", watch.residual, point)
        return x

    def run(point: Array, effort: Effort) -> Array:
        return arrays.opaque(lambda v: solve(v, effort), point)

    return Solver("inner iteration", metric, run, exact=False, takes_point=True)


def cheaply_inverted(metric: LinearMap) -> bool:
    if metric.is_diagonal or not metric.concrete:
        return is_invertible(metric)
    solver = linear_solver(metric)
    return solver.exact and not solver.singular


BUILT_IN = (
    closed_form,
    given_resolvent,
    affine,
    masked,
    bounded,
    intersected,
    rescaled,
    shifted,
    affine_terms_absorbed,
    postcomposition,
    moreau,
    congruence,
    forward_steps,
    line_search,
)
