"""Inner iterations, for a resolvent that has no closed form."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

from ..errors import UnsupportedError
from ..linear.expression import IDENTITY, LinearMap, constant, total
from ..linear.krylov import MAX_INNER_STEPS, Effort
from ..linear.solvers import LinearSolver, linear_solver
from ..linear.structure import gain
from ..monotone.base import Monotone
from ..monotone.calculus import Sandwich, potential, terms_of
from ..spaces import arrays
from ..spaces.arrays import Array
from .rules import holds_complex, opened
from .solver import Solver
from .table import by_rule

# From a right side to a solution and its relative residual.
Iteration = Callable[[Array, Effort], tuple[Array, float]]


def iterative(operator: Monotone, metric: LinearMap) -> Solver:
    terms = [t for term in terms_of(opened(operator)) for t in terms_of(opened(term) if _is_sum(term) else term)]
    affine = [term for term in terms if term.linear_part is not None]
    rest = [term for term in terms if term.linear_part is None]
    system = total([metric, *(slope for term in affine if (slope := term.linear_part) is not None)])
    plain = by_rule(rest[0], IDENTITY) if len(rest) == 1 else None
    if plain is not None and plain.exact and system.H == system and potential(rest[0]) is not None:
        method, solve = "accelerated proximal gradient", _proximal_gradient(rest[0], system)
    else:
        method, solve = "ADMM", _alternating(rest, system)

    def run(rhs: Array, effort: Effort) -> Array:
        for term in affine:
            rhs = rhs - term.evaluate(0.0 * rhs)
        x, residual = solve(rhs, effort)
        effort.guess = x
        effort.report(method, residual, rhs)
        return x

    is_complex = holds_complex(operator) or metric.is_complex
    return Solver(f"inner {method}", metric, lambda r, e: arrays.opaque(lambda z: run(z, e), r, is_complex), False)


def _is_sum(term: Monotone) -> bool:
    return len(terms_of(opened(term))) > 1


def _backward(operator: Monotone, weight: float) -> Solver:
    solver = by_rule(operator, constant(weight))
    if solver is None:
        raise UnsupportedError(f"no resolvent is known for {operator}; give it one, or make it a forward term")
    return solver


def _proximal_gradient(operator: Monotone, system: LinearMap) -> Iteration:
    """Minimise φ(x) + ½⟨x, Wx⟩ − ⟨r, x⟩, with momentum that restarts when it points uphill."""

    @cache
    def prepared() -> tuple[float, Solver]:
        top = system.norm() or 1.0
        return top, _backward(operator, top)

    def solve(rhs: Array, effort: Effort) -> tuple[Array, float]:
        top, backward = prepared()
        x = lookahead = 0.0 * rhs if effort.guess is None else effort.guess
        age, residual, size = 0, math.inf, arrays.norm(rhs)
        for _ in range(MAX_INNER_STEPS):
            slope = arrays.reshape(system.apply(lookahead), tuple(rhs.shape)) - rhs
            following = backward.at(lookahead - slope / top)
            move, change = following - lookahead, following - x
            residual = top * arrays.norm(move) / (max(size, top * arrays.norm(following)) or 1.0)
            age = 0 if arrays.inner(move, change) < 0 else age + 1
            x, lookahead = following, following + age / (age + 3) * change
            if not residual > effort.tolerance(rhs) / 4:
                break
        return x, residual

    return solve


def _alternating(terms: list[Monotone], system: LinearMap) -> Iteration:
    """Solve r ∈ Wx + Σ AᵢᴴTᵢ(Aᵢx) for any monotone Tᵢ, balancing the penalty for a while."""
    parts = [opened(term) for term in terms]
    pairs = [(p.right, p.base) if isinstance(p, Sandwich) else (IDENTITY, t) for p, t in zip(parts, terms, strict=True)]
    gram = total(map_.H @ map_ for map_, _ in pairs)
    for _, base in pairs:
        _backward(base, 1.0)

    @cache
    def at(penalty: float) -> tuple[LinearSolver, list[Solver]]:
        return linear_solver(system + penalty * gram), [_backward(base, penalty) for _, base in pairs]

    def solve(rhs: Array, effort: Effort) -> tuple[Array, float]:
        penalty, shape = (gain(system) or 1.0) / gain(gram), tuple(rhs.shape)
        x = 0.0 * rhs if effort.guess is None else effort.guess
        copies = [map_.apply(x) for map_, _ in pairs]
        multipliers, residual = [0.0 * copy for copy in copies], math.inf
        for k in range(1, MAX_INNER_STEPS):
            linear, backwards = at(penalty)
            pulls = [m.H.apply(penalty * a - p) for (m, _), a, p in zip(pairs, copies, multipliers, strict=True)]
            x = linear(rhs + sum(arrays.reshape(pull, shape) for pull in pulls))
            images, previous = [map_.apply(x) for map_, _ in pairs], copies
            copies = [b.at(y + p / penalty) for b, y, p in zip(backwards, images, multipliers, strict=True)]
            multipliers = [p + penalty * (y - a) for p, y, a in zip(multipliers, images, copies, strict=True)]
            primal, dual = (_distance(copies, others) for others in (images, previous))
            scale = max(arrays.norm(rhs), penalty * math.hypot(*map(arrays.norm, images))) or 1.0
            residual = penalty * max(primal, dual) / scale
            if not residual > effort.tolerance(rhs):
                break
            if k % 20 == 0 and k <= 400 and not dual / 10 <= primal <= 10 * dual:
                penalty *= 2.0 if primal > dual else 0.5
        exact = [a for (map_, _), a in zip(pairs, copies, strict=True) if map_ is IDENTITY]
        return (exact[-1] if exact else x), residual

    return solve


def _distance(first: list[Array], second: list[Array]) -> float:
    return math.hypot(*(arrays.norm(a - b) for a, b in zip(first, second, strict=True)))
