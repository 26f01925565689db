"""Calling users' code without trusting it with our arrays."""

from __future__ import annotations

import inspect
from collections.abc import Callable

from ..core.errors import InputError
from . import arrays
from .arrays import Array
from .virtual import ArrayLike


def called(call: Callable[..., ArrayLike], what: str, x: Array, *rest: Array | float) -> Array:
    """`call(x, *rest)` on a copy of `x`, as a new array of the shape and precision of `x`."""
    if isinstance(x, arrays.Deferred):
        return arrays.opaque(lambda real: called(call, what, real, *rest), x)
    result = arrays.as_array(call(arrays.duplicate(x), *rest), f"the result of {what}")
    result = arrays.reshape(result, tuple(x.shape), f"the result of {what}")
    return arrays.duplicate(arrays.convert(result, x))


def require_step_argument(call: Callable[..., ArrayLike], role: str) -> None:
    try:
        signature = inspect.signature(call)
    except (TypeError, ValueError):
        return  # a compiled callable may not say
    try:
        signature.bind("v", "step")
    except TypeError:
        raise InputError(f"{role} is called as {role}(v, step), but this one takes {signature}") from None
