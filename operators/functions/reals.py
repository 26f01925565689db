"""Functions of real arrays, at points that other terms of a problem have made complex.

Such a function is ∞ off the reals, so its conjugate ignores the imaginary part.
"""

from typing import Any

from ..spaces import arrays
from ..spaces.arrays import Array
from .base import Function, indicator_value


def _real_part(function: Function, x: Array) -> Array:
    return arrays.namespace(x).real(x) if function.real_only and arrays.is_complex(x) else x


def _off_the_reals(x: Array) -> Any:
    xp = arrays.namespace(x)
    return indicator_value(xp.abs(xp.imag(x)), xp.max(xp.abs(x)), x)


def restricted_value(function: Function, x: Array) -> Any:
    real = _real_part(function, x)
    return function.value(real) if real is x or function.is_dual else function.value(real) + _off_the_reals(x)


def restricted_conjugate(function: Function, y: Array) -> Any:
    real = _real_part(function, y)
    return function.conjugate(real) + (_off_the_reals(y) if real is not y and function.is_dual else 0.0)


def restricted_gradient(function: Function, x: Array) -> Array:
    return function.gradient(_real_part(function, x))


def restricted_proximal(function: Function, v: Array, step: Any) -> Array:
    real = _real_part(function, v)
    point = function.proximal(real, step)
    return point if real is v else point + (v - real if function.is_dual else 0.0 * v)
