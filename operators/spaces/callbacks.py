"""Calling users' code without trusting it with our arrays."""

from collections.abc import Callable
from typing import Any

from . import arrays
from .arrays import Array


def called(call: Callable[..., Any], what: str, x: Array, *rest: Any) -> Array:
    """`call(x, *rest)` on a copy of `x`, as a new array of the shape and precision of `x`."""
    if isinstance(x, arrays.Deferred):
        return arrays.opaque(lambda real: called(call, what, real, *rest), x)
    result = arrays.as_array(call(arrays.duplicate(x), *rest), f"the result of {what}")
    result = arrays.reshape(result, tuple(x.shape), f"the result of {what}")
    return arrays.duplicate(arrays.convert(result, x))
