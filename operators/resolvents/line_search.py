"""The resolvent of a differentiable function with no known constant, by L-BFGS with a line search."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError, UnsupportedError
from ..functions.base import Function, restricted_gradient, restricted_value
from ..functions.subdifferential import Subdifferential
from ..functions.user import UserFunction
from ..linalg.krylov import MAX_INNER_STEPS, Effort
from ..linear.expression import LinearMap
from ..monotone.base import Monotone
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from .fixed_point import Watch

_MEMORY = 12
_MOST_TRIALS = 100  # enough to cross the whole range of floats, and then to bisect


class _Point(NamedTuple):
    """x, the gradient of the whole subproblem there, and the size at which that gradient is judged."""

    x: Array
    gradient: Array
    size: float


class _Subproblem:
    """Minimise f(x) + ½⟨x, Wx⟩ − ⟨r, x⟩.

    Steps are judged by slopes, since values lose half the digits. A value only tells whether a point is in the domain.
    """

    def __init__(self, function: Function, metric: LinearMap, rhs: Array) -> None:
        self.function, self.metric, self.rhs = function, metric, rhs

    def at(self, x: Array) -> _Point | None:
        """`None` outside the domain, which a trial step may well leave."""
        with np.errstate(all="ignore"):
            try:
                if not math.isfinite(arrays.as_float(restricted_value(self.function, x))):
                    return None
            except UnsupportedError:
                pass
            pull = arrays.reshape(self.metric.apply(x), tuple(x.shape))
            gradient = restricted_gradient(self.function, x) + pull - self.rhs
            is_finite = math.isfinite(arrays.inner(gradient, gradient))
        return _Point(x, gradient, max(arrays.norm(pull), arrays.norm(self.rhs))) if is_finite else None

    def start(self, guess: Array | None) -> _Point:
        zero = 0.0 * self.rhs
        known = [self.at(guess)] if guess is not None else []
        if not any(known):
            given = [self.rhs / self.metric.number] if self.metric.number else []
            known = [self.at(x) for x in (*given, zero, zero + 1, zero + 1 / (1 + arrays.size(zero)))]
        if not any(known):
            raise InputError(
                f"{self.function} is not finite at the given point, at 0 or at 1, so a line search cannot start; "
                "give its prox, or shift its argument so that it is finite at 0"
            )
        return min(filter(None, known), key=lambda point: arrays.norm(point.gradient))

    def searched(self, point: _Point, way: Array) -> _Point | None:
        """A point along `way` at which the slope has risen to near 0, or failing that any at which it still falls."""
        first = arrays.inner(point.gradient, way)
        short, long, step, best = 0.0, math.inf, 1.0, None
        for _ in range(_MOST_TRIALS if first < 0 else 0):
            trial = self.at(point.x + step * way)
            slope = math.inf if trial is None else arrays.inner(trial.gradient, way)
            if 0.9 * first <= slope <= -0.1 * first:
                return trial
            short, long, best = (step, long, trial) if slope < 0 else (short, step, best)
            if long == math.inf:
                step *= 8
            elif short:
                step = math.sqrt(short * long)
            else:
                step *= max(first / (first - slope), 0.01 if slope < math.inf else 0.1)
            if not short < step < long:
                break
        return best


def _quasi_newton(gradient: Array, pairs: deque[tuple[Array, Array, float]], length: float) -> Array:
    """−H·gradient, for the inverse Hessian H that the recent moves and changes of gradient suggest."""
    shares = []
    for move, change, curvature in reversed(pairs):
        shares.append(arrays.inner(move, gradient) / curvature)
        gradient = gradient - shares[-1] * change
    way = length * gradient
    for (move, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        way = way + (share - arrays.inner(change, way) / curvature) * move
    return -way


def _solved(problem: _Subproblem, effort: Effort) -> Array:
    rhs, point = problem.rhs, problem.start(effort.guess)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    length, stiffness = 1 / (problem.metric.norm() or 1.0), 0.0
    goal, watch = effort.tolerance(rhs), Watch(16 * arrays.epsilon(rhs), rhs)
    for _ in range(MAX_INNER_STEPS):
        miss = arrays.norm(point.gradient)
        # Rounding x changes the gradient by the curvature of f, which no iteration can undo.
        relative = miss / (point.size + stiffness * arrays.norm(point.x) or math.inf)
        if watch.done(relative if point.size or stiffness else float(miss > 0)) or miss <= goal * point.size:
            break
        following = problem.searched(point, _quasi_newton(point.gradient, pairs, length))
        if following is None or not arrays.norm(move := following.x - point.x):
            if not pairs:
                break
            pairs.clear()
            continue
        change = following.gradient - point.gradient
        if (curvature := arrays.inner(move, change)) > 0:
            pairs.append((move, change, curvature))
            stiffness = arrays.norm(change) / arrays.norm(move)
            length = curvature / arrays.norm(change) ** 2
        point = following
    effort.guess = point.x
    effort.report("a line search", 0.0 if watch.residual < watch.floor else watch.residual, rhs)
    return point.x


def line_search(operator: Monotone, metric: LinearMap) -> Solver | None:
    """A user's function with a gradient, but with no prox and no Lipschitz constant, in any self-adjoint metric."""
    function = operator.function if isinstance(operator, Subdifferential) else None
    if not isinstance(function, UserFunction) or function.has_prox or function.hasgrad or metric != metric.H:
        return None

    def run(rhs: Array, effort: Effort) -> Array:
        return arrays.opaque(lambda r: _solved(_Subproblem(function, metric, r), effort), rhs)

    return Solver("inner iteration", metric, run, exact=False)
