"""What gaps need to know of one convex function."""

from __future__ import annotations

import math
import warnings

from ..operators.core.errors import InputError, MetricError, OpsplitWarning, UnsupportedError
from ..operators.functions.base import Function
from ..operators.linear.expression import constant
from ..operators.monotone.base import solver_for
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array

# An average of feasible points gathers more rounding than an indicator forgives by itself.
_ROUNDINGS = 1000


def _proximal(function: Function, v: Array, step: float) -> Array:
    if function.has_prox and not (function.real_only and arrays.is_complex(v)):
        return function.proximal(v, step)
    return solver_for(function.subdiff, constant(1 / step, tuple(v.shape))).at(v)


def value_at(function: Function, x: Array) -> float:
    """φ(x), where a point that is outside the domain only by rounding counts as inside."""
    value = arrays.as_float(function.value(x))
    if value != math.inf or not function.has_prox or not 0 < (size := arrays.norm(x)) < math.inf:
        return value
    slack = _ROUNDINGS * arrays.epsilon(x) * size
    try:
        nearest = _proximal(function, x, slack * slack)
    except MetricError:
        return value  # a singular quadratic cannot take so short a step, and has its own tolerance
    return arrays.as_float(function.value(nearest)) if arrays.norm(nearest - x) <= slack else value


def directional_derivative(function: Function, y: Array, direction: Array) -> float:
    """φ′(y; d), the limit of (φ(y + td) − φ(y))/t as t falls to 0."""
    length = arrays.norm(direction)
    if not length:
        return 0.0
    try:
        return function.directional_derivative(y, direction)
    except UnsupportedError:
        warnings.warn(
            f"the Bregman distance is inexact beside a kink or an edge of {function}, which has no directional "
            "derivative, so a difference quotient stands in; give it gradient=, or use a function of the library",
            OpsplitWarning,
            stacklevel=4,
        )
    t = min(1.0, arrays.epsilon(y) ** 0.4 * (arrays.norm(y) + length) / length)
    base = value_at(function, y)
    far, near = ((value_at(function, y + step * direction) - base) / step for step in (t, t / 2))
    # Extrapolation removes the curvature, so a piecewise quadratic is exact up to rounding.
    return 2 * near - far if math.isfinite(far) else near


def conjugate_on_ball(function: Function | None, slope: Array, center: Array, radius: float) -> float:
    """The supremum of ⟨s, z⟩ − φ(z) over ‖z − center‖ ≤ radius.

    With the multiplier 1/t on the ball, the maximiser is the prox of tφ at center + ts, which moves away
    from the centre as t grows. Either some t reaches the sphere, or the ball does not bind.
    """
    steepness = arrays.norm(slope)
    if function is None or not math.isfinite(steepness):
        return arrays.inner(slope, center) + radius * steepness
    if not radius:
        return arrays.inner(slope, center) - value_at(function, center)
    points: dict[float, Array] = {}
    unit = radius / (steepness or 1.0)

    def excess(exponent: float) -> float:
        if exponent not in points:
            t = unit * 10**exponent
            points[exponent] = _proximal(function, center + t * slope, t)
        return arrays.norm(points[exponent] - center) / radius - 1

    # Beyond this the prox's argument is rounded by more than a larger t would gain.
    limit = -0.55 * math.log10(arrays.epsilon(center))
    is_outside = excess(0.0) > 0
    inner, outer = 0.0, 0.0
    while (excess(outer) > 0) == is_outside and -2 * limit < outer < limit:
        inner, outer = outer, min(limit, outer - 2 if is_outside else outer + 2)
    correction = 0.0
    if (excess(outer) > 0) != is_outside:
        from scipy.optimize import brentq  # slow to import

        outer = brentq(excess, inner, outer, xtol=1e-6)
        # The multiplier's term makes the error second order in that of the root.
        correction = radius * radius * (1 - (1 + excess(outer)) ** 2) / (2 * unit * 10**outer)
    elif is_outside:
        raise InputError(f"a ball of radius {radius:g} holds no point of the domain of {function}; enlarge or move it")
    z = points[outer]
    return arrays.inner(slope, z) - (0.0 if function.indicator else value_at(function, z)) + correction
