"""Named methods whose steps vary. Each docstring credits its source."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from ...operators.core.errors import UnsupportedError
from ...operators.core.node import symbols
from ...operators.linear.constructors import scalar
from ...operators.program.scalars import Scalar, inner, minimum, norm, sqrt, where
from ...operators.program.statements import Call, Program
from ...operators.program.vectors import Vector
from ..typed import A, F, Typed, f, g, gamma, h, lipschitz_of, registered, sigma, tau

mu = scalar("μ")
State = tuple[Any, ...]

VARYING: dict[str, Typed] = {}
_named = partial(registered, VARYING)


def _share_of_longest(share: float, program: Program) -> dict[str, float]:
    return {"γ": share / lipschitz_of(program)}


def _unit_steps(program: Program) -> dict[str, float]:
    """For a method that converges with any."""
    return {"γ": 1.0, "τ": 1.0, "σ": 1.0}


def _short_first_step(program: Program) -> dict[str, float]:
    return {"γ": 1e-6}


def _coupling(program: Program) -> float:
    """‖A‖, from the map that the dual prox applies to y."""
    maps = [map_ for call in program.calls for register, map_ in call.terms.items() if register.name == "y"]
    if symbols(*maps):
        raise UnsupportedError("the steps are chosen from the norm of A; give it data, or give tau= and sigma=")
    return (maps[0].norm() if maps else 0.0) or 1.0


def _accelerated_steps(program: Program) -> dict[str, float]:
    """τσ‖A‖² just below 1, and half of the modulus of f."""
    size, primal = _coupling(program), [call for call in program.calls if isinstance(call, Call)][-1].operator
    if not primal.monotonicity and "μ" in symbols(*filter(None, [program.scalars])):
        raise UnsupportedError(f"this method needs f strongly convex, and {primal} is not known to be; give mu=")
    return {"τ": 0.99 / size, "σ": 0.99 / size, "μ": primal.monotonicity / 2}


_longest = partial(_share_of_longest, 1.0)


def _with_momentum(x: Vector) -> State:
    return x, x, 1


@_named("FISTA", _longest, _with_momentum)
def _fista(x: Vector, y: Vector, t: Scalar) -> State:
    """Beck and Teboulle's forward-backward method with momentum, for f + h with a smooth h."""
    new = f.prox(y - gamma * h.grad(y), gamma)
    s = (1 + sqrt(1 + 4 * t**2)) / 2
    return new, new + (t - 1) / s * (new - x), s


@_named("restarted-FISTA", _longest, _with_momentum)
def _restarted_fista(x: Vector, y: Vector, t: Scalar) -> State:
    """FISTA, whose momentum is dropped when it points uphill (O'Donoghue and Candès)."""
    new = f.prox(y - gamma * h.grad(y), gamma)
    r = where(inner(y - new, new - x) > 0, 1, t)
    s = (1 + sqrt(1 + 4 * r**2)) / 2
    return new, new + (r - 1) / s * (new - x), s


@_named("OGM", _longest, _with_momentum)
def _ogm(x: Vector, y: Vector, t: Scalar) -> State:
    """Kim and Fessler's optimized gradient method, for a smooth h, without its special last step."""
    new = y - gamma * h.grad(y)
    s = (1 + sqrt(1 + 4 * t**2)) / 2
    return new, new + (t - 1) / s * (new - x) + t / s * (new - y), s


@_named("Halpern", _unit_steps, lambda x: (x, x, 0))
def _halpern(x: Vector, x0: Vector, k: Scalar) -> State:
    """Halpern's iteration with Lieder's weights, on the reflected prox of f."""
    y = f.prox(x, gamma)
    return x0 / (k + 2) + (k + 1) / (k + 2) * (2 * y - x), x0, k + 1


@_named("accelerated-proximal-point", _unit_steps, lambda x: (x, x, x, 0))
def _accelerated_proximal_point(x: Vector, y: Vector, w: Vector, k: Scalar) -> State:
    """Kim's proximal point method with momentum and a correction, for f alone. The last y is w."""
    new = f.prox(y, gamma)
    return new, new + k / (k + 2) * (new - x - (x - w)), y, k + 1


@_named("extra-anchored-gradient", partial(_share_of_longest, 0.125), lambda x: (x, x, 0))
def _extra_anchored_gradient(x: Vector, x0: Vector, k: Scalar) -> State:
    """Yoon and Ryu's extragradient method with an anchor and a constant step, for a Lipschitz F."""
    w = x + (x0 - x) / (k + 2)
    y = w - gamma * F(x)
    return w - gamma * F(y), x0, k + 1


@_named("accelerated-PDHG", _accelerated_steps, lambda x, p: (x, p, x, tau, sigma))
def _accelerated_pdhg(x: Vector, p: Vector, y: Vector, t: Scalar, s: Scalar) -> State:
    """Chambolle and Pock's second algorithm, for f + g∘A with a μ-strongly convex f."""
    p = g.conj.prox(p + s * A @ y, s)
    new = f.prox(x - t * A.H @ p, t)
    theta = 1 / sqrt(1 + 2 * mu * t)
    return new, p, new + theta * (new - x), theta * t, s / theta


@_named("line-search-PDHG", _unit_steps, lambda x, p: (x, p, tau, tau * math.sqrt(2)))
def _line_search_pdhg(x: Vector, p: Vector, t: Scalar, s: Scalar) -> State:
    """Malitsky and Pock's PDHG, which needs no norm of A. An iteration is one trial of the step s."""
    new = f.prox(x - t * A.H @ p, t)
    ratio = sigma / tau
    q = g.conj.prox(p + ratio * s * A @ (new + s / t * (new - x)), ratio * s)
    stands = sqrt(ratio) * s * norm(A.H @ (q - p)) <= 0.99 * norm(q - p)
    return where(stands, (new, q, s, s * sqrt(1 + s / t)), (x, p, t, 0.7 * s))


@_named(
    "adaptive-gradient-descent", _short_first_step, lambda x: (x - gamma * h.grad(x), x, h.grad(x), gamma, math.inf)
)
def _adaptive_gradient_descent(x: Vector, w: Vector, u: Vector, t: Scalar, r: Scalar) -> State:
    """Malitsky and Mishchenko's method, which needs no constant of h. The last x is w, and its gradient u."""
    slope = h.grad(x)
    bend = norm(slope - u)
    s = where(bend > 0, minimum(sqrt(1 + r) * t, norm(x - w) / (2 * bend)), t)
    return x - s * slope, x, slope, s, s / t


@_named("projective-splitting", _unit_steps)
def _projective_splitting(x: Vector, p: Vector) -> State:
    """Eckstein and Svaiter's projection onto a separating half-space, for f + g∘A with any steps."""
    a = f.prox(x - tau * A.H @ p, tau)
    b = g.prox(A @ x + sigma * p, sigma)
    u, v = (x - a) / tau + A.H @ (A @ x - b) / sigma, b - A @ a
    size = inner(u, u) + inner(v, v)
    t = where(size > 0, (norm(x - a) ** 2 / tau + norm(A @ x - b) ** 2 / sigma) / size, 0)
    return x - t * u, p - t * v
