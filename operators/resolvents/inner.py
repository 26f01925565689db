"""Inner iterations, for a resolvent that has no closed form."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

from ..core.errors import MetricError
from ..core.node import holds_complex
from ..core.shapes import Shape
from ..functions.subdifferential import potential
from ..linalg.krylov import MAX_INNER_STEPS, Effort
from ..linalg.signs import sign_of
from ..linalg.solvers import linear_solver
from ..linear.assembly import is_small
from ..linear.expression import IDENTITY, LinearMap, constant, total
from ..monotone.base import Monotone, solver_for
from ..monotone.calculus import Inverse, scaled
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from .douglas_rachford import DouglasRachford
from .fixed_point import Watch
from .lifting import Lifted
from .rules import cheaply_inverted, moreau, opened, postcomposition
from .table import by_rule

# From a right side to a solution and its relative residual.
Iteration = Callable[[Array, Effort], tuple[Array, float]]


def iterative(operator: Monotone, metric: LinearMap) -> Solver:
    # An outermost inverse comes off exactly, which keeps the system symmetric.
    if isinstance(opened(operator), Inverse) and by_rule(operator, IDENTITY) is None:
        peeled = postcomposition(operator, metric, solver_for) or moreau(operator, metric, solver_for)
        if peeled is not None:
            return peeled

    @cache
    def lifted(shape: Shape) -> Lifted:
        return Lifted(operator, metric, shape)

    @cache
    def chosen(shape: Shape) -> Iteration:
        return _chosen(lifted(shape))

    def run(rhs: Array, effort: Effort) -> Array:
        x, residual = chosen(tuple(rhs.shape))(rhs, effort)
        effort.report(f"for {operator}" if residual > effort.tolerance(rhs) else "", residual, rhs)
        return arrays.reshape(x, tuple(rhs.shape))

    lifted(metric.ishape or operator.shape or (1,))  # so that a leaf with no resolvent is refused before any run
    is_complex = holds_complex(operator, metric)
    return Solver("inner iteration", metric, lambda r, e: arrays.opaque(lambda z: run(z, e), r, is_complex), False)


def _chosen(problem: Lifted) -> Iteration:
    """Douglas-Rachford where its linear solve is direct; otherwise gradient steps, if the problem allows them."""
    system = problem.system
    own = total(problem.diagonals[0])
    if is_small(own) and sign_of(0.5 * (own + own.H), effort=1, origin=IDENTITY * own.norm()).kind == "negative":
        raise MetricError(f"the metric and the linear part of the operator add up to {own}, which is not monotone")
    if not problem.leaves:
        return lambda rhs, effort: (problem.part(0).apply(linear_solver(system)(problem.right_side(rhs), effort)), 0.0)
    splitting = DouglasRachford(problem)
    term, *others = problem.leaves
    if others or problem.inverses or system != system.H or potential(term.operator) is None:
        return splitting
    if not system.concrete or splitting.stage(0)[0].exact:
        return splitting
    leaf = scaled(term.weight, term.operator)
    if term.map.number == 1:
        primal = _proximal_gradient(leaf, system)

        def on_primal(rhs: Array, effort: Effort) -> tuple[Array, float]:
            b = term.offset(rhs)
            x, residual = primal(arrays.reshape(problem.right_side(rhs), term.shape) - system.apply(b), effort)
            return x + b, residual

        return on_primal
    if not term.map.concrete or not cheaply_inverted(system):
        return splitting
    dual = _proximal_gradient(leaf.inv, term.map @ system.inv @ term.map.H)

    def on_dual(rhs: Array, effort: Effort) -> tuple[Array, float]:
        free = system.inv.apply(problem.right_side(rhs))
        y, residual = dual(arrays.reshape(term.map.apply(free), term.shape) - term.offset(rhs), effort)
        return free - arrays.reshape(system.inv.apply(term.map.H.apply(y)), tuple(free.shape)), residual

    return on_dual


def _proximal_gradient(operator: Monotone, system: LinearMap) -> Iteration:
    """Minimise φ(x) + ½⟨x, Wx⟩ − ⟨r, x⟩, with momentum that restarts when it points uphill."""
    top = system.norm() or 1.0
    backward = solver_for(operator, constant(top))

    def solve(rhs: Array, effort: Effort) -> tuple[Array, float]:
        x = lookahead = 0.0 * rhs if effort.guess is None else effort.guess
        age, size, watch = 0, arrays.norm(rhs), Watch(effort.tolerance(rhs) / 4, rhs, patience=400)
        for _ in range(MAX_INNER_STEPS):
            slope = arrays.reshape(system.apply(lookahead), tuple(rhs.shape)) - rhs
            following = backward.at(lookahead - slope / top)
            move, change = following - lookahead, following - x
            age = 0 if arrays.inner(move, change) < 0 else age + 1
            x, lookahead = following, following + age / (age + 3) * change
            if watch.done(top * arrays.norm(move) / (max(size, top * arrays.norm(x)) or math.inf)):
                break
        effort.guess = x
        return x, watch.residual

    return solve
