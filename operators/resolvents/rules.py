"""The built-in resolvent rules, cheapest first."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..functions import calculus as functions
from ..functions.base import Function
from ..functions.composition import ByResolvent, Composed, Postcomposed, Sum
from ..linear.application import entries
from ..linear.expression import LinearMap, total
from ..linear.krylov import Effort
from ..linear.signs import is_invertible
from ..linear.solvers import linear_solver
from ..linear.structure import simplified
from ..monotone.base import Monotone
from ..monotone.calculus import Inverse, OperatorSum, Sandwich, ScaledOperator, ShiftedOperator, parallel, scaled
from ..monotone.leaves import Subdifferential, UserOperator
from ..node import walk
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.callbacks import called
from ..spaces.data import Data
from .solver import Solver
from .table import by_rule


def holds_complex(operator: Monotone) -> bool:
    return any(getattr(node, "is_complex", False) for node in walk(operator))


def _has_own_prox(function: Function) -> bool:
    while isinstance(function, functions.Wrapper):
        function = function.base
    return function.has_prox and not isinstance(function, ByResolvent)


def _steps(function: Function, metric: LinearMap) -> LinearMap | None:
    """W⁻¹, if the function's own prox can take it as a step."""
    if not metric.is_diagonal or not is_invertible(metric) or metric.is_complex:
        return None
    if metric.is_scalar or function.separable:
        return metric.inv
    if not metric.concrete:
        return None
    weights = entries(metric, np.broadcast_to(0.0, metric.ishape or ()))
    return metric.inv if np.allclose(function.coarsen(weights), weights, rtol=1e-14, atol=0) else None


def closed_form(operator: Monotone, metric: LinearMap) -> Solver | None:
    """W is a scalar, or diagonal and constant on each of the function's groups."""
    if not isinstance(operator, Subdifferential) or not _has_own_prox(function := operator.function):
        return None
    if (steps := _steps(function, metric)) is None:
        return None
    call = arrays.fused if function.fusable else arrays.opaque
    is_complex = holds_complex(operator)

    def run(point: Array, _: Effort) -> Array:
        return call(lambda v: function.proximal(v, entries(steps, v)), point, is_complex)

    return Solver("prox", metric, run, takes_point=True)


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
    """T(0) for an affine T, computed once for each kind of NumPy array."""

    def __init__(self, terms: list[Monotone]) -> None:
        self.terms = terms
        self.known: dict[Any, Array] = {}

    def _at(self, origin: Array) -> Array:
        return arrays.combine([(1.0, term.evaluate(origin)) for term in self.terms])

    def subtracted_from(self, rhs: Array) -> Array:
        if not isinstance(rhs, np.ndarray | arrays.Deferred):
            return rhs - self._at(0.0 * rhs)
        key = (rhs.shape, rhs.dtype)
        if key not in self.known:
            offset = self._at(np.zeros(*key))
            self.known[key] = offset if np.any(offset) else None
        return rhs if self.known[key] is None else rhs - self.known[key]


def affine(operator: Monotone, metric: LinearMap) -> Solver | None:
    """T = P· + q, so one linear solve with P + W."""
    if (slope := operator.linear_part) is None:
        return None
    system, offset = total([slope, metric]), _Offset([operator])
    chosen = linear_solver(system)

    def run(rhs: Array, effort: Effort) -> Array:
        solver = linear_solver(system, rhs) if isinstance(rhs, arrays.Virtual) else chosen
        return solver(offset.subtracted_from(rhs), effort)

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
        return parallel(function.map, function.base.subdiff)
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
    if len(rest) != 1:
        return None
    slopes = [slope for term in flat if (slope := term.linear_part) is not None]
    if (inner := by_rule(rest[0], total([metric, *slopes]))) is None or not flat:
        return inner
    offset = _Offset(flat)
    return Solver(inner.method, metric, lambda r, effort: inner.solve(offset.subtracted_from(r), effort), inner.exact)


def postcomposition(operator: Monotone, metric: LinearMap) -> Solver | None:
    """((A T⁻¹ Aᴴ)⁻¹ + W)⁻¹ = A (T + AᴴWA)⁻¹ Aᴴ, which for T = ∂f is the prox of A ▷ f."""
    from .table import solver_for

    operator = opened(operator)
    core = opened(operator.base) if isinstance(operator, Inverse) else None
    if not isinstance(core, Sandwich) or not core.is_congruence:
        return None
    outer = core.left
    inner = solver_for(core.base.inv, outer.H @ metric @ outer)

    def run(rhs: Array, effort: Effort) -> Array:
        return arrays.reshape(outer.apply(inner.solve(outer.H.apply(rhs), effort)), tuple(rhs.shape))

    return Solver(inner.method, metric, run, inner.exact)


def moreau(operator: Monotone, metric: LinearMap) -> Solver | None:
    """Moreau's identity in the metric W: (T⁻¹ + W)⁻¹Wv = v − W⁻¹(T + W⁻¹)⁻¹v."""
    operator = opened(operator)
    if not isinstance(operator, Inverse):
        return None
    if metric.is_zero and operator.base.smoothness < np.inf:
        base = operator.base
        return Solver("gradient", metric, lambda rhs, _: arrays.opaque(base.evaluate, rhs))
    if not _cheaply_inverted(metric) or (inner := by_rule(operator.base, metric.inv)) is None:
        return None

    def run(point: Array, effort: Effort) -> Array:
        return point - arrays.reshape(metric.inv.apply(inner.solve(point, effort)), tuple(point.shape))

    return Solver(inner.method, metric, run, inner.exact, takes_point=True)


def congruence(operator: Monotone, metric: LinearMap) -> Solver | None:
    """(AᴴTA + W)⁻¹Wv = v − W⁻¹Aᴴ(T⁻¹ + AW⁻¹Aᴴ)⁻¹Av.

    This is the paper's extended Moreau identity. It is exact for a tight frame, whose AAᴴ is a scalar.
    """
    from .table import solver_for

    operator = opened(operator)
    if not isinstance(operator, Sandwich) or not operator.is_congruence:
        return None
    inner_map = operator.right
    if (
        inner_map.number
        and metric.is_diagonal
        and (direct := by_rule(operator.base, metric / abs(inner_map.number) ** 2))
    ):
        pull = inner_map.inv

        def rescale(rhs: Array, effort: Effort) -> Array:
            return pull.apply(direct.solve(pull.H.apply(rhs), effort))

        return Solver(direct.method, metric, rescale, direct.exact)
    if not _cheaply_inverted(metric):
        return None
    back = metric.inv @ inner_map.H
    inner = solver_for(operator.base.inv, simplified(inner_map @ back))

    def run(point: Array, effort: Effort) -> Array:
        return point - arrays.reshape(back.apply(inner.solve(inner_map.apply(point), effort)), tuple(point.shape))

    return Solver(inner.method, metric, run, inner.exact, takes_point=True)


def _cheaply_inverted(metric: LinearMap) -> bool:
    if metric.is_diagonal or not metric.concrete:
        return is_invertible(metric)
    solver = linear_solver(metric)
    return solver.exact and not solver.singular


BUILT_IN = (
    closed_form,
    given_resolvent,
    affine,
    rescaled,
    shifted,
    affine_terms_absorbed,
    postcomposition,
    moreau,
    congruence,
)
