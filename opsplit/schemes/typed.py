"""Named methods that are natural as update rules. Each docstring credits its source."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..operators.core.errors import UnsupportedError
from ..operators.core.node import symbols
from ..operators.functions.user import function
from ..operators.linear.constructors import linear, scalar
from ..operators.monotone.base import Monotone
from ..operators.monotone.leaves import monotone
from ..operators.program.statements import Evaluate, Program
from ..operators.program.tracing import Rule
from ..operators.program.vectors import Vector, argmin, vector

f, g, h, F = function("f"), function("g"), function("h"), monotone("F")
A, B, c = linear("A"), linear("B"), vector("c")
gamma, tau, sigma, beta = scalar("γ"), scalar("τ"), scalar("σ"), scalar("β", positive=False)

Steps = Callable[[Program], dict[str, float]]


class Typed(NamedTuple):
    """A rule, and for one with no triple its usual steps, from its program."""

    rule: Rule
    steps: Steps | None
    start: Rule | None


RULES: dict[str, Typed] = {}


def registered(
    table: dict[str, Typed], name: str, steps: Steps | None = None, start: Rule | None = None
) -> Callable[[Rule], Rule]:
    return lambda rule: table.setdefault(name, Typed(rule, steps, start)).rule


_named = partial(registered, RULES)


def _evaluated(program: Program) -> Monotone:
    return next(call.operator for call in program.calls if isinstance(call, Evaluate))


def lipschitz_of(program: Program) -> float:
    T = _evaluated(program)
    if symbols(T) or T.lipschitz == math.inf:
        raise UnsupportedError(f"the step is chosen from the Lipschitz constant of {T}; give lipschitz=, or gamma=")
    return T.lipschitz or 1.0


def _inside(limit: float, program: Program) -> dict[str, float]:
    """Nine tenths of the longest step, limit/L, at which the method itself may cycle."""
    return {"γ": 0.9 * limit / lipschitz_of(program)}


def _heavy_ball_steps(program: Program) -> dict[str, float]:
    """Half of the step 2(1 − β)/L up to which it converges for every smooth convex function."""
    return {"γ": 0.5 / lipschitz_of(program), "β": 0.5}


def _nesterov_steps(program: Program) -> dict[str, float]:
    root = math.sqrt(_evaluated(program).monotonicity / lipschitz_of(program))
    return {"γ": 1 / lipschitz_of(program), "β": (1 - root) / (1 + root) if root else 0.5}


@_named("two-block-ADMM")
def _two_block_admm(x: Vector, z: Vector, p: Vector) -> tuple[Vector, ...]:
    """ADMM for f(x) + g(z) with Ax + Bz = c (Glowinski and Marrocco; Gabay and Mercier)."""
    x = argmin(f, A, c - B @ z - p / gamma, gamma)
    z = argmin(g, B, c - A @ x - p / gamma, gamma)
    return x, z, p + gamma * (A @ x + B @ z - c)


@_named("method-of-multipliers")
def _multipliers(x: Vector, p: Vector) -> tuple[Vector, ...]:
    """The method of Hestenes and of Powell, for f(x) with Ax = c."""
    x = argmin(f, A, c - p / gamma, gamma)
    return x, p + gamma * (A @ x - c)


@_named("PD3O")
def _pd3o(z: Vector, p: Vector) -> tuple[Vector, ...]:
    """Yan's primal-dual three-operator splitting, for f + g∘A + h with a smooth h."""
    x = f.prox(z, tau)
    w = x - tau * h.grad(x)
    p = g.conj.prox(p + sigma * A @ (x + w - z - tau * A.H @ p), sigma)
    return w - tau * A.H @ p, p


@_named("PAPC")
def _papc(x: Vector, p: Vector) -> tuple[Vector, ...]:
    """The method of Loris and Verhoeven, and of Drori, Sabach and Teboulle, for h + g∘A with a smooth h."""
    w = x - tau * h.grad(x)
    p = g.conj.prox(p + sigma * A @ (w - tau * A.H @ p), sigma)
    return w - tau * A.H @ p, p


@_named("Tseng", partial(_inside, 1))
def _tseng(x: Vector) -> Vector:
    """Tseng's forward-backward-forward method, for 0 ∈ ∂f + F with a Lipschitz F."""
    y = f.prox(x - gamma * F(x), gamma)
    return y - gamma * (F(y) - F(x))


@_named("forward-reflected-backward", partial(_inside, 0.5))
def _reflected(x: Vector, u: Vector) -> tuple[Vector, ...]:
    """Malitsky and Tam's method, for 0 ∈ ∂f + F with a Lipschitz F, whose last value is u."""
    return f.prox(x - gamma * (2 * F(x) - u), gamma), F(x)


@_named("extragradient", partial(_inside, 1))
def _extragradient(x: Vector) -> Vector:
    """Korpelevich's method, for 0 ∈ ∂f + F with a Lipschitz F."""
    y = f.prox(x - gamma * F(x), gamma)
    return f.prox(x - gamma * F(y), gamma)


@_named("gradient-descent")
def _gradient_descent(x: Vector) -> Vector:
    """Cauchy's method, for a smooth h."""
    return x - gamma * h.grad(x)


@_named("heavy-ball", _heavy_ball_steps)
def _heavy_ball(x: Vector, w: Vector) -> tuple[Vector, ...]:
    """Polyak's method with the momentum β, for a smooth h. The last x is w."""
    return x - gamma * h.grad(x) + beta * (x - w), x


@_named("Nesterov", _nesterov_steps)
def _nesterov(x: Vector, w: Vector) -> tuple[Vector, ...]:
    """Nesterov's method with the constant momentum β, for a smooth h. The last x is w."""
    y = x + beta * (x - w)
    return y - gamma * h.grad(y), x
