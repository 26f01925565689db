"""Pieces of directional derivatives: at x along d, for moduli, maxima and the edges of sets.

A point is on a kink or an edge only if it is within its own rounding of it, however large the other entries are.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..spaces import arrays
from ..spaces.arrays import Array
from .feasibility import Value, feasibility_tolerance
from .numerics import nonzero, real_product


def length_slopes(lengths: Array, products: Array, lengths_of_d: Array) -> Array:
    """The slopes of ‖x‖, from ‖x‖, ⟨x, d⟩ and ‖d‖."""
    return arrays.namespace(lengths).where(lengths > 0, products / nonzero(lengths), lengths_of_d)


def modulus_slopes(x: Array, d: Array) -> Array:
    """The slope of each |xᵢ|."""
    xp = arrays.namespace(x)
    moduli = xp.abs(x)
    return xp.where(moduli > 0, real_product(x / nonzero(moduli), d), xp.abs(d))


def is_tied(x: Array, level: Value) -> Array:
    """Which entries equal the level, to rounding."""
    xp = arrays.namespace(x)
    return xp.abs(x - level) <= feasibility_tolerance(x) * xp.abs(x)


def is_leaving(slack: Value, rate: Value, size: Value, speed: Value, like: Array) -> bool | Array:
    """Which of the constraints g(x) ≤ b are both tight and broken along d.

    `slack` is b − g(x), and `rate` the slope of g. They round at `size` and `speed`, the sizes of x and of d.
    A direction is usually a difference of points, so it is forgiven the rounding of x as well as its own.
    """
    tolerance = feasibility_tolerance(like)
    return (slack <= tolerance * size) & (rate > tolerance * (size + speed))


def edge_slope(slack: Value, rate: Value, size: Value, speed: Value, like: Array) -> Value:
    """The slope of the indicator of g(x) ≤ b: ∞ if d leaves the set at once, else 0."""
    return infinite_if(is_leaving(slack, rate, size, speed, like))


def infinite_if(flags: bool | Array) -> float:
    return math.inf if any_of(flags) else 0.0


def any_of(flags: bool | Array) -> bool:
    return bool(flags if isinstance(flags, bool) else arrays.namespace(flags).any(flags))


def leaving_interval(x: Array, d: Array, low: Value, high: Value) -> bool | Array:
    """Which entries d takes out of [low, high] at once."""
    xp = arrays.namespace(x)
    return is_leaving(xp.where(d > 0, high - x, x - low), xp.abs(d), xp.abs(x), 0.0, x)


def leaving_disc(x: Array, d: Array, radius: Value) -> bool | Array:
    """Which entries d takes out of |xᵢ| ≤ radius at once."""
    xp = arrays.namespace(x)
    return is_leaving(radius - xp.abs(x), modulus_slopes(x, d), xp.abs(x), xp.abs(d), x)


def steep_slope(gradient: Array, d: Array, at_low: Array, at_high: Array) -> Value:
    """⟨gradient, d⟩ for a separable function that is vertical at the entries on the ends of its interval."""
    xp = arrays.namespace(d)
    if any_of(xp.logical_or(xp.logical_and(at_low, d < 0), xp.logical_and(at_high, d > 0))):
        return math.inf
    at_end = xp.logical_or(at_low, at_high)
    if any_of(xp.logical_and(at_end, d != 0)):
        return -math.inf
    return arrays.dot(xp.where(at_end, xp.zeros_like(gradient), gradient), d)


def summed_slopes(slopes: Iterable[Value]) -> float:
    """The slope of a sum. Leaving one term's domain outweighs a vertical descent of another."""
    found = [arrays.as_float(slope) for slope in slopes]
    return math.inf if math.inf in found else sum(found)
